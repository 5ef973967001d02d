/** The levels of md, and where the plain ones put their bytes. */
import { bisect, roundDown } from "../../base/numbers.ts";
import { countMissing, type ArrayGeometry, type Level } from "./level.ts";
import { parityLevel } from "./parity.ts";
import { raid10 } from "./raid10.ts";
import { eitherWay, storedAt, type Arrangement, type Column, type Columns } from "./ways.ts";

/** Before Linux 3.14, a zone's turns were counted from the start of the array, not of the zone. */
export const Raid0Layout = { UNKNOWN: 0, ORIGINAL: 1, ALTERNATE: 2 };

export const LEVELS: ReadonlyMap<number, Level> = new Map([
  [-1, { name: "linear array", isStriped: false, suffices: ([first]) => !!first, arrange: linear }],
  [0, { name: "RAID0", isStriped: true, suffices: (all) => all.every(Boolean), arrange: raid0 }],
  [1, { name: "RAID1", isStriped: false, suffices: (all) => all.some(Boolean), arrange: raid1 }],
  [4, parityLevel(4)],
  [5, parityLevel(5)],
  [6, parityLevel(6)],
  [10, raid10],
]);

/** Only a member knows its own size, so the array ends where the first one is missing. */
function linear(columns: Columns, { chunkSize }: ArrayGeometry): Arrangement {
  const leading = columns.slice(0, [...columns, undefined].indexOf(undefined)) as Column[];
  let size = 0;
  const ends = leading.map((column) => (size += roundDown(column.size, chunkSize || 1)));
  const roleAt = (offset: number): number => bisect(ends.length, (role) => ends[role]! > offset);
  return {
    size,
    alternatives: 0,
    lengthAt: (offset) => ends[roleAt(offset)]! - offset,
    waysTo(offset) {
      const role = roleAt(offset);
      return storedAt(leading[role], offset - (ends[role - 1] ?? 0));
    },
  };
}

interface Zone {
  readonly start: number;
  readonly depth: number;
  readonly members: readonly Column[];
  /** The member that has its first chunk in the original layout. */
  readonly turn: number;
}

/** Members of unequal size make zones: each stripes over those that still have room. */
function raid0(columns: Columns, { chunkSize, layout }: ArrayGeometry): Arrangement {
  const all = columns as readonly Column[];
  const bottoms = new Set(all.map((column) => roundDown(column.size, chunkSize)));
  const zones: Zone[] = [];
  let size = 0;
  let depth = 0;
  for (const bottom of [...bottoms].sort((a, b) => a - b)) {
    const members = all.filter((column) => column.size >= bottom);
    zones.push({ start: size, depth, members, turn: (size / chunkSize) % members.length });
    size += (bottom - depth) * members.length;
    depth = bottom;
  }
  const isKnown = layout === Raid0Layout.ORIGINAL || layout === Raid0Layout.ALTERNATE;
  return {
    size,
    alternatives: Number(!isKnown && zones.some(({ turn }) => turn > 0)),
    lengthAt: (offset) => chunkSize - (offset % chunkSize),
    waysTo(offset) {
      const { start, depth, members, turn } = zones.findLast((zone) => zone.start <= offset)!;
      const chunk = Math.floor((offset - start) / chunkSize);
      const at = depth + Math.floor(chunk / members.length) * chunkSize + (offset % chunkSize);
      const turned = (by: number): ReturnType<typeof storedAt> =>
        storedAt(members[(chunk + by) % members.length], at);
      if (!isKnown && turn > 0) return eitherWay(turned(0), turned(turn));
      return turned(layout === Raid0Layout.ORIGINAL ? turn : 0);
    },
  };
}

function raid1(columns: Columns, { usedSize }: ArrayGeometry): Arrangement {
  return {
    size: usedSize,
    alternatives: columns.length - countMissing(columns) - 1,
    lengthAt: (offset) => usedSize - offset,
    *waysTo(offset) {
      for (const column of columns) yield* storedAt(column, offset);
    },
  };
}
