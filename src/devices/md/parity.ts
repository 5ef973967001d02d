/** RAID4, RAID5 and RAID6: rows of data chunks with P, and for RAID6 with Q. */
import { roundDown } from "../../base/numbers.ts";
import { recoveryFactors } from "../../ondisk/parity.ts";
import { countMissing, type Level } from "./level.ts";
import { storedAt, type Columns, type Term, type Way } from "./ways.ts";

interface ParityLayout {
  /** Where P lies in a row, among the `count` members over which it moves. */
  readonly p: (row: number, count: number, parityCount: number) => number;
  /** Whether the data starts after the parity, and not on the first member. */
  readonly isSymmetric?: boolean;
  /** Q lies after P unless this says otherwise. */
  readonly q?: "before" | "last";
  /** In the layouts of DDF, Q weighs a chunk by its member, and not by its place after Q. */
  readonly isDdf?: boolean;
}

const leftward = (row: number, count: number): number => count - 1 - (row % count);
const rightward = (row: number, count: number): number => row % count;

const PARITY_LAST = 5;
/** By md's numbers. */
const COMMON_LAYOUTS: readonly ParityLayout[] = [
  { p: leftward },
  { p: rightward },
  { p: leftward, isSymmetric: true },
  { p: rightward, isSymmetric: true },
  { p: () => 0 },
  { p: (_, count, parityCount) => count - parityCount },
];

/** Those from 16 on are the layouts of RAID5, with a member for Q added at the end. */
const FIRST_WITH_Q_LAST = 16;
const RAID6_LAYOUTS = new Map<number, ParityLayout>([
  ...COMMON_LAYOUTS.entries(),
  [8, { p: rightward, isDdf: true }],
  [9, { p: (row, count) => leftward(row + 1, count), isDdf: true }],
  [10, { p: leftward, isSymmetric: true, q: "before", isDdf: true }],
  ...COMMON_LAYOUTS.slice(0, PARITY_LAST).map((layout, number): [number, ParityLayout] => [
    FIRST_WITH_Q_LAST + number,
    { ...layout, q: "last" },
  ]),
]);

/** All by role. */
interface Row {
  /** In the order of the array's chunks. */
  readonly data: readonly number[];
  /** The data by its weight in Q, with gaps for weights that are not used; then P; then any Q. */
  readonly summed: readonly (number | undefined)[];
}

export function parityLevel(level: 4 | 5 | 6): Level {
  const parityCount = level === 6 ? 2 : 1;
  return {
    name: `RAID${level}`,
    isStriped: true,
    suffices: (present) => countMissing(present) <= parityCount,
    arrange(columns, { chunkSize, usedSize, layout: number, syncedSize = Infinity }) {
      const layout =
        level === 6
          ? RAID6_LAYOUTS.get(number)
          : COMMON_LAYOUTS[level === 4 ? PARITY_LAST : number];
      const count = columns.length;
      const dataCount = count - parityCount;
      if (!layout || dataCount < 1) return undefined;
      const period = layout.q === "last" ? count - 1 : count;
      const rows = Array.from({ length: period }, (_, row) =>
        rowOf(layout, row, count, parityCount),
      );
      const spare = parityCount - countMissing(columns);
      return {
        size: dataCount * roundDown(usedSize, chunkSize),
        // With Q, a rebuild can do without any one other member, which may be wrong or missing too.
        alternatives: spare === 0 ? 0 : parityCount === 1 ? 1 : count - 1,
        lengthAt: (offset) => chunkSize - (offset % chunkSize),
        *waysTo(offset) {
          const chunk = Math.floor(offset / chunkSize);
          const index = Math.floor(chunk / dataCount);
          const depth = index * chunkSize + (offset % chunkSize);
          const row = rows[index % period]!;
          const role = row.data[chunk % dataCount]!;
          yield* storedAt(columns[role], depth);
          const doubt = (index + 1) * chunkSize > syncedSize ? "uncertain" : undefined;
          for (const terms of rebuildsOf(role, row, depth, columns, parityCount)) {
            yield { terms, isRebuild: true, doubt } satisfies Way;
          }
        },
      };
    },
  };
}

function rowOf(layout: ParityLayout, row: number, count: number, parityCount: number): Row {
  const moving = layout.q === "last" ? count - 1 : count;
  const p = layout.p(row, moving, parityCount);
  const places = { after: (p + 1) % count, before: (p + count - 1) % count, last: count - 1 };
  const parity = parityCount === 1 ? [p] : [p, places[layout.q ?? "after"]];
  const from = (first: number): number[] =>
    Array.from({ length: count }, (_, step) => (first + step) % count);
  const isData = (role: number): boolean => !parity.includes(role);
  const weighed = layout.isDdf
    ? from(0).map((role) => (isData(role) ? role : undefined))
    : from(parity.at(-1)!).filter(isData);
  return { data: from(layout.isSymmetric ? p : 0).filter(isData), summed: [...weighed, ...parity] };
}

/** The first does without Q, which takes no more than XOR; then without P, or a chunk of data. */
function* rebuildsOf(
  role: number,
  { summed }: Row,
  depth: number,
  columns: Columns,
  parityCount: number,
): Generator<Term[]> {
  const weights = summed.length - parityCount;
  const wanted = summed.indexOf(role);
  const q = weights + 1;
  const gap = summed.findIndex((each) => each !== undefined && each !== role && !columns[each]);
  for (let without = q; without >= (parityCount === 1 ? q : 0); without--) {
    const isUnused = without < summed.length && summed[without] === undefined;
    if (without === wanted || isUnused || (gap >= 0 && without !== gap)) continue;
    const terms = recoveryFactors(weights, wanted, without).flatMap((factor, index) => {
      const member = summed[index];
      return factor === undefined || member === undefined
        ? []
        : [{ column: columns[member], depth, factor }];
    });
    if (terms.every(({ column }) => column)) yield terms as Term[];
  }
}
