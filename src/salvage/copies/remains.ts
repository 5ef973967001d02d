/** What the strategies that work on a block's damaged copies have in common. */
import { sameBytes, viewOf } from "../../base/bytes.ts";
import { blockHeader } from "../../ondisk/tree-block.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { identityFault, pointerFault, type CopyFailure } from "../../volume/block-verifier.ts";
import { CheckedBlock } from "../../volume/checked-block.ts";
import type { Volume } from "../../volume/volume.ts";

/** The different contents of the copies that fail their checksum. */
export function unsealedCopies(copies: readonly CopyFailure[]): Uint8Array[] {
  const all = copies.flatMap(({ reason, bytes }) =>
    reason === "checksum" && bytes ? [bytes] : [],
  );
  return all.filter((bytes, index) => all.findIndex((each) => sameBytes(each, bytes)) === index);
}

/** In how many of UUID, address, generation and level a header is not what its pointer says. */
export function headerMismatches(volume: Volume, bytes: Uint8Array, pointer: BlockPointer): number {
  const view = viewOf(bytes);
  const fsid = blockHeader.fsid.read(view, 0);
  const agreements = [
    volume.blocks.fsids.some((own) => sameBytes(own, fsid)),
    blockHeader.bytenr.get(view, 0) === pointer.address,
    blockHeader.generation.get(view, 0) === pointer.generation,
    blockHeader.level.get(view, 0) === pointer.level,
  ];
  return agreements.filter((agrees) => !agrees).length;
}

/** The block, if the bytes have a right checksum and are what the pointer describes. */
export function verified(
  { checksum, blocks, superblock }: Volume,
  bytes: Uint8Array,
  pointer: BlockPointer,
): CheckedBlock | undefined {
  if (identityFault(bytes, pointer.address, checksum, blocks.fsids)) return undefined;
  const block = CheckedBlock.check(bytes, superblock);
  return pointerFault(block, pointer) ? undefined : block;
}

/** Bits count from the lowest of the first byte. */
export function flipBit(bytes: Uint8Array, bit: number): void {
  bytes[bit >>> 3]! ^= 1 << (bit & 7);
}
