import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { print } from "../terminal/terminal.ts";

/** A row of dashes. */
export const RULE = "rule";
export type Row = readonly string[] | typeof RULE;

/**
 * Prints columns as btrfs-progs does. `alignment` has an "l" or "r" for each column, and the last
 * goes for any further ones. Headings, which are the rows above the first rule, keep to the left.
 */
export function printTable(rows: readonly Row[], alignment: string): void {
  const widths: number[] = [];
  for (const row of rows) {
    if (row === RULE) continue;
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  }
  const headings = rows.indexOf(RULE);
  rows.forEach((row, index) => {
    const cells = widths.map((width, column) => {
      if (row === RULE) return "-".repeat(width);
      const isLeft = index < headings || (alignment[column] ?? alignment.at(-1)) === "l";
      return isLeft ? (row[column] ?? "").padEnd(width) : (row[column] ?? "").padStart(width);
    });
    print(cells.join(" "));
  });
}

export type SortKeys<Each> = Record<string, (each: Each) => number | bigint | string>;

/** Sorts as a --sort flag says: "gen,-path". Equal elements keep their order. */
export function sortedBy<Each>(
  list: readonly Each[],
  order: string | undefined,
  keys: SortKeys<Each>,
): Each[] {
  const criteria = (order?.split(",") ?? []).map((word) => {
    const name = word.replace(/^[+-]/, "");
    if (Object.hasOwn(keys, name)) return { of: keys[name]!, sign: word[0] === "-" ? -1 : 1 };
    const names = Object.keys(keys).join(", ");
    throw new StartError(`--sort takes some of ${names}, not "${displayName(word)}"`);
  });
  return list.toSorted((a, b) => {
    const deciding = criteria.find(({ of }) => of(a) !== of(b));
    return deciding ? (deciding.of(a) < deciding.of(b) ? -1 : 1) * deciding.sign : 0;
  });
}
