/** From a sum of names that is not zero to the names that are wrong. */
import type { Task } from "../../base/task.ts";
import { problem, type Problem } from "../../checker/catalogue.ts";
import {
  dirEntries,
  dirEntry,
  FileType,
  fileTypeOfMode,
  inodeItem,
} from "../../ondisk/file-items.ts";
import { key, KeyType, ObjectId } from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { ABSENT, lookUp, type Tree } from "../../volume/tree.ts";
import { Ledger } from "../fingerprint.ts";
import { isRootDirRef, Summary, type InodeContext } from "./summary.ts";

const BUCKET_BITS = 20;

/** All that is said about one name of one target in one directory. */
export interface NameRecords {
  readonly directory: number;
  readonly name: Buffer;
  readonly target: number;
  readonly isSubvolume: boolean;
  readonly items: Link[];
  readonly indexes: Link[];
  readonly refs: Link[];
}

export interface Dispute extends NameRecords {
  readonly problem: Problem;
}

export function nameLedger(): Ledger {
  return new Ledger(BUCKET_BITS);
}

/** Reads a subvolume twice: to find the targets whose facts do not cancel, and for their names. */
export async function surveyNames(
  tree: Tree,
  context: InodeContext,
  task: Task,
): Promise<{ summary: Summary; disputes: Dispute[] }> {
  const ledger = nameLedger();
  const open = new Summary(context, ledger);
  await scan(tree, task, (item) => open.feed(item));
  const summary = open.finished();
  return { summary, disputes: ledger.isBalanced ? [] : await disputesIn(tree, ledger, task) };
}

/** The second of those passes, for a ledger that holds the subvolume's facts. */
export async function disputesIn(tree: Tree, ledger: Ledger, task: Task): Promise<Dispute[]> {
  const statements = new Map<string, NameRecords>();
  await scan(tree, task, (item) => {
    if (!namesSuspect(item, ledger)) return;
    for (const link of linksIn(item)) if (ledger.isSuspect(link.target)) hear(statements, link);
  });
  const disputes = [];
  for (const records of statements.values()) {
    const found = judge(records, tree);
    if (found) disputes.push({ ...records, problem: found });
  }
  return disputes;
}

async function scan(tree: Tree, task: Task, use: (item: ItemView) => void): Promise<void> {
  for (const cursor = tree.items(); cursor.next();) {
    use(cursor.item);
    if (cursor.item.slot === 0 && task.due) await task.pause();
  }
}

function namesSuspect({ type, objectid, view, at, end }: ItemView, ledger: Ledger): boolean {
  if (type === KeyType.INODE_REF || type === KeyType.INODE_EXTREF) {
    return ledger.isSuspect(objectid);
  }
  if (type !== KeyType.DIR_ITEM && type !== KeyType.DIR_INDEX) return false;
  for (let entry = at; entry < end; entry = dirEntries.next(view, entry)) {
    if (ledger.isSuspect(dirEntry.location.objectid.signed(view, entry))) return true;
  }
  return false;
}

/** Adds a record to the records of its name. */
function hear(statements: Map<string, NameRecords>, link: Link): void {
  const { directory, name, target, source } = link;
  const isSubvolume = link.locationType === KeyType.ROOT_ITEM;
  const identity = `${directory} ${target} ${isSubvolume} ${name.toString("latin1")}`;
  let records = statements.get(identity);
  if (!records) {
    records = { directory, name, target, isSubvolume, items: [], indexes: [], refs: [] };
    statements.set(identity, records);
  }
  if (source === KeyType.DIR_ITEM) records.items.push(link);
  else if (source === KeyType.DIR_INDEX) records.indexes.push(link);
  else records.refs.push(link);
}

function judge(records: NameRecords, tree: Tree): Problem | undefined {
  const { directory, name, target, isSubvolume, items, indexes, refs } = records;
  const [index] = indexes;
  const [ref] = refs;
  if (ref && isRootDirRef(target, directory, ref.index)) return undefined;
  if (!ref && items.length === 0 && isUnlinked(tree, directory)) return undefined;
  const place = { inode: isSubvolume ? directory : target };
  const lookup = isSubvolume ? ABSENT : lookUp(tree, key(target, KeyType.INODE_ITEM, 0));
  const inode = lookup.state === "found" ? lookup.value : undefined;
  if (!isSubvolume && !inode && !ref) {
    return problem("name-dangling", { name, directory, target }, place);
  }

  const statements = {
    DIR_ITEM: items,
    DIR_INDEX: indexes,
    ...(!isSubvolume && { INODE_REF: refs }),
  };
  const missing = Object.entries(statements).filter(([, links]) => links.length === 0);
  if (missing.length > 0) {
    const lacks = missing.map(([type]) => type).join(" and ");
    return problem("name-incomplete", { name, directory, lacks }, place);
  }
  if (Object.values(statements).some((links) => links.length > 1)) {
    return problem("name-duplicate", { name, directory }, place);
  }
  if (ref && ref.index !== index!.index) {
    return problem(
      "name-index",
      { name, directory, found: ref.index!, expected: index!.index! },
      place,
    );
  }

  const ofInode = inode && fileTypeOfMode(inodeItem.mode.get(inode.view, inode.at));
  const expected = isSubvolume ? FileType.DIR : (ofInode ?? index!.fileType!);
  const found = [...items, ...indexes].find((link) => link.fileType !== expected)?.fileType;
  if (found === undefined) return undefined;
  return problem("name-type", { name, directory, found, expected }, place);
}

/** The kernel removes DIR_INDEX items late, so a deleted directory may still hold some. */
function isUnlinked(tree: Tree, directory: number): boolean {
  return lookUp(tree, key(ObjectId.ORPHAN, KeyType.ORPHAN_ITEM, directory)).state === "found";
}
