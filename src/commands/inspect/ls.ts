import { displayName } from "../../base/wording.ts";
import type { Entry } from "../../files/namespace.ts";
import { Browser, isDirectory } from "../../inspect/browser.ts";
import { factsOf, type FileFacts } from "../../inspect/file-facts.ts";
import { print } from "../terminal/terminal.ts";
import { pathLastOrTop } from "./operands.ts";
import { defineQuery, deletedOption } from "./query.ts";
import { formatTime } from "./units.ts";

const TYPE_LETTERS: Record<FileFacts["type"], string> = {
  unknown: "?",
  file: "-",
  folder: "d",
  char: "c",
  block: "b",
  fifo: "p",
  socket: "s",
  symlink: "l",
};

/** For owner, group and others: where their three bits lie, and the bit that changes the x. */
const PERMISSION_GROUPS = [
  { shift: 6, special: 0o4000, letters: "Ss" },
  { shift: 3, special: 0o2000, letters: "Ss" },
  { shift: 0, special: 0o1000, letters: "Tt" },
];

export const ls = defineQuery({
  name: "ls",
  operands: pathLastOrTop(),
  summary: "List a folder",
  options: {
    long: { alias: "l", type: "boolean", describe: "With mode, links, owner, size and time" },
    recursive: { alias: "R", type: "boolean", describe: "Also all that is below, by path" },
    ...deletedOption,
  },
  examples: [
    ["disk.img", "List the top-level subvolume"],
    ["-lR a.img b.img /home", "List all of /home; several devices need a path"],
  ],

  async ask(inspection, path, flags) {
    if (flags.deleted) await inspection.views.includeDeleted();
    const browser = new Browser(inspection);
    let start = browser.resolve(path, { follow: false });
    // As with ls(1), a symlink to a folder is listed as the folder, unless its details are wanted.
    if (!flags.long) start = browser.directoryBehind(start) ?? start;
    return { entries: entriesOf(browser, start, flags.recursive ?? false) };
  },

  print({ entries }, flags) {
    for (const entry of entries) {
      const name = displayName(flags.recursive ? entry.path : entry.name);
      print(flags.long ? longLine(entry, name) : name);
    }
  },
});

function* entriesOf(browser: Browser, start: Entry, recursive: boolean): Generator<FileFacts> {
  for (const file of isDirectory(start) ? browser.list(start, recursive) : [start]) {
    yield factsOf(browser, file);
  }
  browser.noteDamage(start);
}

/** The columns have fixed widths, so that a listing of any length can stream. */
function longLine(entry: FileFacts, name: string): string {
  const { major, minor, target } = entry;
  const column = (value: number | string | undefined, width: number): string =>
    String(value ?? "?").padStart(width);
  return [
    TYPE_LETTERS[entry.type] + formatPermissions(entry.permissions),
    column(entry.links, 2),
    column(entry.uid, 5),
    column(entry.gid, 5),
    column(major === undefined ? entry.size : `${major}, ${minor}`, 11),
    column(entry.modified && formatTime(entry.modified), "2000-01-01 00:00:00".length),
    target ? `${name} -> ${displayName(target)}` : name,
  ].join(" ");
}

function formatPermissions(permissions: number | undefined): string {
  if (permissions === undefined) return "?????????";
  return PERMISSION_GROUPS.map(({ shift, special, letters }) => {
    const bits = permissions >> shift;
    const execute = (permissions & special ? letters : "-x")[bits & 1];
    return `${bits & 4 ? "r" : "-"}${bits & 2 ? "w" : "-"}${execute}`;
  }).join("");
}
