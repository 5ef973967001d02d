import { closeSync, fstatSync } from "node:fs";
import type { ByteString } from "../../base/byte-string.ts";
import { cloneRange } from "../../base/platform.ts";
import { orElse } from "../../devices/host/in-use.ts";
import type { Extent } from "../../files/extents.ts";
import { hasShape, openRestored, readInto } from "../folder/restored-file.ts";
import { succeeds } from "../host-errors.ts";
import { LARGEST_LOAN, type Holder, type Loan } from "./shared-extents.ts";

/** Takes bytes from files that are restored already. Where that fails, the source still has them. */
export class Lender {
  private buffer: Uint8Array | undefined;
  private current: { holder: Holder; descriptor: number | undefined } | undefined;

  constructor(
    private readonly top: ByteString,
    readonly clones: boolean,
  ) {}

  /** Makes an open file share the blocks. */
  clone({ holder, offset }: Loan, { start, end }: Extent, target: number): boolean {
    const from = this.open(holder);
    return (
      from !== undefined && succeeds(() => cloneRange(from, offset, end - start, target, start))
    );
  }

  /** The bytes last until the next call. */
  read({ holder, offset }: Loan, { start, end }: Extent): Uint8Array | undefined {
    const from = this.open(holder);
    const bytes = (this.buffer ??= new Uint8Array(LARGEST_LOAN)).subarray(0, end - start);
    const isRead =
      from !== undefined && orElse(() => readInto(from, bytes, offset), 0) === end - start;
    return isRead ? bytes : undefined;
  }

  close(): void {
    if (this.current?.descriptor !== undefined) closeSync(this.current.descriptor);
    this.current = undefined;
  }

  private open(holder: Holder): number | undefined {
    if (this.current?.holder === holder) return this.current.descriptor;
    this.close();
    const descriptor = orElse(() => openRestored(`${this.top}/${holder.path}`, "read"), undefined);
    this.current = { holder, descriptor };
    if (descriptor !== undefined && !orElse(() => isUnchanged(holder, descriptor), false)) {
      this.close();
      holder.path = undefined;
    }
    return this.current?.descriptor;
  }
}

/** A restore can take days, and the user need not wait for its end. */
function isUnchanged({ shape }: Holder, descriptor: number): boolean {
  return !shape || hasShape(fstatSync(descriptor), shape);
}
