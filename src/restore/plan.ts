/** Settles what a restore will take, before anything is written. Reads no file data. */
import type { Task } from "../base/task.ts";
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

export interface RestorePlan {
  readonly source: Source;
  readonly snapshots: boolean;
  /** False if only some paths were chosen. */
  readonly isEverything: boolean;
  /** An estimate. */
  readonly totals: Totals;
  /** Those of the wished paths that match nothing. */
  readonly misses: readonly Miss[];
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
  return { source, snapshots, isEverything, totals, misses, walk: () => walkOf(selection) };
}

/** What a file takes without its holes. */
export function storedBytes({ size, attributes }: Inode): number {
  return Math.min(size, attributes?.nbytes ?? size);
}

async function totalsOfAll({ files }: Source, snapshots: boolean): Promise<Totals> {
  const sum = { files: 0, folders: -1, bytes: 0 };
  for (const id of files.subvolumeIds) {
    const subvolume = files.subvolume(id)!;
    if (subvolume.isSnapshot && !snapshots) continue;
    const totals = await subvolume.totals();
    sum.files += totals.files;
    sum.folders += totals.folders;
    sum.bytes += totals.bytes;
  }
  return sum;
}

async function totalsOf(walk: Walk, task: Task): Promise<Totals> {
  const sum = { files: 0, folders: -1, bytes: 0 };
  for (const step of walk.steps()) {
    if (step.kind === "enter") sum.folders++;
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
