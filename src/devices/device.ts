import type { Physical } from "../ondisk/addresses.ts";

export type ReadFailure = "io-error" | "past-end";

/** Bytes at an offset. Devices stack: one may be a window on another. */
export interface Device {
  /** What the user called it. */
  readonly name: string;
  readonly size: number;
  /** Fills all of `target`, or says why not; `target` then holds nothing of use. */
  read(target: Uint8Array, offset: Physical): ReadFailure | undefined;
  close(): void;
}
