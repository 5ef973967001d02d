/**
 * DIR_ITEM, DIR_INDEX and INODE_REF outvote each other. Every record of a disputed name is taken
 * out, and each name that the witnesses bear out is put back whole.
 */
import { flawOfName } from "../../checker/rules/names.ts";
import { lookUpName } from "../../files/path-lookup.ts";
import { hear, surveyNames, type NameRecords } from "../../fsck/inodes/name-disputes.ts";
import { FileType, FIRST_DIR_INDEX, MAX_NAME_LENGTH } from "../../ondisk/file-items.ts";
import { isSubvolumeId, keysOf, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import { readRange } from "../../volume/tree.ts";
import { isInodeId } from "./item-values.ts";
import { guessType } from "./new-inodes.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";

const WITNESSES = ["items", "indexes", "refs"] as const;
const FIELDS = ["directory", "name", "target"] as const;
/** Bounds the comparisons where thousands of names of one inode are in dispute. */
const MOST_RIVALS = 64;

/** `discredited` are records that the tree-checker rejected, and that are out of the tree already. */
export async function fixNames(
  subvolume: SubvolumeFix,
  discredited: readonly Link[],
): Promise<void> {
  const { disputes } = await surveyNames(subvolume.tree, subvolume.context, subvolume.scope.task);
  const statements = new Map<string, NameRecords>();
  for (const link of disputes.flatMap(recordsOf)) {
    subvolume.names.remove(link);
    hear(statements, link);
  }
  for (const link of discredited) hear(statements, link);

  const vote = new Vote(subvolume, new Set(discredited));
  const winners = vote.withoutEchoes([...statements.values()]);
  const parents = new Set(winners.map(({ directory }) => directory));
  // Those that know their index go first, so that no other takes it.
  const knowsIndex = (name: NameRecords): number => Number(indexesOf(name).length > 0);
  for (const name of winners.toSorted((a, b) => knowsIndex(b) - knowsIndex(a))) {
    settle(subvolume, name, parents);
  }
}

function recordsOf({ items, indexes, refs }: NameRecords): Link[] {
  return [...indexes, ...items, ...refs];
}

class Vote {
  constructor(
    private readonly subvolume: SubvolumeFix,
    private readonly discredited: ReadonlySet<Link>,
  ) {}

  /**
   * One wrong field splits a name in two. The weaker half is an echo: it has just the records that
   * the stronger lacks, and differs from it in that field alone.
   */
  withoutEchoes(statements: readonly NameRecords[]): NameRecords[] {
    const weighed = statements.map((each) => ({ each, weight: this.weigh(each) }));
    const stronger = new Map<string, NameRecords[]>();
    const winners = [];
    for (const { each } of weighed.sort((a, b) => b.weight - a.weight)) {
      const likenesses = FIELDS.map((field) => likenessWithout(field, each));
      const original = likenesses
        .flatMap((likeness) => stronger.get(likeness) ?? [])
        .find((other) => fillsIn(each, other));
      if (original) {
        for (const witness of WITNESSES) original[witness].push(...each[witness]);
        continue;
      }
      winners.push(each);
      for (const likeness of likenesses) {
        const peers = stronger.get(likeness) ?? [];
        if (peers.length < MOST_RIVALS) stronger.set(likeness, [...peers, each]);
      }
    }
    return winners;
  }

  private weigh(records: NameRecords): number {
    const { subvolume, discredited } = this;
    const { directory, target, isSubvolume } = records;
    const votes = WITNESSES.map((witness) => records[witness])
      .filter((links) => links.length > 0)
      .map((links) => (links.every((link) => discredited.has(link)) ? 1 : 2));
    const isReal = isSubvolume
      ? this.rootRefAgrees(records)
      : isInodeId(target) && subvolume.inode(target);
    const isInDirectory = isInodeId(directory) && subvolume.typeOf(directory) === FileType.DIR;
    // A DIR_ITEM that the tree-checker passed has its hash to vouch for the name.
    const hasHash = records.items.some((link) => !discredited.has(link));
    return (
      votes.reduce((sum, vote) => sum + vote, 0) +
      (isReal ? 1 : 0) +
      (isInDirectory ? 1 : 0) +
      (hasHash ? 0.5 : 0)
    );
  }

  private rootRefAgrees({ directory, name, target }: NameRecords): boolean {
    const rootTree = this.subvolume.scope.plan.tree(TreeId.ROOT);
    return readRange(rootTree, keysOf(target, KeyType.ROOT_BACKREF))
      .readable.flatMap(linksIn)
      .some((link) => link.directory === directory && link.name.equals(name));
  }
}

function likenessWithout(
  field: (typeof FIELDS)[number],
  { directory, name, target }: NameRecords,
): string {
  const values = { directory, target, name: name.toString("latin1"), [field]: "" };
  return `${field} ${values.directory} ${values.target} ${values.name}`;
}

function fillsIn(echo: NameRecords, original: NameRecords): boolean {
  if (WITNESSES.some((witness) => echo[witness].length > 0 && original[witness].length > 0)) {
    return false;
  }
  // Hard links share a directory and a target too, but no two names share an index.
  const [a, b] = [echo, original].map(indexesOf) as [number[], number[]];
  return a.length === 0 || b.length === 0 || a.some((index) => b.includes(index));
}

/** Those that can be right, the lowest first: a flipped bit mostly makes an index far too large. */
function indexesOf({ indexes, refs }: NameRecords): number[] {
  return [...indexes, ...refs]
    .map(({ index }) => index!)
    .filter((index) => Number.isSafeInteger(index) && index >= FIRST_DIR_INDEX)
    .sort((a, b) => a - b);
}

/** Puts a name back, unless the rest of the subvolume speaks against it. */
function settle(subvolume: SubvolumeFix, records: NameRecords, parents: ReadonlySet<number>): void {
  const { directory, target, isSubvolume } = records;
  const name = legalName(records);
  const [first] = recordsOf(records);
  const isPossible =
    isInodeId(directory) && (isSubvolume ? isSubvolumeId(target) : isInodeId(target));
  if (!isPossible || (!isSubvolume && target === ObjectId.FIRST_FREE)) {
    return subvolume.scope.plan.fix("remove a record of a name that leads nowhere");
  }
  const inode = isSubvolume ? directory : target;
  if (!isSubvolume) {
    subvolume.scope.plan.paths.hint(subvolume.id, { ...first!, directory, name, target });
  }
  if (!isSubvolume && !subvolume.has(target) && !parents.has(target)) {
    return subvolume.lose("files of which only the name is left", target);
  }
  if (
    lookUpName(subvolume.tree, directory, name)?.target === target ||
    isStale(subvolume, records)
  ) {
    return subvolume.fix("remove a surplus record of a name", inode);
  }

  const type = isSubvolume ? FileType.DIR : settleType(subvolume, records);
  const locationType = isSubvolume ? KeyType.ROOT_ITEM : KeyType.INODE_ITEM;
  const source = (records.refs[0] ?? first!).source;
  const indexes = indexesOf(records);
  const index = indexes.find((each) => subvolume.isIndexFree(directory, each));
  const placed = subvolume.putName(
    { source, directory, name, target, locationType, index, fileType: type },
    type,
  );
  if (placed.name.equals(records.name)) subvolume.fix("make the records of a name agree", inode);
  else subvolume.lose("names that are illegal or taken; these files are renamed", inode);
}

/** A lone record is left over from a removal if its directory is none, or the link count is met without it. */
function isStale(subvolume: SubvolumeFix, records: NameRecords): boolean {
  const { directory, target, isSubvolume } = records;
  if (subvolume.inode(directory)?.nlink === 0 && subvolume.isOrphan(directory)) return true;
  if (WITNESSES.filter((witness) => records[witness].length > 0).length > 1) return false;
  if ((subvolume.typeOf(directory) ?? FileType.DIR) !== FileType.DIR) return true;
  const nlink = isSubvolume ? undefined : subvolume.inode(target)?.nlink;
  if (nlink === 0) return subvolume.isOrphan(target);
  return nlink === subvolume.namesOf(target).length;
}

/** Two directory entries that agree outvote the inode's mode. */
function settleType(subvolume: SubvolumeFix, { target, items, indexes }: NameRecords): number {
  const stated = [...indexes, ...items]
    .map(({ fileType }) => fileType!)
    .filter((type) => type >= FileType.FILE && type <= FileType.SYMLINK);
  const own = subvolume.typeOf(target);
  if (own === undefined) {
    if (stated[0]) subvolume.statedTypes.set(target, stated[0]);
    return guessType(subvolume, target);
  }
  const [type, second] = stated;
  if (type === own || type === undefined || type !== second) return own;
  subvolume.setType(target, type);
  subvolume.fix("give an inode the type that its directory entries state", target);
  return type;
}

function legalName({ name, target }: NameRecords): Buffer {
  if (name.length === 0) return Buffer.from(String(target));
  const short = name.subarray(0, MAX_NAME_LENGTH);
  if (!flawOfName(short, 0, short.length)) return short;
  return Buffer.from(short.toString("latin1").replace(/[/\0]|^\.(?=\.?$)/g, "_"), "latin1");
}
