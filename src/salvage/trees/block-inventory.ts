/** Compares the blocks that should exist with those that the scan found. */
import type { Logical } from "../../ondisk/addresses.ts";
import { BlockGroupFlag } from "../../ondisk/device-items.ts";
import { onlyKey, TreeId, type KeyRange } from "../../ondisk/key.ts";
import { holdsTreeBlocks } from "../scan/areas.ts";
import type { Evidence } from "./evidence.ts";
import type { LiveBlock } from "./extent-witness.ts";

export interface UnfoundBlock extends LiveBlock {
  /** All of them if it can be corrected, and otherwise the first if any node, of any age, states it. */
  keys: KeyRange | undefined;
}

export interface BlockInventory {
  /** Whether the extent tree could be read in full. */
  readonly isWhole: boolean;
  /** The live blocks that the scan did not find. */
  readonly unfound: readonly UnfoundBlock[];
  /** By tree: of the blocks that refer to it, the one at the highest level. */
  readonly rootPointers: ReadonlyMap<number, LiveBlock>;
}

export function takeInventory(evidence: Evidence): BlockInventory {
  const catalog = evidence.catalog();
  const unfound = new Map<Logical, UnfoundBlock>();
  const rootPointers = new Map<number, LiveBlock>();
  const isWhole = evidence.extents()?.forEachBlock((block) => {
    const { address, generation, level, roots } = block;
    if (!catalog.has(address, generation)) unfound.set(address, { ...block, keys: undefined });
    for (const root of roots) {
      if (level > (rootPointers.get(root)?.level ?? -1)) rootPointers.set(root, block);
    }
  });
  for (const block of unfound.values()) {
    const corrected = evidence.read({ ...block, owner: block.roots[0] ?? TreeId.FS });
    if (corrected?.count)
      block.keys = { first: corrected.key(0), last: corrected.key(corrected.count - 1) };
  }
  if ([...unfound.values()].some(({ level, keys }) => level === 0 && !keys)) {
    findFirstKeys(evidence, unfound);
  }
  return { isWhole: isWhole ?? false, unfound: [...unfound.values()], rootPointers };
}

function findFirstKeys(evidence: Evidence, unfound: ReadonlyMap<Logical, UnfoundBlock>): void {
  const catalog = evidence.catalog();
  for (const found of catalog.owners.flatMap((owner) => catalog.ownedBy(owner, 1))) {
    const node = evidence.read(found);
    for (let slot = 0; node && slot < node.count; slot++) {
      const child = unfound.get(node.child(slot));
      if (child?.generation === node.childGeneration(slot)) child.keys ??= onlyKey(node.key(slot));
    }
  }
}

/**
 * By the free space tree alone: whether each block in use was found, but for `lost` and for root blocks of
 * trees. Those are no leaves of another tree.
 */
export function lacksOnlyRootBlocks(evidence: Evidence, lost: Logical): boolean {
  const { plain } = evidence;
  const { nodeSize } = plain.superblock;
  const used = evidence.usedSpace();
  const chunks = plain.chunks.all.filter(holdsTreeBlocks);
  // In a mixed chunk, space in use may as well be data.
  if (!used || chunks.length === 0 || chunks.some(({ flags }) => flags & BlockGroupFlag.DATA)) {
    return false;
  }
  const { root, chunk } = plain.rootPointers;
  const rootPointers = [
    root,
    chunk,
    ...plain.roots().map(({ pointer: rootBlock }) => rootBlock),
  ].map(({ address }) => address);
  const excused = new Set([lost, ...rootPointers]);
  for (const [start, end] of chunks.flatMap((each) => [...used.within(each.start, each.end)])) {
    for (let address = start; address < end; address += nodeSize) {
      if (!excused.has(address) && !evidence.catalog().has(address)) return false;
    }
  }
  return true;
}
