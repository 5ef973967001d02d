/**
 * RAID10 stores each chunk several times in a row, on neighbouring members: the near copies. Far
 * copies repeat all that with the members shifted, further down them, or else in the next rows.
 */
import { roundDown, roundUp } from "../../base/numbers.ts";
import type { Level } from "./level.ts";
import { storedAt } from "./ways.ts";

interface Copies {
  readonly near: number;
  readonly far: number;
  /** Whether far copies lie in the next rows. */
  readonly isOffset: boolean;
  /** Far copies stay within sets of so many members. */
  readonly setSize: number;
}

const COUNT_MASK = 0xff;
const FAR_SHIFT = 8;
const OFFSET_FLAG = 1 << 16;
const SETS_SHIFT = 17;

export const raid10: Level = {
  name: "RAID10",
  isStriped: true,
  suffices(present, { layout }) {
    const count = present.length;
    const copies = copiesOf(layout, count);
    const hasCopy = (chunk: number): boolean =>
      [...placesOf(chunk, copies!, count)].some(({ role }) => present[role]);
    return !copies || present.every((_, chunk) => hasCopy(chunk));
  },
  arrange(columns, { layout, chunkSize, usedSize }) {
    const count = columns.length;
    const copies = copiesOf(layout, count);
    if (!copies) return undefined;
    const { near, far, isOffset } = copies;
    const chunks = Math.floor((Math.floor(usedSize / chunkSize / far) * count) / near);
    const rowsInUse = roundUp(chunks * near * far, count) / count;
    const farDistance = isOffset ? 1 : roundDown(rowsInUse, far) / far;
    return {
      size: chunks * chunkSize,
      alternatives: near * far - 1,
      lengthAt: (offset) => chunkSize - (offset % chunkSize),
      *waysTo(offset) {
        for (const { role, row, section } of placesOf(offset / chunkSize, copies, count)) {
          const depth = (row + section * farDistance) * chunkSize + (offset % chunkSize);
          yield* storedAt(columns[role], depth);
        }
      },
    };
  },
};

function copiesOf(layout: number, count: number): Copies | undefined {
  const near = layout & COUNT_MASK;
  const far = (layout >>> FAR_SHIFT) & COUNT_MASK;
  // One set of all members; the sets of Linux 3.9, which were a mistake; and those of Linux 4.3.
  const setSize = [count, Math.floor(count / far), near * far][layout >>> SETS_SHIFT];
  if (near * far < 1 || near * far > count || !setSize) return undefined;
  return { near, far, isOffset: (layout & OFFSET_FLAG) !== 0, setSize };
}

/** `section` counts the far copies. */
function* placesOf(
  chunk: number,
  copies: Copies,
  count: number,
): Generator<{ role: number; row: number; section: number }> {
  const { near, far, isOffset } = copies;
  const firstCell = Math.floor(chunk) * near;
  const firstRow = Math.floor(firstCell / count);
  for (let cell = firstCell; cell < firstCell + near; cell++) {
    // Near copies that wrap around go on in the very next row, also where offset copies follow.
    const row = firstRow * (isOffset ? far : 1) + Math.floor(cell / count) - firstRow;
    for (let section = 0, role = cell % count; section < far; section++) {
      yield { role, row, section };
      role = shifted(role, copies, count);
    }
  }
}

/** The last set takes the members that are left over. */
function shifted(role: number, { near, setSize }: Copies, count: number): number {
  const lastSet = roundDown(count, setSize) - setSize;
  const next = role + near;
  if (count % setSize !== 0 && next > lastSet) {
    return lastSet + ((next - lastSet) % (count - lastSet));
  }
  return roundDown(role, setSize) + (next % setSize);
}
