/**
 * What a plan does to the user's files, measured as the difference between the namespace before it
 * and the namespace after it.
 */
import { bufferOf } from "../base/bytes.ts";
import type { Task } from "../base/task.ts";
import { differenceOf, type InodeDifference } from "../files/difference.ts";
import { FileSystem } from "../files/file-system.ts";
import { InodePaths, type NamedFile } from "../files/inode-paths.ts";
import { replayLog } from "../files/log/replay.ts";
import type { PlacedName } from "../files/names/directory.ts";
import { LOST_AND_FOUND, Namespace } from "../files/namespace.ts";
import { ROOT_DIR_INODE, type OpenFile, type Subvolume } from "../files/subvolume.ts";
import { caveatOf, type Cause, type Caveat } from "../files/verdict.ts";
import type { Finding } from "../fsck/findings.ts";
import { FileType } from "../ondisk/file-items.ts";
import { TreeId } from "../ondisk/key.ts";
import { isSameName } from "../ondisk/links.ts";
import { symlinkTarget } from "../restore/symlink-target.ts";
import type { Volume } from "../volume/volume.ts";
import type { FileId, Plan } from "./plan.ts";

/** Damage that readers are told of, and that a repaired filesystem no longer shows. */
const HIDDEN_LOSSES: Partial<Record<Cause, string>> = {
  "extents-lost": "parts of these files, which will read as zeros",
  "space-reused": "parts of these files, which will read as zeros",
  "names-lost": "entries that these directories may have had",
  "inode-lost": "the owner, permissions, times and exact size of these files",
  "xattrs-lost": "extended attributes that these files may have had",
};

/** Lists the cost in the plan. Gives the files that were proven, and would not stay as they are. */
export async function measureCost(
  plan: Plan,
  before: Volume,
  after: Volume,
  task: Task,
): Promise<FileId[]> {
  const [old, now] = [before, after].map(
    (volume) => new Namespace(new FileSystem(volume, task, replayLog(volume))),
  ) as [Namespace, Namespace];
  const cost = new Cost(plan, old, now);
  plan.paths.locate = (file) => cost.pathOf(file);
  task.begin("Comparing the files", 0, "items");
  for (const id of new Set([...old.files.subvolumeIds, ...now.files.subvolumeIds])) {
    const [a, b] = [old.files.subvolume(id), now.files.subvolume(id)];
    cost.ofSubvolume(id, a, b);
    if (!a || !b) continue;
    const versions = [
      { namespace: old, subvolume: a },
      { namespace: now, subvolume: b },
    ] as const;
    for (const difference of differenceOf(...versions)) {
      cost.ofInode(a, b, difference);
      task.advance(1);
      if (task.due) await task.pause();
    }
  }
  cost.listOutdated();
  return cost.harmed;
}

class Cost {
  readonly harmed: FileId[] = [];
  private readonly outdated: FileId[] = [];
  private oldest = Infinity;
  private readonly paths: readonly [before: InodePaths, after: InodePaths];

  constructor(
    private readonly plan: Plan,
    private readonly before: Namespace,
    private readonly after: Namespace,
  ) {
    this.paths = [new InodePaths(before), new InodePaths(after)];
  }

  /** As a restore has it. */
  pathOf(file: NamedFile): Buffer | undefined {
    return this.paths[0].pathOf(file) ?? this.paths[1].pathOf(file);
  }

  listOutdated(): void {
    const state = `they are as of generation ${this.oldest} or later, and will pass for current`;
    const text = `perhaps the latest changes to these files: ${state}`;
    for (const file of this.outdated) this.plan.doubt(text, file);
  }

  ofSubvolume(id: number, before: Subvolume | undefined, after: Subvolume | undefined): void {
    const { plan } = this;
    const file = { subvolume: id, inode: ROOT_DIR_INODE };
    if (!before) return plan.fix("bring back these subvolumes", file);
    const [old, now] = [this.before, this.after].map(({ files }) => files.places.placeOf(id));
    const isInPlace =
      old && now?.parent === old.parent && isSameName(old.statement.link, now.statement.link);
    if (after && (isInPlace || id === TreeId.FS)) {
      if (old?.statement.doubt) this.ofCaveat(file, caveatOf(old.statement.doubt));
      return;
    }
    if (!after) plan.lose("these subvolumes, with all that they hold", file);
    else plan.lose("the places of these subvolumes, which are moved or renamed", file);
    const isSure = !before.tree.doubt && !old?.statement.doubt;
    if (isSure && (!after || this.before.files.isListed(id))) this.harmed.push(file);
  }

