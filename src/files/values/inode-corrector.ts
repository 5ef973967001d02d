/**
 * Works out the items of one inode from all that bears on them. Readers ask once they have met
 * damage, and a repair writes the same result.
 */
import { sameBytes } from "../../base/bytes.ts";
import { LruCache } from "../../base/lru-cache.ts";
import { neededStart, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { FileType, fileTypeOfMode, InodeFlag, inodeItem } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType } from "../../ondisk/key.ts";
import { Incompat } from "../../ondisk/superblock.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import { EditedTree } from "../../volume/edited-tree.ts";
import { ABSENT, lookUp, type Tree, type TreeItem, type Trust } from "../../volume/tree.ts";
import { keysOver } from "../extent-keys.ts";
import { isInodeNumber } from "../inode-set.ts";
import type { DataEvidence } from "./data-evidence.ts";
import { FieldVote } from "./extent-fields.ts";
import { ExtentWitnesses, IMPOSSIBLE, type InodeFields } from "./extent-witnesses.ts";
import { coverageOf, FileExtent } from "./file-extent.ts";
import { likelyFileType } from "./file-type.ts";
import { contentFields, possibleFields } from "./inode-fields.ts";
import { withLostExtents } from "./lost-extents.ts";
import { isAcceptable } from "./possible-values.ts";

const CORRECTIONS_KEPT = 64;
const UNCONFIRMED: Trust = {
  doubt: {
    kind: "guess",
    reason: "a field of an extent is wrong, and nothing proves its correction",
  },
  suspect: false,
};
const WRONG_SIZE: Doubt = { kind: "guess", reason: "its size is taken from its extents" };

export interface Correction {
  /** The subvolume with the inode's items set right. What is a guess has its doubt. */
  readonly tree: EditedTree;
  /** The file's extents, in order and without overlap. */
  readonly extents: readonly FileExtent[];
  /** Those that no filesystem can keep. They stay in `tree` where nothing better is known. */
  readonly impossible: readonly FileExtent[];
  /** Stand-ins whose space belongs to another extent by now. */
  readonly displaced: readonly FileExtent[];
  /** Whether the extent tree has one of the extents at another place in the file, and nothing decides. */
  readonly isDisputed: boolean;
}

export class InodeCorrector {
  /** Whether a file's extents show no damage, for those that are read in ranges. */
  readonly soundFiles = new LruCache<number, boolean>(CORRECTIONS_KEPT);
  /** Without NO_HOLES, every part of a file has an item. */
  readonly hasHoleItems: boolean;
  private readonly corrections = new LruCache<number, Correction>(CORRECTIONS_KEPT);

  constructor(
    private readonly tree: Tree,
    readonly evidence: DataEvidence,
  ) {
    this.hasHoleItems = !evidence.volume.superblock.hasIncompat(Incompat.NO_HOLES);
  }

  /** Whether the size or the flags of a regular file are at odds with its extents. Nearly always, no item is read. */
  questions(inode: number, size: number, nbytes: number, flags: number): boolean {
    const { tree, evidence } = this;
    const { sectorSize } = evidence.volume.superblock;
    if (!Number.isSafeInteger(size)) return true;
    if (size > nbytes && this.hasHoleItems) {
      const last = lookUp(tree, keysOver(tree, inode, size - 1, size - 1, sectorSize));
      if (last.state !== "found" || FileExtent.of(last.value).end(sectorSize) < size) return true;
    }
    // Linux sets both flags together, unless the filesystem is mounted without checksums.
    const isWithout = (flags & InodeFlag.NODATASUM) !== 0;
    if (isWithout === ((flags & InodeFlag.NODATACOW) !== 0)) return false;
    const first = lookUp(tree, keysOf(inode, KeyType.EXTENT_DATA));
    if (first.state !== "found" || !pointsAtDisk(first.value)) return false;
    return evidence.checksums.cover(neededStart(first.value), sectorSize) === isWithout;
  }

  /** For a tree that does not change. */
  correctionOf(inode: number): Correction {
    const correction = this.corrections.get(inode) ?? this.correct(inode);
    this.corrections.set(inode, correction);
    return correction;
  }

