/** How two subvolumes differ, as readers see them. It compares extents, and reads no data. */
import { createHash } from "node:crypto";
import { sameBytes } from "../base/bytes.ts";
import { remembered } from "../base/once.ts";
import { Compression } from "../ondisk/compression/methods.ts";
import { FileType, fileTypeOfMode, inodeItem } from "../ondisk/file-items.ts";
import {
  ALL_KEYS,
  compareKeysAt,
  key,
  keysOf,
  KeyType,
  onlyKey,
  signed,
  type KeyRange,
} from "../ondisk/key.ts";
import { linksIn } from "../ondisk/links.ts";
import { lookUp, type Tree } from "../volume/tree.ts";
import { unsharedRanges } from "../volume/unshared-ranges.ts";
import { InodeSet, isInodeNumber } from "./inode-set.ts";
import type { Child, PlacedName } from "./names/directory.ts";
import { ask } from "./names/statements.ts";
import type { Namespace } from "./namespace.ts";
import type { OpenFile, Subvolume } from "./subvolume.ts";
import { Verdict } from "./verdict.ts";

/** An inode that differs, or that either subvolume is not sure of. */
export interface InodeDifference {
  readonly inode: number;
  /** Undefined where there is no such inode. The verdicts hold all that the metadata shows. */
  readonly before: OpenFile | undefined;
  readonly after: OpenFile | undefined;
  readonly removedNames: readonly PlacedName[];
  readonly addedNames: readonly PlacedName[];
  readonly hasSameContent: boolean;
}

export interface SubvolumeVersion {
  readonly namespace: Namespace;
  readonly subvolume: Subvolume;
  /**
   * Takes an inode that surely has no items to hold no names either. Otherwise each one that comes
   * or goes costs a pass over the subvolume, to look for references to it.
   */
  readonly believesAbsence?: boolean;
}

interface NameChanges {
  readonly removed: PlacedName[];
  readonly added: PlacedName[];
  /** Why the first is not sure of the names that both have. */
  readonly kept: Verdict;
}

/** Entries for subvolumes are left out: `SubvolumePlaces` knows which of those lead anywhere. */
export function* differenceOf(
  before: SubvolumeVersion,
  after: SubvolumeVersion,
): Generator<InodeDifference> {
  const inodes = new InodeSet();
  for (const range of rangesToCompare(before, after)) {
    addDifferingInodes(before.subvolume.tree, after.subvolume.tree, range, inodes);
  }

  const names = new Map<number, NameChanges>();
  const changesOf = (inode: number): NameChanges =>
    remembered(names, inode, () => ({ removed: [], added: [], kept: new Verdict() }));
  for (const inode of inodes) compareNames(before, after, inode, changesOf);
  for (const inode of names.keys()) if (isInodeNumber(inode)) inodes.add(inode);

  for (const inode of inodes) {
    const { removed = [], added = [], kept } = names.get(inode) ?? {};
    const [old, now] = [fileIn(before, inode, removed), fileIn(after, inode, added)];
    old?.verdict.addAll(kept?.caveats ?? []);
    const hasSameContent = contentOf(before, old) === contentOf(after, now);
    yield {
      inode,
      before: old,
      after: now,
      removedNames: removed,
      addedNames: added,
      hasSameContent,
    };
  }
}

/** What lies outside the subtrees that both share, and what a log changes in either. */
function rangesToCompare(before: SubvolumeVersion, after: SubvolumeVersion): KeyRange[] {
  const [a, b] = [before, after].map(({ namespace: { files }, subvolume: { id } }) => {
    const rootPointer = files.volume.root(id)?.pointer;
    return rootPointer && { blocks: files.volume.blocks, rootPointer };
  });
  if (!a || !b || before.subvolume.tree.doubt) return [ALL_KEYS];
  const logged = [before, after].flatMap(({ subvolume: { tree } }) => tree.edits ?? []);
  return [...unsharedRanges(a, b), ...logged.map((edit) => onlyKey(edit.key))];
}

function addDifferingInodes(before: Tree, after: Tree, range: KeyRange, inodes: InodeSet): void {
  const add = (inode: number): unknown => isInodeNumber(inode) && inodes.add(inode);
  const [a, b] = [before.items(range), after.items(range)];
  for (let [hasA, hasB] = [a.next(), b.next()]; hasA || hasB;) {
    const order =
      hasA && hasB
        ? compareKeysAt(a.item.view, a.item.keyAt, b.item.view, b.item.keyAt)
        : hasA
          ? -1
          : 1;
    const isSame = order === 0 && !a.doubt && !b.doubt && sameBytes(a.item.data(), b.item.data());
    if (!isSame) add((order <= 0 ? a : b).item.objectid);
    if (order <= 0) hasA = a.next();
    if (order >= 0) hasB = b.next();
  }
  for (const { first, last } of a.gaps) [first, last].forEach((end) => add(signed(end.objectid)));
}

