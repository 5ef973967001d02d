/** Most containers are one function, from an offset to the place where its bytes lie. */
import { memberIn, type Device, type FilePlace, type Origin, type ReadFailure } from "../device.ts";
import type { Layer } from "./layer.ts";

export type RunSource = Pick<Device, "read" | "holeAt" | "placeOf" | "memberAt">;

/** Bytes that lie side by side in one source. */
export interface MappedRun {
  readonly source: RunSource;
  readonly offset: number;
  /** Above zero. It may reach past the end of the device. */
  readonly length: number;
}

export type Locate = (offset: number) => MappedRun;

export const ZEROS: RunSource = { read: (target) => void target.fill(0), holeAt: () => Infinity };
export const UNREADABLE: RunSource = { read: () => "io-error" };

/** What a damaged table entry stood for. */
export function lostRun(layer: Layer, reason: string, length: number): MappedRun {
  layer.warnOfLoss(reason);
  return { source: UNREADABLE, offset: 0, length };
}

export function memoryRun(bytes: Uint8Array, offset: number): MappedRun {
  const read: RunSource["read"] = (target, at) =>
    void target.set(bytes.subarray(at, at + target.length));
  return { source: { read }, offset, length: bytes.length - offset };
}

export function mappedDevice(layer: Layer, size: number, locate: Locate, name?: string): Device {
  layer.require(Number.isSafeInteger(size) && size >= 0, "its size is impossible");

  function readRun(
    target: Uint8Array,
    run: MappedRun,
    alternative?: number,
  ): ReadFailure | undefined {
    const failure = run.source.read(target, run.offset, alternative);
    if (failure === "past-end") layer.warnOfLoss("it is cut short, or points past its end");
    return failure && "io-error";
  }

  /** Neighbours in the source are read at once. */
  function read(target: Uint8Array, offset: number, alternative?: number): ReadFailure | undefined {
    if (!(offset >= 0 && offset + target.length <= size)) return "past-end";
    if (target.length === 0) return undefined;
    let run = locate(offset);
    let start = 0;
    let end = run.length;
    while (end < target.length) {
      const next = locate(offset + end);
      if (!continues(run, end - start, next)) {
        const failure = readRun(target.subarray(start, end), run, alternative);
        if (failure) return failure;
        run = next;
        start = end;
      }
      end += next.length;
    }
    return readRun(start === 0 ? target : target.subarray(start), run, alternative);
  }

  function placeOf(offset: number, length: number): FilePlace | undefined {
    if (!(offset >= 0 && length > 0 && offset + length <= size)) return undefined;
    const run = locate(offset);
    const place = run.source.placeOf?.(run.offset, length);
    for (let end = run.length; place && end < length;) {
      const next = locate(offset + end);
      if (!continues(run, end, next)) return undefined;
      end += next.length;
    }
    return place;
  }

  function holeAt(offset: number): number {
    if (offset >= size) return 0;
    const run = locate(offset);
    return Math.min(run.source.holeAt?.(run.offset) ?? 0, run.length, size - offset);
  }

  function memberAt(offset: number, alternative?: number): Origin | undefined {
    const run = offset < size ? locate(offset) : undefined;
    return run && memberIn(run.source, run.offset, alternative);
  }

  const { placement } = layer;
  return {
    name: name ?? layer.source.name,
    size,
    placement,
    read,
    placeOf,
    holeAt,
    memberAt,
    close() {},
  };
}

/** Whether `next` lies in the same source, `distance` bytes after the start of `run`. */
function continues(run: MappedRun, distance: number, next: MappedRun): boolean {
  return next.source === run.source && next.offset === run.offset + distance;
}
