/** Finds the one bit by which a superblock or tree block differs from what was checksummed. */
import { viewOf } from "../../base/bytes.ts";
import type { Interval } from "../../base/interval-set.ts";
import { GIB } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { CHECKSUM_FIELD_SIZE, type Checksum } from "../../ondisk/checksum.ts";
import { flippedBitOf } from "../../ondisk/crc32c.ts";
import { flipBit } from "./remains.ts";

/** How much may be hashed in vain, so that many ruined blocks cannot make a run endless. */
const HASHING_BUDGET = 8 * GIB;

export class BitSearch {
  private budget = HASHING_BUDGET;

  constructor(
    private readonly checksum: Checksum,
    private readonly task: Task,
  ) {}

  /**
   * A copy with the bit put right. A CRC says where the bit is. With other checksums each bit has
   * to be tried, and only those in `suspects` are, in that order.
   */
  correct(damaged: Uint8Array, suspects: () => Iterable<Interval>): Uint8Array | undefined {
    const { checksum } = this;
    const bytes = new Uint8Array(damaged);
    const content = bytes.subarray(CHECKSUM_FIELD_SIZE);
    const difference = Uint8Array.from(checksum.digest(content), (byte, at) => byte ^ bytes[at]!);
    if (isOneBit(difference)) {
      checksum.seal(bytes);
      return bytes;
    }
    if (checksum.name !== "crc32c") return this.tryEach(bytes, suspects());
    const bit = flippedBitOf(viewOf(difference).getUint32(0, true), content.length);
    if (bit === undefined) return undefined;
    flipBit(content, bit);
    return bytes;
  }

  private tryEach(bytes: Uint8Array, suspects: Iterable<Interval>): Uint8Array | undefined {
    let left = this.budget;
    for (const [start, end] of suspects) {
      for (let bit = 8 * start; bit < 8 * end && left > 0; bit++, left -= bytes.length) {
        flipBit(bytes, bit);
        if (this.checksum.isSealed(bytes)) return bytes;
        flipBit(bytes, bit);
        if (this.task.due) this.task.report();
      }
    }
    this.budget = left;
    return undefined;
  }
}

function isOneBit(bytes: Uint8Array): boolean {
  const [only, ...others] = bytes.filter((byte) => byte !== 0);
  return only !== undefined && others.length === 0 && (only & (only - 1)) === 0;
}