  ofInode(old: Subvolume, now: Subvolume, difference: InodeDifference): void {
    const { plan } = this;
    const { inode, before, after, removedNames, addedNames, hasSameContent } = difference;
    const file = { subvolume: old.id, inode };
    const [name] = removedNames;
    const named: NamedFile = { ...file, name };
    const isAdopted = addedNames.some(({ directory }) => isLostAndFound(now, directory));

    if (!before) {
      if (after && !isLostAndFound(now, inode)) plan.fix("bring back these files", file);
      else if (!after && name) plan.lose("files of which only the name is left", named);
      return;
    }
    // What awaits deletion is no file of the user's.
    if (before.inode.attributes?.links === 0 && !name && addedNames.length === 0) return;

    const isDirectory = before.inode.type === FileType.DIR;
    const isHome = ({ directory, child }: PlacedName): boolean =>
      isDirectory && old.reach().isHome(directory, child);
    const changes = [];
    if (!after) changes.push("these files, which are removed");
    else {
      if (!hasSameContent && !this.haveSameTarget(before, after)) {
        changes.push("content of these files, which read differently afterwards");
      }
      if (before.inode.attributes && ownershipOf(before) !== ownershipOf(after)) {
        changes.push("the owner, type or permissions that these files have now");
      }
      if (xattrsOf(before) !== xattrsOf(after)) {
        plan.lose("extended attributes, as these files have them now", file);
      }
      if (isAdopted) plan.lose("the places of these files, which go to lost+found", named);
      else if (name && (addedNames.length > 0 || removedNames.some(isHome))) {
        plan.lose("the names of these files, which get others", named);
      } else if (name) plan.lose("these names, of files that keep another", named);
      else if (addedNames.length > 0) plan.fix("give these files a name back", file);
      for (const caveat of before.verdict.caveats) this.ofCaveat(file, caveat);
    }
    for (const text of changes) plan.lose(text, file);
    const losesPath = removedNames.some(
      (each) => !each.child.caveats && (!isDirectory || isHome(each)),
    );
    if ((changes.length > 0 || losesPath) && this.isProven(before)) this.harmed.push(file);
  }

  private ofCaveat(file: FileId, { cause, message, asOf }: Caveat): void {
    const loss = HIDDEN_LOSSES[cause];
    if (loss) this.plan.lose(loss, file);
    else if (asOf !== undefined) {
      this.outdated.push(file);
      this.oldest = Math.min(this.oldest, asOf);
    } else if (cause === "guess" || cause === "older-generation") {
      this.plan.doubt(
        `certainty about these files, which will pass for sound although ${message}`,
        file,
      );
    }
  }

  private haveSameTarget(before: OpenFile, after: OpenFile): boolean {
    if ([before, after].some(({ inode }) => inode.type !== FileType.SYMLINK)) return false;
    const now = symlinkTarget(this.after.content, after);
    return now !== undefined && symlinkTarget(this.before.content, before)?.equals(now) === true;
  }

  /** Its data is read, since a file whose checksums fail may well be pointed elsewhere. */
  private isProven(file: OpenFile): boolean {
    // Readers spare themselves the salvage of the extent tree.
    if (file.subvolume.corrector?.isDisowned(file.inode.number)) return false;
    const address = { subvolume: file.subvolume.id, inode: file.inode.number };
    const isMisfit = ({ problem, files }: Finding): boolean =>
      problem.id === "symlink-not-inline" && files.has(address);
    if (this.plan.findings.some(isMisfit)) return false;
    const isClean = (): boolean => !file.verdict.showsDamage;
    const pieces = file.inode.size > 0 ? this.before.content.pieces(file) : [].values();
    while (isClean() && !pieces.next().done);
    return isClean();
  }
}

function isLostAndFound(subvolume: Subvolume, directory: number): boolean {
  const found = subvolume.child(ROOT_DIR_INODE, LOST_AND_FOUND);
  return found.state === "found" && found.value.target === directory;
}

function ownershipOf({ inode: { type, attributes } }: OpenFile): string {
  return [type, attributes?.uid, attributes?.gid, attributes?.permissions].join();
}

function xattrsOf({ inode }: OpenFile): string {
  return inode.xattrs
    .map(({ name, value }) => `${name}=${bufferOf(value).toString("hex")}`)
    .sort()
    .join();
}