function compareNames(
  before: SubvolumeVersion,
  after: SubvolumeVersion,
  directory: number,
  changesOf: (inode: number) => NameChanges,
): void {
  const childrenIn = ({ subvolume, believesAbsence }: SubvolumeVersion): Iterable<Child> => {
    const first = believesAbsence ? lookUp(subvolume.tree, keysOf(directory)) : undefined;
    if (first?.state === "absent" && !first.doubt) return [];
    const entries = lookUp(subvolume.tree, keysOf(directory, KeyType.DIR_ITEM, KeyType.DIR_INDEX));
    const mayHaveAny =
      entries.state === "found" || statedType(subvolume, directory) === FileType.DIR;
    return mayHaveAny ? subvolume.children(directory) : [];
  };
  // Both list most names in one order, so few wait for their match.
  const waiting = [new Map<string, Child>(), new Map<string, Child>()] as const;
  const listings = [before, after].map((version) => childrenIn(version)[Symbol.iterator]());
  const heads = listings.map((listing) => listing.next().value as Child | undefined);
  while (heads[0] || heads[1]) {
    const side = (heads[0]?.cookie ?? Infinity) <= (heads[1]?.cookie ?? Infinity) ? 0 : 1;
    const child = heads[side]!;
    heads[side] = listings[side]!.next().value;
    if (child.isSubvolume) continue;
    const fact = `${child.target}/${child.name}`;
    const others = waiting[side === 0 ? 1 : 0];
    const { caveats } = side === 0 ? child : (others.get(fact) ?? {});
    if (!others.delete(fact)) waiting[side].set(fact, child);
    else if (caveats) changesOf(child.target).kept.addAll(caveats);
  }
  for (const child of waiting[0].values()) {
    changesOf(child.target).removed.push({ directory, child });
  }
  for (const child of waiting[1].values()) changesOf(child.target).added.push({ directory, child });
}

function fileIn(
  { subvolume }: SubvolumeVersion,
  number: number,
  names: readonly PlacedName[],
): OpenFile | undefined {
  if (names.length === 0 && lookUp(subvolume.tree, keysOf(number)).state === "absent") {
    return undefined;
  }
  const verdict = new Verdict();
  const type = names[0]?.child.type || statedType(subvolume, number);
  const inode = subvolume.inode(number, type, verdict);
  if (inode.type === FileType.UNKNOWN) return undefined;
  if (inode.type === FileType.DIR) subvolume.children(number, verdict).next();
  return { subvolume, inode, verdict };
}

/** By the entry of its first name, or else by its mode or the references to it. */
function statedType(subvolume: Subvolume, inode: number): number {
  const { tree } = subvolume;
  const reference = lookUp(tree, keysOf(inode, KeyType.INODE_REF, KeyType.INODE_EXTREF));
  const entry = reference.state === "found" && ask(tree, "index", linksIn(reference.value)[0]!);
  if (typeof entry === "object") return entry.link.fileType!;
  const item = lookUp(tree, key(inode, KeyType.INODE_ITEM, 0));
  if (item.state === "found") {
    return fileTypeOfMode(inodeItem.mode.get(item.value.view, item.value.at));
  }
  return subvolume.parents().has(inode) ? FileType.DIR : FileType.UNKNOWN;
}

/** A digest of where each byte comes from. How the extents are cut does not count. */
function contentOf({ namespace }: SubvolumeVersion, file: OpenFile | undefined): string {
  if (!file?.inode.size) return "";
  const digest = createHash("sha1").update(`${file.inode.size}`);
  let [reached, source] = [0, ""];
  for (const { start, end, compression, address, skip, inline } of namespace.content.extents(
    file,
  )) {
    const origin =
      compression === Compression.NONE ? address + skip - start : [address, skip - start];
    const next = `${compression} ${origin}`;
    if (inline || start !== reached || next !== source) {
      digest.update(` ${reached} ${start} ${next}`);
    }
    if (inline) digest.update(inline);
    [reached, source] = [end, next];
  }
  return digest.update(` ${reached}`).digest("hex");
}
