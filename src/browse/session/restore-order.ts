/** What the user has ticked, in the terms of `restore`: for its functions, and as a command. */
import { isUtf8 } from "node:buffer";
import { bytesOf, toText, type ByteString } from "../../base/byte-string.ts";
import { shellOf } from "../../base/shells.ts";
import { StartError } from "../../base/start-error.ts";
import { shellWord } from "../../base/wording.ts";
import type { Entry, Namespace } from "../../files/namespace.ts";
import { Verdict } from "../../files/verdict.ts";
import { isDirectory } from "../../inspect/browser.ts";
import { globPattern } from "../../restore/choice/patterns.ts";
import { Selection } from "../../restore/choice/selection.ts";
import type { Wishes } from "../../restore/plan.ts";
import type { RestoreOrder } from "../protocol.ts";
import { shown, type Files } from "./files.ts";
import { absoluteFolder } from "./host-folder.ts";

/** Many more may be too long for a program's arguments. */
const MOST_PATH_FLAGS = 100;

/** How the user opened the filesystem. */
export interface Origin {
  /** The devices, as named. */
  readonly paths: readonly string[];
  /** The same with the flags that have values, quoted for another command to repeat. */
  readonly words: string;
  /** Whether a restore may write onto the source. */
  readonly force?: boolean;
  readonly noSalvage?: boolean;
}

/** Spelt as in the command, so that the journal takes the two for the same choice. */
export function wishesOf(order: RestoreOrder): Wishes {
  const excludes = order.excluded.map((path) => globPattern(globFor(path)));
  return { paths: pathsOf(order), excludes, snapshots: order.snapshots };
}

/** It takes the same files, and goes on where the page has stopped. */
export function commandFor(order: RestoreOrder, { words, force, noSalvage }: Origin): string {
  const { deleted, snapshots, overwrite } = order;
  const hasPrintf = shellOf(process.platform, process.env) === "posix";
  const paths = hasPrintf ? pathsOf(order) : pathsOf(order).map(nearestText);
  // Node passes on no argument that is not UTF-8. The shell's own printf has neither limit.
  const isPiped =
    hasPrintf && (paths.length > MOST_PATH_FLAGS || !paths.every((path) => isUtf8(bytesOf(path))));
  const switches = { deleted, snapshots, overwrite, force, "no-salvage": noSalvage };
  const flags = [
    ...Object.entries(switches).flatMap(([name, isOn]) => (isOn ? [`--${name}`] : [])),
    ...(isPiped ? ["--files-from=-"] : paths.flatMap((path) => ["--path", toText(path)])),
    ...order.excluded.flatMap((path) => ["--exclude", globFor(path)]),
  ];
  const folder = shellWord(absoluteFolder(order.folder));
  const command = ["btrfs-doctor restore", ...flags.map(shellWord), words, folder].join(" ");
  if (!isPiped) return command;
  const octal = (byte: string): string => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  const list = paths.map((path) => `${path}\0`.replace(/[^\w/. -]/g, octal));
  return `printf '${list.join("")}' | ${command}`;
}

/** The path, or the nearest folder above it that can be typed. */
function nearestText(path: ByteString): ByteString {
  return isUtf8(bytesOf(path))
    ? path
    : nearestText(path.slice(0, path.lastIndexOf("/") + 1).replace(/(.)\/$/, "$1"));
}

/** A glob is text, so it would also leave out names that differ only in bytes which are not UTF-8. */
export async function refuseLookalikes(files: Files, order: RestoreOrder): Promise<void> {
  const blurred = order.excluded.filter((path) => toText(path).includes("\ufffd"));
  if (blurred.length === 0) return;
  const { namespace } = await files.source(order.deleted);
  const chosen = new Selection({ paths: order.paths });
  const excluded = new Selection({ paths: order.excluded });
  const isTicked = ({ path }: Entry): boolean =>
    chosen.choose(path, false) === "take" && excluded.choose(path, false) !== "take";
  for (const path of blurred) {
    const other = entriesReadAs(namespace, toText(path)).find(isTicked);
    if (!other) continue;
    throw new StartError(
      `leaving out /${shown(path)} would leave out /${shown(other.path)} too, as their names ` +
        "are not UTF-8; take both, or tick only what you want of their folder",
    );
  }
}

function entriesReadAs(namespace: Namespace, text: string): Entry[] {
  let entries = [namespace.root()];
  for (const part of text.split("/")) {
    entries = entries
      .filter(isDirectory)
      .flatMap((folder) =>
        [...namespace.readdir({ ...folder, verdict: new Verdict() })]
          .filter(({ name }) => toText(name) === part)
          .map((member) => namespace.open(folder, member)),
      );
  }
  return entries;
}

function pathsOf({ paths }: RestoreOrder): ByteString[] {
  return paths.includes("") ? [] : paths.map((path) => `/${path}`);
}

function globFor(path: ByteString): string {
  return `/${toText(path).replace(/[*?[\]\\]/g, "\\$&")}`;
}
