import { sameBytesAt } from "../../base/bytes.ts";
import type { Interval } from "../../base/interval-set.ts";
import type { Checksum } from "../../ondisk/checksum.ts";
import type { StrategyMaker } from "../strategy.ts";
import { headerMismatches, unsealedCopies, verified } from "./remains.ts";

const DISK_SECTOR = 512;
/** Every choice between the copies is tried for each stretch, so there are 2^n tries. */
const MOST_STRETCHES = 10;

/** Two copies that are damaged in different places make one good block; its checksum tells which. */
export const mixedCopies: StrategyMaker = (volume) => ({
  outcome: "it was put together from the good sectors of its copies",
  propose(pointer, copies) {
    const unsealed = unsealedCopies(copies);
    for (const base of unsealed.filter((each) => headerMismatches(volume, each, pointer) === 0)) {
      for (const other of unsealed.filter((each) => each !== base)) {
        const mix = sealedMix(base, other, volume.checksum);
        const block = mix && verified(volume, mix, pointer);
        if (block) return block;
      }
    }
    return undefined;
  },
});

function sealedMix(
  base: Uint8Array,
  other: Uint8Array,
  checksum: Checksum,
): Uint8Array | undefined {
  const stretches = differences(base, other);
  const mix = new Uint8Array(base);
  for (let choice = 1; choice < 2 ** stretches.length - 1; choice++) {
    for (const [index, [start, end]] of stretches.entries()) {
      mix.set((choice & (1 << index) ? other : base).subarray(start, end), start);
    }
    if (checksum.isSealed(mix)) return mix;
  }
  return undefined;
}

/** Where two copies differ, in the smallest units that give few enough stretches. */
function differences(a: Uint8Array, b: Uint8Array): Interval[] {
  for (let unit = DISK_SECTOR; ; unit *= 2) {
    const stretches: Interval[] = [];
    for (let at = 0; at < a.length; at += unit) {
      if (!sameBytesAt(a, at, b, at, unit)) stretches.push([at, at + unit]);
    }
    if (stretches.length <= MOST_STRETCHES) return stretches;
  }
}
