/** The names in a directory whose records disagree, are lost or come from stand-ins. */
import { bytesOf, type ByteString } from "../../base/byte-string.ts";
import { viewOf } from "../../base/bytes.ts";
import { dirEntries, inodeItem } from "../../ondisk/file-items.ts";
import { keysOf, KeyType, rangesOverlap } from "../../ondisk/key.ts";
import { linksIn, type Link } from "../../ondisk/links.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import type { Tree } from "../../volume/tree.ts";
import { isInodeNumber } from "../inode-set.ts";
import { Verdict } from "../verdict.ts";
import type { AgreedNames } from "./agreed-names.ts";
import {
  childIn,
  FIRST_EXTRA_COOKIE,
  indexesAfter,
  isPlainEntry,
  type Child,
} from "./directory.ts";
import { claimName, isSafeName, safeName, type TakenNames } from "./safe-names.ts";
import { isSubvolumeLink, standsApart, type Statement } from "./statements.ts";
import { typeOf, voteOnNames, type NameClaim } from "./vote.ts";

/** Prepares a directory that is not sound for `DamagedDirectory`. */
export function findAgreedNames(tree: Tree, directory: number, agreed: AgreedNames): void {
  const cursor = tree.items(keysOf(directory, KeyType.DIR_ITEM, KeyType.DIR_INDEX));
  while (cursor.next()) {
    const links = entriesIn(cursor.item);
    const isSure = links.length > 0 && !cursor.suspect && isPlainEntry(cursor.item);
    for (const { name, target, locationType, source } of links) {
      const isPlain =
        locationType === KeyType.INODE_ITEM &&
        isInodeNumber(target) &&
        isSafeName(viewOf(name), 0, name.length);
      const isIndex = source === KeyType.DIR_INDEX;
      agreed.note(directory, name, isSure && isPlain ? target : undefined, isIndex);
    }
  }
}

/** An agreed name with a DIR_INDEX of the present is read in place. The others are voted on. */
export class DamagedDirectory {
  /** Why names may be missing. */
  readonly verdict = new Verdict();
  /** Whether names of the present add up to its size, so that it has no others. */
  readonly isComplete: boolean;
  /** The winners of the vote. */
  readonly voted = new Map<ByteString, Child>();

  /** `references` are records that lie outside the directory. The vote finds those of its entries. */
  constructor(
    private readonly tree: Tree,
    private readonly directory: number,
    private readonly agreed: AgreedNames,
    references: readonly Statement[],
  ) {
    const statements = [];
    const agreedInPast = new Set<ByteString>();
    let size: number | undefined;
    let namesSize = 0;
    let standIn: Doubt | undefined;
    const cursor = tree.items(keysOf(directory, KeyType.INODE_ITEM, KeyType.DIR_INDEX));
    while (cursor.next()) {
      const { item, doubt, suspect } = cursor;
      const isPast = standsApart(tree, doubt);
      if (item.type === KeyType.INODE_ITEM && !isPast) {
        size = inodeItem.size.get(item.view, item.at);
      }
      for (const link of entriesIn(item)) {
        if (isPast) standIn ??= doubt;
        const isAgreed = agreed.targetOf(directory, link.name) === link.target;
        if (isAgreed && link.source === KeyType.DIR_ITEM) continue;
        if (isAgreed && isPast) agreedInPast.add(link.name.toString("latin1"));
        if (isAgreed && !isPast) namesSize += 2 * link.name.length;
        else statements.push({ link, doubt, suspect });
      }
    }

    const claimed = new Set<ByteString>();
    const isInPlace = (name: ByteString): boolean =>
      !agreedInPast.has(name) && agreed.targetOf(directory, bytesOf(name)) !== undefined;
    const taken: TakenNames = {
      has: (name) => claimed.has(name) || isInPlace(name),
      add: (name) => claimed.add(name),
    };
    let pastSize = 0;
    for (const claim of voteOnNames(tree, [...statements, ...references]).winners) {
      const { name } = claim.link;
      const isPast = standsApart(tree, claim.doubt);
      if (isPast && isInPlace(name.toString("latin1"))) continue;
      const child = childOf(claim, taken, FIRST_EXTRA_COOKIE + this.voted.size);
      this.voted.set(child.name, child);
      if (isPast) pastSize += 2 * name.length;
      else namesSize += 2 * name.length;
    }

    this.isComplete = size !== undefined && namesSize >= size;
    if (this.isComplete) return;
    const isLacking = (type: number): boolean =>
      cursor.gaps.some((gap) => rangesOverlap(gap, keysOf(directory, type)));
    const mayLackNames = isLacking(KeyType.DIR_ITEM) && isLacking(KeyType.DIR_INDEX);
    if (size === undefined ? mayLackNames : namesSize + pastSize < size) {
      this.verdict.add("names-lost");
    } else if (size !== undefined || !this.hasWholeIndex()) {
      const doubt = standIn ?? cursor.rangeDoubt;
      if (doubt) this.verdict.addDoubt(doubt);
      else if (size !== undefined) this.verdict.add("names-lost");
    }
  }

  *children(after: number): Generator<Child> {
    const { tree, directory } = this;
    for (const cursor = tree.items(indexesAfter(directory, after)); cursor.next();) {
      const { item, doubt } = cursor;
      const child = childIn(item, doubt);
      const target = this.agreed.targetOf(directory, dirEntries.name(item.view, item.at));
      if (target === child.target && !standsApart(tree, doubt)) yield child;
    }
    for (const child of this.voted.values()) if (child.cookie > after) yield child;
  }

  /** Whether the DIR_ITEMs or the DIR_INDEX items are all there, and of the present. */
  private hasWholeIndex(): boolean {
    const { tree } = this;
    return [KeyType.DIR_ITEM, KeyType.DIR_INDEX].some((type) => {
      const cursor = tree.items(keysOf(this.directory, type));
      while (cursor.next()) if (standsApart(tree, cursor.doubt)) return false;
      return cursor.gaps.length === 0 && !standsApart(tree, cursor.rangeDoubt);
    });
  }
}

function childOf(claim: NameClaim, taken: TakenNames, cookie: number): Child {
  const { link } = claim;
  const verdict = new Verdict();
  const stated = link.name.toString("latin1");
  const name = claimName(safeName(stated), String(link.target), taken);
  if (name !== stated) verdict.add("renamed", "its own name is not valid, or is another file's");
  verdict.addDoubt(claim.doubt);
  if (claim.isContested) verdict.add("name-uncertain");
  const caveats = verdict.caveats.length > 0 ? verdict.caveats : undefined;
  const isSubvolume = isSubvolumeLink(link);
  return { name, target: link.target, isSubvolume, type: typeOf(claim), cookie, caveats };
}

function entriesIn(item: ItemView): Link[] {
  return item.type === KeyType.DIR_ITEM || item.type === KeyType.DIR_INDEX ? linksIn(item) : [];
}
