/** Where each RAID level of md puts its bytes. */
import { roundDown } from "../../base/numbers.ts";
import { addScaled, recoveryFactors } from "../../ondisk/parity.ts";
import { endToEnd, stretchOf, striped, type Stretch } from "../container/arrangements.ts";
import { UNREADABLE, type RunSource } from "../container/mapped-device.ts";
import { memberIn, type Device } from "../device.ts";
import type { MdMember } from "./member.ts";

/** The data areas by role, with gaps for missing members. */
export type Columns = readonly (Device | undefined)[];
export type Geometry = Pick<MdMember, "layout" | "chunkSize" | "usedSize">;

export interface Level {
  readonly name: string;
  readonly isStriped: boolean;
  /** Whether it is worth opening with these members. */
  suffices(columns: Columns, geometry: Geometry): boolean;
  /** In how many other ways these members give the same bytes. */
  alternatives(columns: Columns, geometry: Geometry): number;
  /** Undefined for a layout that is not known. */
  arrange(columns: Columns, geometry: Geometry): Stretch | undefined;
}

const RAID0_ORIGINAL_LAYOUT = 1;
const ParityLayout = {
  LEFT_ASYMMETRIC: 0,
  RIGHT_ASYMMETRIC: 1,
  LEFT_SYMMETRIC: 2,
  RIGHT_SYMMETRIC: 3,
  PARITY_FIRST: 4,
  PARITY_LAST: 5,
};
/** A RAID10 layout holds the number of near copies, and above it the number of far ones. */
const RAID10_NEAR_ONLY = 0x100;

export const LEVELS: ReadonlyMap<number, Level> = new Map([
  [
    -1,
    {
      name: "linear array",
      isStriped: false,
      suffices: ([first]) => !!first,
      alternatives: () => 0,
      arrange: linear,
    },
  ],
  [
    0,
    {
      name: "RAID0",
      isStriped: true,
      suffices: (all) => missing(all) === 0,
      alternatives: () => 0,
      arrange: raid0,
    },
  ],
  [
    1,
    {
      name: "RAID1",
      isStriped: false,
      suffices: (all) => all.some(Boolean),
      alternatives: (all) => all.length - missing(all) - 1,
      arrange: raid1,
    },
  ],
  [4, parityLevel("RAID4", 1, ParityLayout.PARITY_LAST)],
  [5, parityLevel("RAID5", 1)],
  [6, parityLevel("RAID6", 2)],
  [
    10,
    {
      name: "RAID10",
      isStriped: true,
      suffices: raid10Suffices,
      alternatives: (_, { layout }) => layout - RAID10_NEAR_ONLY - 1,
      arrange: raid10,
    },
  ],
]);

function missing(columns: Columns): number {
  return columns.filter((column) => !column).length;
}

/** Only a member knows its own size, so the array ends where the first one is missing. */
function linear(columns: Columns, { chunkSize }: Geometry): Stretch {
  const leading = columns.slice(0, [...columns, undefined].indexOf(undefined)) as Device[];
  return endToEnd(leading.map((each) => stretchOf(each, 0, roundDown(each.size, chunkSize || 1))));
}

/** Members of unequal size make zones: each stripes over those that still have room. */
function raid0(columns: Columns, { chunkSize, layout }: Geometry): Stretch {
  const members = columns as Device[];
  const depths = new Set(members.map((member) => roundDown(member.size, chunkSize)));
  const zones = [];
  let top = 0;
  let start = 0;
  for (const depth of [...depths].sort((a, b) => a - b)) {
    const parts = members
      .filter((member) => member.size >= depth)
      .map((member) => stretchOf(member, top, depth - top));
    // Before Linux 3.14, the turns were counted from the start of the array, not of the zone.
    const turn = layout === RAID0_ORIGINAL_LAYOUT ? (start / chunkSize) % parts.length : 0;
    const zone = striped([...parts.slice(turn), ...parts.slice(0, turn)], chunkSize);
    zones.push(zone);
    start += zone.size;
    top = depth;
  }
  return endToEnd(zones);
}

/** The first that can be read serves each read, and each of the others is an alternative. */
function mirrored(mirrors: readonly RunSource[]): RunSource {
  return {
    read(target, offset, alternative) {
      const wanted = alternative ? mirrors.slice(alternative, alternative + 1) : mirrors;
      return wanted.some((mirror) => !mirror.read(target, offset)) ? undefined : "io-error";
    },
    memberAt: (offset, alternative = 0) =>
      mirrors[alternative] && memberIn(mirrors[alternative], offset),
  };
}

function raid1(columns: Columns, { usedSize }: Geometry): Stretch {
  return stretchOf(mirrored(columns.filter((column) => !!column)), 0, usedSize);
}

/** Each chunk is stored several times in a row, on neighbouring members. */
function raid10(columns: Columns, { chunkSize, usedSize, layout }: Geometry): Stretch | undefined {
  const copies = layout - RAID10_NEAR_ONLY;
  if (copies < 1 || copies > columns.length) return undefined;
  const depth = roundDown(usedSize, chunkSize);
  const all = striped(
    columns.map((column) => stretchOf(column ?? UNREADABLE, 0, depth)),
    chunkSize,
  );
  const mirrors = Array.from({ length: copies }, (_, copy): RunSource => ({
    read(target, offset) {
      const run = all.locate(roundDown(offset, chunkSize) * copies + copy * chunkSize);
      return run.source.read(target, run.offset + (offset % chunkSize));
    },
  }));
  return chunkwise(roundDown(all.size / copies, chunkSize), chunkSize, mirrored(mirrors));
}

