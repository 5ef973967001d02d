import { MIB } from "../../base/numbers.ts";

/** No spinning disk keeps this up, in bytes a millisecond, and a failing one least of all. */
const QUICK = MIB / 2;
/** More than the system reads ahead, so that its cache does not pass for the disk. */
const PROOF_BYTES = 32 * MIB;

/**
 * Tells when reading is only the processor's work, as from the page cache or a fast SSD. Threads may
 * then share it. On any other disk, reads from several threads would turn into seeks.
 */
export class ReadPace {
  private quickBytes = 0;

  get isQuick(): boolean {
    return this.quickBytes >= PROOF_BYTES;
  }

  note(bytes: number, milliseconds: number): void {
    this.quickBytes = bytes > QUICK * milliseconds ? this.quickBytes + bytes : 0;
  }
}
