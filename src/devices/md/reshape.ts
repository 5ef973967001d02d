/** An array that was stopped while md moved its bytes from one geometry to another. */
import type { Interval } from "../../base/interval-set.ts";
import { MIB } from "../../base/numbers.ts";
import { eitherWay, type Arrangement } from "./ways.ts";

/** One of the two geometries. */
export interface Shape {
  readonly arrangement: Arrangement;
  readonly chunkSize: number;
  /** How much of each member it uses. */
  readonly usedSize: number;
}

export interface Progress {
  /** The offset in the array that the superblocks last recorded. */
  readonly position: number;
  /** Whether it went from the end to the start. */
  readonly isBackward: boolean;
  /** How far the data areas move on the members, at the least, in the direction that makes room. */
  readonly headroom: number;
  /** Whether what was in flight is looked for in its new place first. */
  readonly hasMoved: boolean;
}

/** mdadm keeps two stretches of up to this size in its backup file. */
const BACKUP_PART = 32 * MIB;
/** Or of more: each holds whole rows of both shapes, which may take several. */
const MOST_ROWS_IN_PART = 16;

/**
 * md goes on past the position that it has recorded. Where the new rows cannot reach the old ones,
 * those stay whole until the next record. Elsewhere it overwrites them in place, and what was in
 * flight lies in the old rows, in the new ones, or only in mdadm's backup file.
 */
function inFlight(before: Shape, after: Shape, progress: Progress): Interval {
  const { position, isBackward, headroom } = progress;
  const rowSize = ({ arrangement, chunkSize, usedSize }: Shape): number =>
    Math.ceil(arrangement.size / Math.floor(usedSize / chunkSize) || 0);
  const depthIn = (shape: Shape): number => (position / rowSize(shape)) * shape.chunkSize;
  const lead = (depthIn(before) - depthIn(after)) * (isBackward ? -1 : 1) + headroom;
  const step = Math.max(rowSize(before), rowSize(after));
  const hasRoom = lead >= Math.max(before.chunkSize, after.chunkSize);
  const length = hasRoom ? step : 2 * Math.max(BACKUP_PART, step * MOST_ROWS_IN_PART);
  return isBackward ? [Math.max(position - length, 0), position] : [position, position + length];
}

export function reshaped(before: Shape, after: Shape, progress: Progress): Arrangement {
  const [start, end] = inFlight(before, after, progress);
  const [old, fresh] = [before.arrangement, after.arrangement];
  const [low, high] = progress.isBackward ? [old, fresh] : [fresh, old];
  return {
    // An array grows when its reshape is over, and must have shrunk before one begins.
    size: Math.min(old.size, fresh.size),
    alternatives: old.alternatives + fresh.alternatives + 1,
    lengthAt(offset) {
      if (offset < start) return Math.min(low.lengthAt(offset), start - offset);
      if (offset >= end) return high.lengthAt(offset);
      return Math.min(old.lengthAt(offset), fresh.lengthAt(offset), end - offset);
    },
    waysTo(offset) {
      if (offset < start) return low.waysTo(offset);
      if (offset >= end) return high.waysTo(offset);
      const [first, second] = progress.hasMoved ? [fresh, old] : [old, fresh];
      return eitherWay(first.waysTo(offset), second.waysTo(offset));
    },
  };
}
