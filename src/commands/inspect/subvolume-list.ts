import { displayName } from "../../base/wording.ts";
import { Browser } from "../../inspect/browser.ts";
import { subvolumesOf, type SubvolumeFacts } from "../../inspect/subvolumes.ts";
import { TreeId } from "../../ondisk/key.ts";
import { parseInteger, type Flags, type OptionTable } from "../cli/command.ts";
import { print } from "../terminal/terminal.ts";
import { pathLastWith } from "./operands.ts";
import { defineQuery } from "./query.ts";
import { sortedBy, type SortKeys } from "./table.ts";
import { formatTime } from "./units.ts";

const UUID_WIDTH = 36;

/** btrfs-progs has no long names for these. */
const options = {
  o: { type: "boolean", describe: "Only those directly inside the subvolume at PATH" },
  a: { type: "boolean", describe: "Put <FS_TREE>/ before the paths of nested ones" },
  p: { type: "boolean", describe: "With the id of the parent" },
  c: { type: "boolean", describe: "With the generation of creation" },
  g: { type: "boolean", describe: "With the generation (the default)" },
  u: { type: "boolean", describe: "With the UUID" },
  q: { type: "boolean", describe: "With the UUID of a snapshot's original" },
  R: { type: "boolean", describe: "With the received UUID" },
  s: { type: "boolean", describe: "Only snapshots" },
  r: { type: "boolean", describe: "Only those that are read-only" },
  d: { type: "boolean", describe: "Only those that are deleted and not yet cleaned" },
  t: { type: "boolean", describe: "As a table" },
  G: {
    type: "string",
    requiresArg: true,
    describe: "By generation: N, +N (at least), -N (at most)",
  },
  C: { type: "string", requiresArg: true, describe: "As -G, by the generation of creation" },
  sort: {
    type: "string",
    isSigned: true,
    requiresArg: true,
    describe: "By gen, ogen, rootid or path, with commas between; --sort=-gen reverses",
  },
} as const satisfies OptionTable;

type ListFlags = Flags<typeof options>;
type Column = [heading: string, cell: (subvolume: SubvolumeFacts) => unknown];

const SORT_KEYS: SortKeys<SubvolumeFacts> = {
  gen: (each) => each.generation,
  ogen: (each) => each.creationGeneration,
  rootid: (each) => each.id,
  path: (each) => each.path?.toString("latin1") ?? "",
};

export const subvolumeList = defineQuery({
  name: "list",
  operands: pathLastWith("o"),
  summary: "List subvolumes and snapshots",
  options,
  examples: [
    ["disk.img", "List them all"],
    ["-s --sort=-ogen disk.img", "List the snapshots, newest first"],
  ],

  ask(inspection, path, flags) {
    const parent = path === undefined ? undefined : new Browser(inspection).resolve(path);
    const fitsGeneration = generationFilter(flags.G, "-G");
    const fitsCreation = generationFilter(flags.C, "-C");
    const chosen = subvolumesOf(inspection).filter(
      (each) =>
        each.id !== TreeId.FS &&
        each.deleted === (flags.d ?? false) &&
        (!parent || each.parentId === parent.subvolume.id) &&
        (!flags.s || each.snapshot) &&
        (!flags.r || each.readOnly) &&
        fitsGeneration(each.generation) &&
        fitsCreation(each.creationGeneration),
    );
    return { subvolumes: sortedBy(chosen, flags.sort, SORT_KEYS) };
  },

  print({ subvolumes }, flags) {
    const columns = columnsFor(flags);
    if (flags.t) {
      print(columns.map(([heading]) => `${heading}\t`).join(""));
      print(columns.map(([heading]) => `${"-".repeat(heading.length)}\t`).join(""));
    }
    for (const subvolume of subvolumes) {
      const cells = columns.map(([heading, cell]) => {
        if (!flags.t) return `${heading} ${cell(subvolume)}`;
        return `${cell(subvolume)}${heading === "top level" ? "\t" : ""}`;
      });
      print(cells.join(flags.t ? "\t" : " "));
    }
  },
});

/** As btrfs-progs shows a subvolume's path: without the leading slash. */
export function relativePath(path: Buffer): string {
  return displayName(path).replace(/^\//, "");
}

function columnsFor(flags: ListFlags): Column[] {
  const uuid = (value: string | undefined): string => (value ?? "-").padEnd(UUID_WIDTH);
  const pathOf = ({ path, parentId }: SubvolumeFacts): string => {
    if (!path) return "DELETED";
    return `${flags.a && parentId !== TreeId.FS ? "<FS_TREE>/" : ""}${relativePath(path)}`;
  };
  const columns: [isShown: unknown, ...Column][] = [
    [true, "ID", (each) => each.id],
    [true, "gen", (each) => each.generation],
    [flags.c || flags.s || flags.C, "cgen", (each) => each.creationGeneration],
    [flags.p, "parent", (each) => each.parentId],
    [true, "top level", (each) => each.parentId],
    [flags.s, "otime", (each) => formatTime(each.created)],
    [flags.q, "parent_uuid", (each) => uuid(each.parentUuid)],
    [flags.R, "received_uuid", (each) => uuid(each.receivedUuid)],
    [flags.u, "uuid", (each) => uuid(each.uuid)],
    [true, "path", pathOf],
  ];
  return columns.filter(([isShown]) => isShown).map(([, ...column]) => column);
}

function generationFilter(text: string | undefined, flag: string): (value: bigint) => boolean {
  if (text === undefined) return () => true;
  const bound = parseInteger(text.replace(/^[+-]/, ""), flag);
  if (text.startsWith("+")) return (value) => value >= bound;
  return text.startsWith("-") ? (value) => value <= bound : (value) => value === bound;
}
