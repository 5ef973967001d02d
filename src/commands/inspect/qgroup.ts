import { counted } from "../../base/wording.ts";
import { Browser } from "../../inspect/browser.ts";
import { LookupError } from "../../inspect/inspection.ts";
import { groupsOver, quotasOf, type Qgroup } from "../../inspect/qgroups.ts";
import { subvolumesOf } from "../../inspect/subvolumes.ts";
import { formatQgroupId } from "../../print-tree/key-text.ts";
import type { CommandGroup } from "../cli/command.ts";
import { print, warn } from "../terminal/terminal.ts";
import { pathLastWith } from "./operands.ts";
import { defineQuery } from "./query.ts";
import { relativePath } from "./subvolume-list.ts";
import { sortedBy } from "./table.ts";
import { sizeFormat, unitOptions } from "./units.ts";

/** A quota group, with ids in the form "1/100". */
interface QgroupFields extends Omit<Qgroup, "id" | "parents" | "children"> {
  readonly qgroupid: string;
  readonly path: Buffer | undefined;
  readonly parents: string[];
  readonly children: string[];
}

interface Column {
  readonly heading: string;
  readonly leastWidth: number;
  readonly isLeft?: boolean;
  cell(group: QgroupFields): string;
}

const show = defineQuery({
  name: "show",
  operands: pathLastWith("f", "F"),
  summary: "List the quota groups, with their recorded usage and limits",
  options: {
    p: { type: "boolean", describe: "With the parent groups" },
    c: { type: "boolean", describe: "With the child groups" },
    r: { type: "boolean", describe: "With the limit on referenced bytes" },
    e: { type: "boolean", describe: "With the limit on exclusive bytes" },
    f: { type: "boolean", describe: "Only the group of the subvolume at PATH" },
    F: { type: "boolean", describe: "As -f, with the groups above it" },
    sort: {
      type: "string",
      isSigned: true,
      requiresArg: true,
      describe: "By qgroupid, rfer, excl, max_rfer, max_excl or path; --sort=-excl reverses",
    },
    sync: { type: "boolean", describe: "Accepted; there is nothing to sync" },
    ...unitOptions,
  },
  examples: [["-re --sort=-excl disk.img", "See which snapshot holds the most by itself"]],

  ask(inspection, path, flags) {
    const paths = new Map(subvolumesOf(inspection).map((each) => [BigInt(each.id), each.path]));
    const quotas = quotasOf(inspection);
    if (!quotas) throw new LookupError("quotas are not enabled");
    const file = path === undefined ? undefined : new Browser(inspection).resolve(path);
    const chosen = file
      ? groupsOver(quotas, file.subvolume.id, flags.F ?? false)
      : [...quotas.groups.values()];
    const sorted = sortedBy(chosen, flags.sort, {
      qgroupid: (each) => each.id,
      rfer: (each) => each.referenced,
      excl: (each) => each.exclusive,
      max_rfer: (each) => each.maxReferenced ?? 0n,
      max_excl: (each) => each.maxExclusive ?? 0n,
      path: (each) => paths.get(each.id)?.toString("latin1") ?? "",
    });
    const qgroups = sorted.map((each) => qgroupFields(each, paths.get(each.id)));
    return { state: quotas.state, qgroups };
  },

  print({ state, qgroups }, flags) {
    if (state !== "consistent") warn(`the numbers may be wrong, as the quotas are ${state}`);
    const size = (bytes: bigint | undefined): string =>
      bytes === undefined ? "none" : sizeFormat(flags)(bytes);
    const list = (ids: string[]): string => ids.join() || "-";
    const columns: (Column | false | undefined)[] = [
      { heading: "Qgroupid", leastWidth: 9, isLeft: true, cell: (each) => each.qgroupid },
      { heading: "Referenced", leastWidth: 12, cell: (each) => size(each.referenced) },
      { heading: "Exclusive", leastWidth: 12, cell: (each) => size(each.exclusive) },
      flags.r && { heading: "Max referenced", leastWidth: 15, cell: (g) => size(g.maxReferenced) },
      flags.e && { heading: "Max exclusive", leastWidth: 14, cell: (g) => size(g.maxExclusive) },
      flags.p && { heading: "Parent", leastWidth: 8, isLeft: true, cell: (g) => list(g.parents) },
      flags.c && { heading: "Child", leastWidth: 7, isLeft: true, cell: (g) => list(g.children) },
    ];
    printColumns(
      columns.filter((column) => !!column),
      qgroups,
    );
  },
});

export function qgroupFields(
  { id, parents, children, ...sizes }: Qgroup,
  path: Buffer | undefined,
): QgroupFields {
  return {
    qgroupid: formatQgroupId(id),
    path,
    ...sizes,
    parents: parents.map(formatQgroupId),
    children: children.map(formatQgroupId),
  };
}

function printColumns(columns: readonly Column[], groups: readonly QgroupFields[]): void {
  const widths = columns.map(({ leastWidth, cell }) =>
    groups.reduce((width, group) => Math.max(width, cell(group).length), leastWidth),
  );
  const line = (cell: (column: Column) => string, last: string): void => {
    const cells = columns.map((column, index) =>
      column.isLeft ? cell(column).padEnd(widths[index]!) : cell(column).padStart(widths[index]!),
    );
    print(`${cells.join(" ")}   ${last}`);
  };
  line(({ heading }) => heading, "Path ");
  line(({ heading }) => "-".repeat(heading.length), "---- ");
  for (const group of groups) line(({ cell }) => cell(group), describePath(group));
}

function describePath({ qgroupid, path, children }: QgroupFields): string {
  if (!qgroupid.startsWith("0/")) return `<${counted(children.length, "member qgroup")}>`;
  return path ? relativePath(path) || "<toplevel>" : "<stale>";
}

export const qgroup: CommandGroup = {
  name: "qgroup",
  summary: "Show quota groups",
  commands: [show],
};