  correct(inode: number): Correction {
    const { evidence } = this;
    const tree = new EditedTree(this.tree);
    const item = tree.editable(key(inode, KeyType.INODE_ITEM, 0));
    const stated = item && inodeItem.read(item.view, item.at);
    const type = likelyFileType(
      tree,
      inode,
      stated && fileTypeOfMode(stated.mode),
      FileType.UNKNOWN,
    );
    const fields = stated && this.possible(stated, type, item);
    const witnesses = new ExtentWitnesses(evidence, this.tree, inode, fields);
    const newest = item && !evidence.isStandIn(item) ? Infinity : Number(fields?.transid ?? 0);

    const found = witnesses.found.readable.map(FileExtent.of);
    const voted = [...found];
    const guesses = new FieldVote(witnesses, voted).run();
    const { possible, impossible, displaced } = sifted(witnesses, voted, guesses);
    const mayLackExtents =
      (type === FileType.FILE || type === FileType.UNKNOWN) && fields?.nlink !== 0;
    const extents = mayLackExtents ? withLostExtents(witnesses, possible, newest) : possible;

    const covered = coverageOf(extents, witnesses.sectorSize);
    const left = impossible.filter(
      ({ offset }) => !covered.overlaps(offset, offset + witnesses.sectorSize),
    );
    // The tree-checker blames an overlap on the later extent, which may have been right.
    const cleared = new Set(extents.filter((each) => each.suspect && !witnesses.isUnlisted(each)));
    const result = new Set([...extents, ...left]);
    for (const each of found) {
      if (!result.has(each)) tree.remove(each.key);
      else if (!guesses.has(each) && !cleared.has(each)) result.delete(each);
    }
    for (const each of result) {
      const trust = cleared.has(each) ? { doubt: each.doubt, suspect: false } : each;
      tree.put(each.key, each.data, guesses.has(each) ? UNCONFIRMED : trust);
    }

    if (fields) {
      const content = type === FileType.FILE ? contentFields(witnesses, extents, newest) : fields;
      const data = inodeItem.encode(content);
      const doubt = content.size === fields.size ? item.doubt : WRONG_SIZE;
      if (!sameBytes(data, item.data())) {
        tree.put(item.key(), data, { doubt, suspect: item.suspect || fields.mode !== stated.mode });
      }
    }
    const isDisputed = extents.some((each) => witnesses.mayLieElsewhere(each, extents));
    return { tree, extents, impossible: left, displaced, isDisputed };
  }

  /** Whether the extent tree, with all that salvage finds of it, lacks any of a file's extents. */
  isDisowned(inode: number): boolean {
    const witnesses = new ExtentWitnesses(this.evidence, this.tree, inode, undefined);
    return witnesses.found.readable.some((item) => witnesses.isUnlisted(FileExtent.of(item)));
  }

  /** The files of which only back references are left, in a tree with gaps or stand-ins. */
  *lostInodes(): Generator<number> {
    for (const inode of this.evidence.index().inodes()) {
      const found = isInodeNumber(inode) ? lookUp(this.tree, keysOf(inode)) : ABSENT;
      const mayBeLost =
        found.state === "lost" || (found.state === "absent" && this.evidence.isStandIn(found));
      if (mayBeLost && this.correct(inode).extents.length > 0) yield inode;
    }
  }

  private possible(stated: InodeFields, type: number, item: TreeItem): InodeFields {
    const { superblock } = this.evidence.volume;
    const isRight =
      type === fileTypeOfMode(stated.mode) &&
      isAcceptable({ key: item.key(), data: item.data() }, this.tree.id, superblock);
    return isRight ? stated : possibleFields(stated, type, superblock.fields.generation);
  }
}

/** Takes out the extents that cannot be right. Of two that overlap and are no stand-ins, the newer stays. */
function sifted(
  witnesses: ExtentWitnesses,
  extents: readonly FileExtent[],
  guesses: Set<FileExtent>,
): Record<"possible" | "impossible" | "displaced", FileExtent[]> {
  const possible: FileExtent[] = [];
  const impossible: FileExtent[] = [];
  const displaced: FileExtent[] = [];
  const { evidence, sectorSize } = witnesses;
  for (const extent of extents) {
    const isStandIn = evidence.isStandIn(extent);
    const isUnlisted = witnesses.isUnlisted(extent);
    const previous = possible.at(-1);
    const overlaps =
      previous &&
      !isStandIn &&
      !evidence.isStandIn(previous) &&
      previous.end(sectorSize) > extent.offset;
    if (witnesses.against(extent) >= IMPOSSIBLE) impossible.push(extent);
    else if (isUnlisted && isStandIn && witnesses.isDisplaced(extent)) displaced.push(extent);
    else if (isUnlisted && witnesses.collides(extent)) impossible.push(extent);
    else if (!overlaps) possible.push(extent);
    else {
      const [newer, older] =
        previous.generation >= extent.generation ? [previous, extent] : [extent, previous];
      possible[possible.length - 1] = newer;
      guesses.add(newer);
      impossible.push(older);
    }
  }
  return { possible, impossible, displaced };
}
