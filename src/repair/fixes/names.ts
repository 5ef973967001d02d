/**
 * Writes the outcome of the vote that readers take on disputed names. Every record of such a name
 * is taken out, and each winner is put back whole.
 */
import { flawOfName } from "../../checker/rules/names.ts";
import { entryIn, linksAt } from "../../files/log/name-edits.ts";
import {
  ask,
  isSubvolumeLink,
  standsApart,
  statementsIn,
  witnessOf,
  type Statement,
} from "../../files/names/statements.ts";
import { indexesOf, voteOnNames, type NameClaim } from "../../files/names/vote.ts";
import { surveyNames, type NameRecords } from "../../fsck/inodes/name-disputes.ts";
import { FileType, MAX_NAME_LENGTH, modeOfFileType } from "../../ondisk/file-items.ts";
import { isSubvolumeId, key, keysOf, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import { entryKey, isSameName, linksIn, type Link } from "../../ondisk/links.ts";
import { PROVEN, type Tree } from "../../volume/tree.ts";
import { isInodeId } from "./item-values.ts";
import { guessType } from "./new-inodes.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";

/** `discredited` are records that the tree-checker rejected, and that are out of the tree already. */
export async function fixNames(
  subvolume: SubvolumeFix,
  discredited: readonly Link[],
): Promise<void> {
  const { tree, context, scope } = subvolume;
  const { disputes } = await surveyNames(tree, context, scope.task);
  const links = disputes.flatMap(({ items, indexes, refs }) => [...indexes, ...items, ...refs]);
  const statements = [
    ...links.map((link) => withTrust(tree, link)),
    ...discredited.map((link) => ({ link, doubt: undefined, suspect: true })),
    ...disputes.flatMap((dispute) => rivalsOf(subvolume, dispute)),
    ...disputes.flatMap((dispute) => rootReferencesTo(subvolume, dispute)),
  ];
  const { winners, outdated } = voteOnNames(tree, statements, (link) => subvolume.isHome(link));
  const heard = [...winners, ...outdated].flatMap((claim) => claim.statements);
  for (const { link } of new Set([...statements, ...heard])) subvolume.names.remove(link);

  for (const { link } of outdated) {
    subvolume.fix("remove a name that only an older leaf still has", link.directory);
  }
  const kept = new Set(heard);
  for (const { link } of statements.filter((each) => !kept.has(each))) {
    subvolume.fix("remove a surplus record of a name", inodeOf(link));
  }
  const nested = scope.plan.tree(TreeId.ROOT).editableIn(keysOf(subvolume.id, KeyType.ROOT_REF));
  const held = [...winners.map(({ link }) => link), ...nested.flatMap(linksIn)];
  const parents = new Set(held.map(({ directory }) => directory));
  // Those that know their index go first, so that no other takes it.
  const knowsIndex = (claim: NameClaim): number => Number(indexesOf(claim).length > 0);
  for (const claim of winners.toSorted((a, b) => knowsIndex(b) - knowsIndex(a))) {
    settle(subvolume, claim, parents);
  }
}

function withTrust(tree: Tree, link: Link): Statement {
  const statement = { ...PROVEN, link };
  const found = ask(tree, witnessOf(statement), link);
  return typeof found === "object" ? { ...found, link } : statement;
}

/** A stand-in may have all three records of a name that has gone to another file, or of a directory that has moved. */
function rivalsOf(subvolume: SubvolumeFix, dispute: NameRecords): Statement[] {
  const { tree } = subvolume;
  const { name, target, isSubvolume } = dispute;
  if (!isInodeId(dispute.directory)) return [];
  const isDirectory =
    !isSubvolume && isInodeId(target) && subvolume.typeOf(target) === FileType.DIR;
  const references = isDirectory ? subvolume.namesOf(target) : [];
  const others = linksAt(tree, entryKey(dispute)).filter((link) => link.name.equals(name));
  return [...others.filter((link) => link.target !== target), ...references]
    .map((link) => withTrust(tree, link))
    .filter(({ doubt }) => standsApart(tree, doubt));
}

function rootReferencesTo({ scope, id }: SubvolumeFix, dispute: NameRecords): Statement[] {
  if (!dispute.isSubvolume || !isSubvolumeId(dispute.target)) return [];
  const item = scope.plan.tree(TreeId.ROOT).editable(key(dispute.target, KeyType.ROOT_BACKREF, id));
  return (item ? statementsIn(item, item) : []).filter(({ link }) => isSameName(link, dispute));
}

/** Puts a name back, unless the rest of the subvolume speaks against it. */
function settle(subvolume: SubvolumeFix, claim: NameClaim, parents: ReadonlySet<number>): void {
  const { directory, target } = claim.link;
  const isSubvolume = isSubvolumeLink(claim.link);
  const name = legalName(claim.link);
  const isPossible =
    isInodeId(directory) && (isSubvolume ? isSubvolumeId(target) : isInodeId(target));
  if (!isPossible || (!isSubvolume && target === ObjectId.FIRST_FREE)) {
    return subvolume.scope.plan.fix("remove a record of a name that leads nowhere");
  }
  const inode = inodeOf(claim.link);
  if (!isSubvolume) subvolume.scope.plan.paths.hint(subvolume.id, claim.link);
  if (!isSubvolume && !subvolume.has(target) && !parents.has(target)) {
    return subvolume.scope.plan.fix("remove a record of a name that leads nowhere");
  }
  const isUnlinked = subvolume.inode(directory)?.nlink === 0 && subvolume.isOrphan(directory);
  if (isUnlinked || entryIn(subvolume.tree, directory, name)?.target === target) {
    return subvolume.fix("remove a surplus record of a name", inode);
  }

  const type = isSubvolume ? FileType.DIR : settleType(subvolume, claim);
  const locationType = isSubvolume ? KeyType.ROOT_ITEM : KeyType.INODE_ITEM;
  const { source } =
    claim.statements.find((each) => witnessOf(each) === "reference")?.link ?? claim.link;
  const index = indexesOf(claim).find((each) => subvolume.isIndexFree(directory, each));
  const placed = subvolume.putName(
    { source, directory, name, target, locationType, index, fileType: type },
    type,
  );
  if (placed.name.equals(claim.link.name)) subvolume.fix("make the records of a name agree", inode);
  else subvolume.fix("replace a name that is illegal or taken", inode);
}

/** The file that the plan names for it. */
function inodeOf(link: Link): number {
  return isSubvolumeLink(link) ? link.directory : link.target;
}

/** An inode item has its right mode by now. One that is lost will be made with the entries' type. */
function settleType(subvolume: SubvolumeFix, { link: { target }, statements }: NameClaim): number {
  const own = subvolume.typeOf(target);
  if (own !== undefined) return own;
  const stated = statements
    .map(({ link }) => link.fileType)
    .find((type) => type && modeOfFileType(type));
  if (stated) subvolume.statedTypes.set(target, stated);
  return guessType(subvolume, target);
}

function legalName({ name, target }: Link): Buffer {
  if (name.length === 0) return Buffer.from(String(target));
  const short = name.subarray(0, MAX_NAME_LENGTH);
  if (!flawOfName(short, 0, short.length)) return short;
  return Buffer.from(short.toString("latin1").replace(/[/\0]|^\.(?=\.?$)/g, "_"), "latin1");
}
