/** Where nothing else leaves the filesystem clean, a few doubtful files are given up, by name. */
import { addTo } from "../base/collections.ts";
import { kindOf } from "../checker/catalogue.ts";
import { NameEdits } from "../files/log/name-edits.ts";
import type { Diagnosis } from "../fsck/diagnose.ts";
import { FileSet } from "../fsck/findings.ts";
import { key, keysOf, KeyType, ObjectId } from "../ondisk/key.ts";
import { linksIn, type Link } from "../ondisk/links.ts";
import { isProven, readRange } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import type { FileId, Plan } from "./plan.ts";
import { faultsOf } from "./proposal.ts";

/** Past both of these, the user is better served by a restore. */
const FEW_FILES = 32;
const FEW_SHARE = 0.01;

export class LastResort {
  private readonly givenUp = new FileSet();

  /** Both are of the filesystem before the repair. */
  constructor(
    private readonly volume: Volume,
    private readonly diagnosis: Diagnosis,
  ) {}

  /** Removes the most doubtful of the files that stand in the way. False if none may go. */
  giveUp(plan: Plan, concerned: readonly FileId[]): boolean {
    const { givenUp, diagnosis } = this;
    const candidates = new FileSet(
      concerned.filter((file) => file.inode > ObjectId.FIRST_FREE && !givenUp.has(file)),
    );
    const salvaged = [...candidates].filter((file) => this.restsOnSalvage(file));
    const files =
      salvaged.length > 0 ? salvaged : [...candidates].filter((file) => this.isFaulty(file));
    const most = Math.max(FEW_FILES, FEW_SHARE * diagnosis.inodeCount);
    if (files.length === 0 || givenUp.size + files.length > most) return false;

    const bySubvolume = new Map<number, number[]>();
    for (const file of files) {
      givenUp.add(file);
      addTo(bySubvolume, file.subvolume, file.inode);
    }
    for (const [subvolume, inodes] of bySubvolume) removeInodes(plan, subvolume, new Set(inodes));
    plan.loseAll(
      "damaged files that no fix could mend; a restore gives what is left of them",
      files,
    );
    return true;
  }

  /** So does a file of which the filesystem had no item, and that a fix made from other records. */
  private restsOnSalvage({ subvolume, inode }: FileId): boolean {
    const tree = this.volume.tree(subvolume);
    if (!tree) return true;
    const { readable, gaps, rangeDoubt } = readRange(tree, keysOf(inode));
    return readable.length === 0 || gaps.length > 0 || !!rangeDoubt || !readable.every(isProven);
  }

  private isFaulty(file: FileId): boolean {
    return faultsOf(this.diagnosis).some(
      ({ problem, files }) =>
        kindOf(problem).remedy === "repair" && problem.id !== "device-stale" && files.has(file),
    );
  }
}

/** With every entry that names them. The next round sets sizes right, and finds orphans a home. */
function removeInodes(plan: Plan, subvolume: number, inodes: ReadonlySet<number>): void {
  const tree = plan.tree(subvolume);
  const entries: Link[] = [];
  for (const cursor = tree.items(); cursor.next();) {
    const { item } = cursor;
    if (item.type !== KeyType.DIR_ITEM && item.type !== KeyType.DIR_INDEX) continue;
    for (const link of linksIn(item)) {
      if (link.locationType !== KeyType.ROOT_ITEM && inodes.has(link.target)) entries.push(link);
    }
  }
  const names = new NameEdits(tree, plan.volume.superblock);
  for (const link of entries) names.remove(link);
  for (const inode of inodes) {
    for (const item of tree.editableIn(keysOf(inode))) tree.remove(item.key());
    tree.remove(key(ObjectId.ORPHAN, KeyType.ORPHAN_ITEM, inode));
  }
}
