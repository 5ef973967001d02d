import { misorderedSlots } from "../../checker/key-order.ts";
import { compareKeysAt, diskKey, keysOf } from "../../ondisk/key.ts";
import { TreeBlock } from "../../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { pointerFault, type CopyFailure } from "../../volume/block-verifier.ts";
import { CheckedBlock, type Doubt } from "../../volume/checked-block.ts";
import type { Volume } from "../../volume/volume.ts";
import type { StrategyMaker } from "../strategy.ts";
import { flipBit } from "./remains.ts";

const KEY_FAULTS: readonly CopyFailure["reason"][] = ["malformed", "first-key", "last-key"];

interface Correction {
  readonly slot: number;
  readonly block: CheckedBlock;
}

/** A bit of a key that flipped in memory before checksumming, and put the key out of order. */
export const flippedKey: StrategyMaker = (volume) => ({
  outcome: "the one bit that puts its keys in order was flipped back",
  rescue(pointer, copies) {
    const bytes = copies.find(({ reason }) => KEY_FAULTS.includes(reason))?.bytes;
    if (!bytes) return undefined;
    const damaged = CheckedBlock.check(bytes, volume.superblock);
    const [best, second] = suspectSlots(damaged, pointer)
      .flatMap((slot) => [...correctionsOf(volume, damaged, slot, pointer)])
      .sort((a, b) => a.block.problems.length - b.block.problems.length);
    if (!best || best.block.problems.length === second?.block.problems.length) return undefined;
    // In a sound block that its parent does not expect, the fault may as well be the parent's.
    if (best.block.problems.length >= damaged.problems.length) return undefined;
    volume.checksum.seal(best.block.bytes);
    return CheckedBlock.check(best.block.bytes, volume.superblock, { doubt: doubtOf(best) });
  },
});

/** Of two neighbours that are out of order, either may be the wrong one. */
function suspectSlots(block: TreeBlock, pointer: BlockPointer): number[] {
  const [slot, ...others] = misorderedSlots(block);
  if (others.length > 0 || block.count === 0) return [];
  if (slot !== undefined) {
    return [slot - 1, slot, slot + 1].filter((each) => each >= 0 && each < block.count);
  }
  const reason = pointerFault(block, pointer)?.reason;
  return reason === "first-key" ? [0] : reason === "last-key" ? [block.count - 1] : [];
}

function* correctionsOf(
  volume: Volume,
  damaged: TreeBlock,
  slot: number,
  pointer: BlockPointer,
): Generator<Correction> {
  const trial = new TreeBlock(new Uint8Array(damaged.bytes));
  const firstBit = 8 * trial.slotAt(slot);
  for (let bit = firstBit; bit < firstBit + 8 * diskKey.byteLength; bit++) {
    flipBit(trial.bytes, bit);
    if (fitsNeighbours(trial, slot) && !pointerFault(trial, pointer)) {
      const block = CheckedBlock.check(new Uint8Array(trial.bytes), volume.superblock);
      const isBorneOut = block.isLeaf || childAgrees(volume, childPointer(pointer, block, slot));
      if (block.unusable.size === 0 && isBorneOut) yield { slot, block };
    }
    flipBit(trial.bytes, bit);
  }
}

function fitsNeighbours(block: TreeBlock, slot: number): boolean {
  const rises = (from: number): boolean =>
    from < 0 ||
    from + 1 >= block.count ||
    compareKeysAt(block.view, block.slotAt(from), block.view, block.slotAt(from + 1)) < 0;
  return rises(slot - 1) && rises(slot);
}

function childAgrees({ space, blocks }: Volume, child: BlockPointer): boolean {
  const routes = space.routes(child.address);
  return routes.some((route) => blocks.readCopy(child, route) instanceof CheckedBlock);
}

/** A node's key is proven by its child. A leaf's has no such witness. */
function doubtOf({ slot, block }: Correction): Doubt | undefined {
  if (!block.isLeaf) return undefined;
  const reason = "one bit of a key was flipped back to put it in order";
  return { kind: "guess", reason, keys: keysOf(block.key(slot).objectid) };
}