function raid10Suffices(columns: Columns, { layout }: Geometry): boolean {
  const copies = layout % RAID10_NEAR_ONLY;
  const hasCopy = (chunk: number): boolean =>
    Array.from({ length: copies }).some(
      (_, copy) => columns[(chunk * copies + copy) % columns.length],
    );
  return columns.every((_, chunk) => hasCopy(chunk));
}

function parityLevel(name: string, parityCount: number, fixedLayout?: number): Level {
  return {
    name,
    isStriped: true,
    suffices: (columns) => missing(columns) <= parityCount,
    // With Q, a rebuild can do without any one other member, which may be wrong or missing too.
    alternatives: (columns) =>
      missing(columns) === parityCount ? 0 : parityCount === 1 ? 1 : columns.length,
    arrange(columns, { chunkSize, usedSize, layout: statedLayout }) {
      const layout = fixedLayout ?? statedLayout;
      const dataCount = columns.length - parityCount;
      if (layout > ParityLayout.PARITY_LAST || dataCount < 1) return undefined;
      const size = dataCount * roundDown(usedSize, chunkSize);
      const cellAt = (offset: number): Cell => {
        const chunk = Math.floor(offset / chunkSize);
        const row = Math.floor(chunk / dataCount);
        const depth = row * chunkSize + (offset % chunkSize);
        const order = parityOrder(layout, row, columns.length, parityCount);
        const isSymmetric =
          layout === ParityLayout.LEFT_SYMMETRIC || layout === ParityLayout.RIGHT_SYMMETRIC;
        const data = order.slice(0, dataCount);
        const role = (isSymmetric ? data : data.toSorted((a, b) => a - b))[chunk % dataCount]!;
        const sources = order.map((each) => columns[each] ?? UNREADABLE);
        return { sources, dataCount, depth, wanted: order.indexOf(role) };
      };
      return chunkwise(size, chunkSize, {
        read(target, offset, alternative) {
          const isRead = alternative
            ? rebuildOtherwise(target, cellAt(offset), alternative)
            : readOrRebuild(target, cellAt(offset));
          return isRead ? undefined : "io-error";
        },
        memberAt(offset, alternative) {
          const { sources, wanted, depth } = cellAt(offset);
          return alternative ? undefined : sources[wanted]!.memberAt?.(depth);
        },
      });
    },
  };
}

/** The roles of one row as parity sums them: the data, from the member after parity on; P; Q. */
function parityOrder(layout: number, row: number, count: number, parityCount: number): number[] {
  const rotating = layout % 2 === 0 ? count - 1 - (row % count) : row % count;
  const fixed = layout === ParityLayout.PARITY_FIRST ? 0 : count - parityCount;
  const p = layout >= ParityLayout.PARITY_FIRST ? fixed : rotating;
  return Array.from({ length: count }, (_, index) => (p + parityCount + index) % count);
}

/** One member's part of a row, among the others in the order in which parity sums them. */
interface Cell {
  readonly sources: readonly RunSource[];
  readonly dataCount: number;
  readonly depth: number;
  readonly wanted: number;
}

/** A rebuild does without Q first, which takes no more than XOR, then without whichever failed. */
function readOrRebuild(target: Uint8Array, cell: Cell): boolean {
  const { sources, dataCount, depth, wanted } = cell;
  if (!sources[wanted]!.read(target, depth)) return true;
  const q = dataCount + 1;
  const failed = rebuild(target, cell, q);
  return failed < 0 || (q < sources.length && rebuild(target, cell, failed) < 0);
}

/** The first alternative does without Q, the second without P, and the rest without a data member. */
function rebuildOtherwise(target: Uint8Array, cell: Cell, alternative: number): boolean {
  const without = cell.dataCount + 2 - alternative;
  const hasQ = cell.sources.length > cell.dataCount + 1;
  const exists = alternative === 1 || (hasQ && without >= 0 && without !== cell.wanted);
  return exists && rebuild(target, cell, without) < 0;
}

/** Gives the column that could not be read, or -1. */
function rebuild(target: Uint8Array, cell: Cell, without: number): number {
  const term = new Uint8Array(target.length);
  target.fill(0);
  return recoveryFactors(cell.dataCount, cell.wanted, without).findIndex((factor, column) => {
    if (factor === undefined) return false;
    if (cell.sources[column]!.read(term, cell.depth)) return true;
    addScaled(target, term, factor);
    return false;
  });
}

/** Hands `source` no more than one chunk at a time. */
function chunkwise(size: number, chunkSize: number, source: RunSource): Stretch {
  // A new source for each run keeps neighbouring runs from being joined.
  return {
    size,
    locate: (offset) => ({
      source: { ...source },
      offset,
      length: chunkSize - (offset % chunkSize),
    }),
  };
}
