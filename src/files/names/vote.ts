/**
 * Where the records of names disagree, they outvote each other. A reader lists the winners, and a
 * repair writes them.
 */
import { addTo } from "../../base/collections.ts";
import { remembered } from "../../base/once.ts";
import { FileType, fileTypeOfMode, FIRST_DIR_INDEX, inodeItem } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType, ObjectId } from "../../ondisk/key.ts";
import { isSameName, linksIn, type Link } from "../../ondisk/links.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import { ABSENT, lookUp, readRange, type Tree } from "../../volume/tree.ts";
import { isInodeNumber } from "../inode-set.ts";
import {
  ask,
  isSubvolumeLink,
  standsApart,
  witnessOf,
  type Statement,
  type Witness,
} from "./statements.ts";

const FIELDS = ["directory", "name", "target"] as const;
/** Bounds the comparisons where thousands of names of one inode are in dispute. */
const MOST_RIVALS = 64;
/** One record of the present outweighs any number from stand-ins, and all that speaks for those. */
const WEIGHT_OF_PRESENT = 16;

/** A name of one target in one directory, with all that is said about it. */
export interface NameClaim {
  /** The best of its records, with the likeliest index that any of them states. */
  link: Link;
  /** Those of its echoes come last. */
  readonly statements: Statement[];
  /** That of its best record. */
  doubt: Doubt | undefined;
  /** Whether it has one record alone, and another is known not to exist. */
  isContested: boolean;
}

export interface Ballot {
  /** The best attested first. Several may have one name, if each has records of the present. */
  readonly winners: NameClaim[];
  /** Names that only stand-ins state, and that the present has done away with. */
  readonly outdated: NameClaim[];
}

/** `isHome` decides between the names that stand-ins give one directory. */
export function voteOnNames(
  tree: Tree,
  statements: Iterable<Statement>,
  isHome: (link: Link) => boolean = () => true,
): Ballot {
  const isPast = (claim: NameClaim): boolean => standsApart(tree, claim.doubt);
  const outdated: NameClaim[] = [];
  const weighed = [];
  for (const claim of claimsOf(statements)) {
    const isDenied = hearOut(tree, claim);
    const isSecond = isPast(claim) && namesDirectory(claim) && !isHome(claim.link);
    if (isDenied && isPast(claim)) outdated.push(claim);
    else weighed.push({ claim, weight: isSecond ? 0 : weigh(tree, claim) });
  }
  const ranked = weighed.sort((a, b) => b.weight - a.weight).map(({ claim }) => claim);

  const winners: NameClaim[] = [];
  const taken = new Set<string>();
  for (const claim of withoutEchoes(ranked)) {
    const { directory, name, target } = claim.link;
    // A directory has one name, and a name one file.
    const posts = [`${directory}/${name.toString("latin1")}`];
    if (namesDirectory(claim)) posts.push(`${target}`);
    if (isPast(claim) && posts.some((post) => taken.has(post))) {
      outdated.push(claim);
    } else if (!claim.isContested || !isLeftOver(tree, claim)) {
      winners.push(claim);
      for (const post of posts) taken.add(post);
    }
  }
  return { winners, outdated };
}

/** The FileType that its entries state, if any does. */
export function typeOf({ statements }: NameClaim): number {
  return statements.find(({ link }) => link.fileType)?.link.fileType ?? FileType.UNKNOWN;
}

/** Those that can be right, the lowest first: a flipped bit mostly makes an index far too large. */
export function indexesOf({ statements }: NameClaim): number[] {
  return statements
    .map(({ link }) => link.index!)
    .filter((index) => Number.isSafeInteger(index) && index >= FIRST_DIR_INDEX)
    .sort((a, b) => a - b);
}

function namesDirectory(claim: NameClaim): boolean {
  return typeOf(claim) === FileType.DIR && !isSubvolumeLink(claim.link);
}

function claimsOf(statements: Iterable<Statement>): Iterable<NameClaim> {
  const claims = new Map<string, NameClaim>();
  for (const statement of statements) {
    const { link } = statement;
    const fact = [link.directory, link.target, isSubvolumeLink(link), link.name.toString("latin1")];
    const blank = (): NameClaim => ({ link, statements: [], doubt: undefined, isContested: false });
    remembered(claims, fact.join(), blank).statements.push(statement);
  }
  return claims.values();
}

