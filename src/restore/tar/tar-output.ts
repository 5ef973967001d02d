import { KIB, roundUp } from "../../base/numbers.ts";

const BUFFER_SIZE = 256 * KIB;

/** Gathers the many small parts of an archive into large writes. */
export class TarOutput {
  /** How long the archive is so far. */
  position = 0;
  private readonly buffer = new Uint8Array(BUFFER_SIZE);
  private used = 0;

  constructor(private readonly write: (bytes: Uint8Array) => void) {}

  put(bytes: Uint8Array): void {
    this.position += bytes.length;
    if (this.used + bytes.length > BUFFER_SIZE) this.flush();
    if (bytes.length >= BUFFER_SIZE) return this.write(bytes);
    this.buffer.set(bytes, this.used);
    this.used += bytes.length;
  }

  /** Adds zeros up to a position. */
  fillTo(position: number): void {
    while (this.position < position) {
      if (this.used === BUFFER_SIZE) this.flush();
      const count = Math.min(position - this.position, BUFFER_SIZE - this.used);
      this.buffer.fill(0, this.used, this.used + count);
      this.used += count;
      this.position += count;
    }
  }

  padTo(unit: number): void {
    this.fillTo(roundUp(this.position, unit));
  }

  flush(): void {
    if (this.used > 0) this.write(this.buffer.subarray(0, this.used));
    this.used = 0;
  }
}
