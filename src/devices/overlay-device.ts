import { bisect } from "../base/numbers.ts";
import type { Physical } from "../ondisk/addresses.ts";
import type { Device, ReadFailure } from "./device.ts";

export interface Patch {
  readonly offset: Physical;
  readonly bytes: Uint8Array;
  /** Set where `bytes` are made anew each time that they are asked for. */
  readonly length?: number;
}

export function lengthOfPatch(patch: Patch): number {
  return patch.length ?? patch.bytes.length;
}

/** A device as it would be after some writes. It shares their memory, and never writes. */
export class OverlayDevice implements Device {
  readonly name: string;
  readonly size: number;
  readonly placement: Device["placement"];
  readonly alternatives: Device["alternatives"];
  private readonly patches: readonly Patch[];

  constructor(
    private readonly base: Device,
    patches: readonly Patch[],
  ) {
    this.name = base.name;
    this.size = base.size;
    this.placement = base.placement;
    this.alternatives = base.alternatives;
    this.patches = patches.toSorted((a, b) => a.offset - b.offset);
    let end = 0;
    for (const patch of this.patches) {
      if (patch.offset < end) throw new RangeError(`two writes overlap at ${patch.offset}`);
      end = endOf(patch);
    }
    if (end > base.size) throw new RangeError(`a write ends at ${end}, past the device's end`);
  }

  read(target: Uint8Array, offset: Physical, alternative?: number): ReadFailure | undefined {
    const { patches } = this;
    const end = offset + target.length;
    let index = bisect(patches.length, (each) => endOf(patches[each]!) > offset);
    // What is patched is not read from the base, where it may be a bad sector.
    for (let at = offset; at < end;) {
      const patch = patches[index];
      if (patch && patch.offset <= at) {
        const piece = patch.bytes.subarray(at - patch.offset, end - patch.offset);
        target.set(piece, at - offset);
        at += piece.length;
        index++;
      } else {
        const stop = Math.min(patch?.offset ?? end, end);
        const failure = this.base.read(
          target.subarray(at - offset, stop - offset),
          at,
          alternative,
        );
        if (failure) return failure;
        at = stop;
      }
    }
    return undefined;
  }

  /** The base belongs to whoever opened it. */
  close(): void {}
}

function endOf(patch: Patch): Physical {
  return patch.offset + lengthOfPatch(patch);
}
