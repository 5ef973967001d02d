/** Settles what a restore will take, before anything is written. Reads no file data. */
import type { ByteString } from "../base/byte-string.ts";
import type { Task } from "../base/task.ts";
import { textDigest } from "../base/text-digest.ts";
import type { Inode } from "../files/inode.ts";
import type { Totals } from "../files/names/census.ts";
import { withNearMatches, type Miss } from "./choice/near-matches.ts";
import { respell } from "./choice/path-list.ts";
import { Selection, type Chooser, type Criteria } from "./choice/selection.ts";
import type { Source } from "./source.ts";
import { Walk } from "./walk.ts";

export interface Wishes extends Criteria {
  /** Without it, a snapshot comes only if one of `paths` leads into it. */
  readonly snapshots?: boolean;
  readonly onlyDeleted?: boolean;
}

/** What a run sets out to take, in a form that a later one can compare with its own. */
export interface Scope {
  readonly source: string;
  /** Empty for everything, else a digest of the paths and patterns. */
  readonly choice: string;
  /** Whether any snapshot is among it. */
  readonly snapshots: boolean;
  readonly deleted: boolean;
}

/** What a walk came to. */
interface Count extends Totals {
  hasSnapshots: boolean;
  /** The first of the folders that were chosen themselves, and hold no other. */
  folder?: ByteString;
  lacksNames?: boolean;
}

export interface RestorePlan {
  readonly source: Source;
  readonly scope: Scope;
  /** False if only some paths were chosen. */
  readonly isEverything: boolean;
  /** An estimate. */
  readonly totals: Totals;
  /** Those of the wished paths that match nothing. */
  readonly misses: readonly Miss[];
  /** Set if there was a choice and no file matches it, with a folder that does, if there is one. */
  readonly noFile: { readonly folder: ByteString | undefined } | undefined;
  walk(): Walk;
}

export async function planRestore(
  source: Source,
  wishes: Wishes,
  task: Task,
): Promise<RestorePlan> {
  const { snapshots = false, onlyDeleted } = wishes;
  const walkOf = (selection: Chooser): Walk =>
    new Walk(source.namespace, { selection, snapshots, onlyDeleted });
  let selection = new Selection(wishes);
  task.begin("Finding files", 0, "items");
  let totals =
    selection.isEverything && source.namespace.isWhole && !source.namespace.deleted
      ? await totalsOfAll(source, snapshots)
      : await totalsOf(walkOf(selection), task);

  // A path is taken as it stands if it can be, and only then as it was likely meant.
  const missed = new Set(selection.unmatched().map(({ path }) => path));
  if ([...missed].some((path) => respell(path) !== path)) {
    const paths = [...selection.paths].map((path) => (missed.has(path) ? respell(path) : path));
    selection = new Selection({ ...wishes, paths });
    totals = await totalsOf(walkOf(selection), task);
  }
  const misses = await withNearMatches(selection.unmatched(), walkOf, task);
  const isEverything = selection.isEverything && !onlyDeleted;
  const scope = {
    source: source.identity,
    choice: isEverything ? "" : digestOfWishes(wishes),
    snapshots: totals.hasSnapshots,
    deleted: source.namespace.deleted !== undefined,
  };
  // Where names are lost, the restore itself says why it found none.
  const isInVain = !isEverything && totals.files === 0 && !totals.lacksNames;
  const noFile = isInVain ? { folder: totals.folder } : undefined;
  return { source, scope, isEverything, totals, misses, noFile, walk: () => walkOf(selection) };
}

/** Whether a run of one scope comes to every file that one of the other does. */
export function covers(one: Scope, other: Scope): boolean {
  return (
    one.source === other.source &&
    (one.choice === "" || one.choice === other.choice) &&
    one.snapshots >= other.snapshots &&
    one.deleted >= other.deleted
  );
}

function digestOfWishes({ paths = [], excludes = [], pattern, onlyDeleted }: Wishes): string {
  const text = JSON.stringify([
    paths,
    excludes.map(String),
    String(pattern?.identity),
    !!onlyDeleted,
  ]);
  return String(textDigest(text));
}

/** What a file takes without its holes. */
export function storedBytes({ size, attributes }: Inode): number {
  return Math.min(size, attributes?.nbytes ?? size);
}

async function totalsOfAll({ files }: Source, snapshots: boolean): Promise<Count> {
  const sum: Count = { files: 0, folders: -1, bytes: 0, hasSnapshots: false };
  for (const id of files.subvolumeIds) {
    const subvolume = files.subvolume(id)!;
    if (subvolume.isSnapshot && !snapshots) continue;
    const totals = await subvolume.totals();
    sum.hasSnapshots ||= subvolume.isSnapshot;
    sum.files += totals.files;
    sum.folders += totals.folders;
    sum.bytes += totals.bytes;
  }
  return sum;
}

async function totalsOf(walk: Walk, task: Task): Promise<Count> {
  const sum: Count = { files: 0, folders: -1, bytes: 0, hasSnapshots: false };
  for (const step of walk.steps()) {
    if (step.kind === "leave") {
      const { path, subvolume, verdict } = step.entry;
      sum.folders++;
      sum.folder ??= path || undefined;
      sum.hasSnapshots ||= subvolume.isSnapshot;
      sum.lacksNames ||= verdict.caveats.some(({ cause }) => cause === "names-lost");
    }
    if (step.kind === "file") {
      const { inode } = step.entry;
      sum.files++;
      sum.bytes += Math.ceil(storedBytes(inode) / (inode.attributes?.links || 1));
      task.advance(1);
    }
    if (task.due) await task.pause();
  }
  return sum;
}