/** Asks the witnesses that have not spoken. Says whether any denies the name. */
function hearOut(tree: Tree, claim: NameClaim): boolean {
  const { statements } = claim;
  let isDenied = false;
  // The reference knows the index under which to look.
  for (const witness of ["reference", "item", "index"] as const) {
    if (statements.some((each) => witnessOf(each) === witness)) continue;
    const answer = ask(tree, witness, { ...claim.link, index: indexesOf(claim)[0] });
    if (answer === "denied") isDenied = true;
    else if (answer) statements.push(answer);
  }
  const present = statements.filter(({ doubt }) => !standsApart(tree, doubt));
  const [best] = present.length > 0 ? present : statements;
  claim.link = { ...best!.link, index: best!.link.index ?? indexesOf(claim)[0] };
  claim.doubt = (present.find((each) => witnessOf(each) === "index") ?? best!).doubt;
  claim.isContested = isDenied && witnessesOf(claim).length === 1;
  return isDenied;
}

function witnessesOf(
  { statements }: NameClaim,
  counts: (each: Statement) => boolean = () => true,
): Witness[] {
  return [...new Set(statements.filter(counts).map(witnessOf))];
}

function weigh(tree: Tree, claim: NameClaim): number {
  const { directory, target } = claim.link;
  if (standsApart(tree, claim.doubt)) return witnessesOf(claim).length;
  const sound = witnessesOf(claim, ({ suspect }) => !suspect);
  const isReal = isSubvolumeLink(claim.link) || inodeOf(tree, target) !== undefined;
  const isInDirectory = inodeOf(tree, directory)?.type === FileType.DIR;
  // A DIR_ITEM that the tree-checker passed has its hash to vouch for the name.
  const support = Number(isReal) + Number(isInDirectory) + (sound.includes("item") ? 0.5 : 0);
  return WEIGHT_OF_PRESENT + witnessesOf(claim).length + sound.length + support;
}

/**
 * One wrong field splits a name in two. The weaker half is an echo: it has just the records that
 * the stronger lacks, and differs from it in that field alone.
 */
function withoutEchoes(ranked: readonly NameClaim[]): NameClaim[] {
  const stronger = new Map<string, NameClaim[]>();
  return ranked.filter((claim) => {
    const likenesses = FIELDS.map((field) => likenessWithout(field, claim.link));
    const mayEcho = claim.isContested || claim.statements.every(({ suspect }) => suspect);
    const peers = mayEcho ? likenesses.flatMap((each) => stronger.get(each) ?? []) : [];
    const original = peers.find((other) => fillsIn(claim, other));
    if (original) {
      original.statements.push(...claim.statements);
      return false;
    }
    for (const likeness of likenesses) {
      if ((stronger.get(likeness)?.length ?? 0) < MOST_RIVALS) addTo(stronger, likeness, claim);
    }
    return true;
  });
}

function likenessWithout(field: (typeof FIELDS)[number], link: Link): string {
  const values = { ...link, name: link.name.toString("latin1"), [field]: "" };
  return `${field} ${values.directory} ${values.target} ${values.name}`;
}

function fillsIn(echo: NameClaim, original: NameClaim): boolean {
  const present = witnessesOf(original);
  if (witnessesOf(echo).some((witness) => present.includes(witness))) return false;
  // Hard links share a directory and a target too, but no two names share an index.
  const [a, b] = [indexesOf(echo), indexesOf(original)];
  return a.length === 0 || b.length === 0 || a.some((index) => b.includes(index));
}

/** A lone record is left over from a removal if its directory is none, or the link count is met without it. */
function isLeftOver(tree: Tree, claim: NameClaim): boolean {
  const { link } = claim;
  if (witnessesOf(claim).length > 1) return false;
  if ((inodeOf(tree, link.directory)?.type ?? FileType.DIR) !== FileType.DIR) return true;
  const links = isSubvolumeLink(link) ? undefined : inodeOf(tree, link.target)?.links;
  if (links === undefined) return false;
  const { readable } = readRange(
    tree,
    keysOf(link.target, KeyType.INODE_REF, KeyType.INODE_EXTREF),
  );
  const others = readable.flatMap(linksIn).filter((other) => !isSameName(other, link));
  if (links > 0) return others.length === links;
  return lookUp(tree, key(ObjectId.ORPHAN, KeyType.ORPHAN_ITEM, link.target)).state === "found";
}

/** Undefined unless the tree has the inode item, of the present. */
function inodeOf(tree: Tree, inode: number): { type: number; links: number } | undefined {
  const found = isInodeNumber(inode) ? lookUp(tree, key(inode, KeyType.INODE_ITEM, 0)) : ABSENT;
  if (found.state !== "found" || standsApart(tree, found.value.doubt)) return undefined;
  const { view, at } = found.value;
  return {
    type: fileTypeOfMode(inodeItem.mode.get(view, at)),
    links: inodeItem.nlink.get(view, at),
  };
}
