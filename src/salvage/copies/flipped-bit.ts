import { IntervalSet, type Interval } from "../../base/interval-set.ts";
import { CHECKSUM_FIELD_SIZE } from "../../ondisk/checksum.ts";
import { HEADER_SIZE } from "../../ondisk/tree-block.ts";
import { CheckedBlock } from "../../volume/checked-block.ts";
import type { StrategyMaker } from "../strategy.ts";
import { BitSearch } from "./bit-search.ts";
import { headerMismatches, unsealedCopies, verified } from "./remains.ts";

/** One flipped bit upsets a slot and its neighbour at most, unless it is in the header. */
const MOST_UNUSABLE_SLOTS = 2;
/** More bytes than this in which copies differ, or that lie in unused space, are no hint. */
const MOST_ODD_BYTES = 16;

/** A bit that flipped after the block was checksummed, in memory, on the cable or on the disk. */
export const unflipBit: StrategyMaker = (volume, task) => {
  const search = new BitSearch(volume.checksum, task);
  return {
    outcome: "the one flipped bit that its checksum points at was put right",
    propose(pointer, copies) {
      const unsealed = unsealedCopies(copies);
      for (const damaged of unsealed) {
        const mismatches = headerMismatches(volume, damaged, pointer);
        if (mismatches > 1) continue;
        const corrected = search.correct(damaged, function* () {
          yield [CHECKSUM_FIELD_SIZE, HEADER_SIZE];
          if (mismatches > 0) return;
          yield* suspectsIn(CheckedBlock.check(damaged, volume.superblock), unsealed);
        });
        const block = corrected && verified(volume, corrected, pointer);
        if (block) return block;
      }
      return undefined;
    },
  };
};

/** The bytes after the header, those most likely to hold the flipped bit first. */
function* suspectsIn(block: CheckedBlock, copies: readonly Uint8Array[]): Generator<Interval> {
  if (block.unusable.size > MOST_UNUSABLE_SLOTS) return;
  const { bytes, count } = block;
  const slotsEnd = block.slotAt(count);
  const hasItems = block.isLeaf && count > 0;
  const dataStart = hasItems ? Math.min(block.itemAt(count - 1), bytes.length) : bytes.length;
  const likely = [
    ...fewBytes(bytes, (at) => copies.some((copy) => copy[at] !== bytes[at])),
    // Recent kernels write the unused middle of a block as zeros.
    ...fewBytes(bytes, (at) => at >= slotsEnd && at < dataStart && bytes[at] !== 0),
  ];
  for (const slot of block.problems.flatMap(({ place }) => place.slot ?? [])) {
    likely.push([block.slotAt(slot), block.slotAt(slot + 1)]);
    if (block.isLeaf) likely.push([block.itemAt(slot), block.itemAt(slot) + block.itemSize(slot)]);
  }
  const tried = new IntervalSet();
  const rest: Interval[] = [
    [HEADER_SIZE, slotsEnd],
    [dataStart, bytes.length],
    [slotsEnd, dataStart],
  ];
  for (const [start, end] of [...likely, ...rest]) {
    yield* [...tried.gapsWithin(start, Math.min(end, bytes.length))];
    tried.add(start, end);
  }
}

function fewBytes(bytes: Uint8Array, isOdd: (at: number) => boolean): Interval[] {
  const odd = [...bytes.keys()].filter(isOdd);
  return odd.length > MOST_ODD_BYTES ? [] : odd.map((at) => [at, at + 1]);
}
