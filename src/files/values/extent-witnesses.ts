/** What speaks for and against the extents of one file, as they are or as they might be. */
import { roundUp } from "../../base/numbers.ts";
import { once } from "../../base/once.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import { BlockGroupFlag } from "../../ondisk/device-items.ts";
import {
  countedBytes,
  endInFile,
  isHole,
  isInline,
  isPreallocated,
  isWritten,
  lengthInFile,
  neededLength,
  neededStart,
  originInFile,
  pointsAtDisk,
} from "../../ondisk/file-extents.ts";
import { fileExtent, InodeFlag, type inodeItem } from "../../ondisk/file-items.ts";
import { keysOf, KeyType } from "../../ondisk/key.ts";
import type { ValueOf } from "../../ondisk/layout.ts";
import { ItemView, type TreeBlock } from "../../ondisk/tree-block.ts";
import type { Backref, ExtentRecord } from "../../volume/extent-tree.ts";
import { readRange, type RangeRead, type Tree } from "../../volume/tree.ts";
import { pointsAt, type DataEvidence } from "./data-evidence.ts";
import { coverageOf, type FileExtent } from "./file-extent.ts";
import { isAcceptable } from "./possible-values.ts";

/** More than all other witnesses together: the kernel would refuse it, or it is another file's data. */
export const IMPOSSIBLE = 100;

const MOST_REFERENCES_COMPARED = 1024;

export type InodeFields = ValueOf<typeof inodeItem>;

/** A back reference of the file that lacks one of its pointers, or all. */
export interface Claim {
  readonly record: ExtentRecord;
  readonly reference: Backref;
  /** How many it has. */
  readonly pointers: number;
  readonly isProven: boolean;
}

export class ExtentWitnesses {
  readonly sectorSize: number;
  /** Its extent items, as they are. */
  readonly found: RangeRead;
  /** Takes the pass over the extent tree, so it is asked last. */
  readonly claims = once(() => this.findClaims());

  constructor(
    readonly evidence: DataEvidence,
    private readonly tree: Tree,
    readonly inode: number,
    /** Undefined if the inode item is lost. */
    readonly fields: InodeFields | undefined,
  ) {
    this.sectorSize = evidence.volume.superblock.sectorSize;
    this.found = readRange(tree, keysOf(inode, KeyType.EXTENT_DATA));
  }

  get sizeInSectors(): number {
    return this.fields ? roundUp(Number(this.fields.size), this.sectorSize) : Infinity;
  }

  hasFlag(flag: number): boolean {
    return this.fields !== undefined && (this.fields.flags & BigInt(flag)) !== 0n;
  }

  /** How far the inode's byte count is above that of these extents. */
  deficit(extents: readonly FileExtent[]): bigint | undefined {
    const { fields } = this;
    return (
      fields && extents.reduce((left, each) => left - BigInt(countedBytes(each)), fields.nbytes)
    );
  }

  /** All that can be said against an extent by itself, without reading its data. */
  against(extent: FileExtent): number {
    const { fields } = this;
    const { address, diskLength } = extent;
    const { superblock, chunks } = this.evidence.volume;
    if (!isAcceptable(extent, this.tree.id, superblock)) return IMPOSSIBLE;
    const ramBytes = fileExtent.ramBytes.get(extent.view, 0);
    if (isInline(extent)) return Number(fields !== undefined && ramBytes !== Number(fields.size));
    if (endInFile(extent) > Number.MAX_SAFE_INTEGER) return IMPOSSIBLE;
    if (isHole(extent)) return Number(diskLength !== 0);
    const chunk = chunks.find(address);
    if (!chunk || !(chunk.flags & BlockGroupFlag.DATA) || address + diskLength > chunk.end) {
      return IMPOSSIBLE;
    }
    return (
      Number(fields !== undefined && this.checksumsDisagree(extent)) +
      Number(extent.compression === Compression.NONE && ramBytes !== diskLength) +
      Number(isWritten(extent) && endInFile(extent) > this.sizeInSectors)
    );
  }

  /** Whether the extent tree has a reference for it. Undefined if that tree proves nothing here. */
  isListed(extent: FileExtent): boolean | undefined {
    const { evidence, inode } = this;
    // What only the log has is in no extent tree yet.
    if (extent.generation === evidence.volume.superblock.generation + 1) return undefined;
    const found = evidence.provenAt(extent.address);
    if (found.state !== "found") return found.state === "lost" ? undefined : false;
    const record = found.value;
    if (!pointsAt(extent, record)) return false;
    if (record.references.length > MOST_REFERENCES_COMPARED) return true;
    const { leaf } = extent;
    const fitting = record.references.filter(
      (each) => each.isByAddress || (each.inode === inode && each.offset === originInFile(extent)),
    );
    const namesLeaf = ({ isByAddress, holder }: Backref): boolean =>
      holder === (isByAddress ? leaf?.address : leaf?.owner);
    return (
      (!evidence.isStandIn(extent) && fitting.some(namesLeaf)) ||
      fitting.some((each) => evidence.speaksFor(this.tree.id, inode, record, each))
    );
  }

  /** Whether the extent tree proves that the file does not hold it. */
  isUnlisted(extent: FileExtent): boolean {
    return pointsAtDisk(extent) && this.isListed(extent) === false;
  }

  /** Whether its back reference puts it in a hole of the file, so that either of the two may be right. */
  mayLieElsewhere(extent: FileExtent, all: readonly FileExtent[]): boolean {
    if (!this.isUnlisted(extent)) return false;
    const others = coverageOf(
      all.filter((each) => each !== extent),
      this.sectorSize,
    );
    return this.claims().some(({ record, reference }) => {
      const start = extent.offset + reference.offset - originInFile(extent);
      const end = start + lengthInFile(extent);
      const isInFile = start >= 0 && start % this.sectorSize === 0 && end <= this.sizeInSectors;
      return pointsAt(extent, record) && isInFile && !others.overlaps(start, end);
    });
  }

  /** Whether it cuts into an extent that is in use with other bounds. */
  collides(extent: FileExtent): boolean {
    const isUnused = ({ address }: ExtentRecord): boolean =>
      this.claims().some(({ record, pointers }) => record.address === address && pointers === 0);
    return !this.evidence.crossedBy(extent).every(isUnused);
  }

  /** Whether the space of a stand-in that is not listed has been given out again since. */
  isDisplaced(extent: FileExtent): boolean {
    const found = this.evidence.provenAt(extent.address);
    const isNewer = found.state === "found" && found.value.generation > extent.generation;
    return isNewer || this.evidence.crossedBy(extent).length > 0;
  }

  claimFor(extent: FileExtent): Claim | undefined {
    return this.claims().find(
      ({ record, reference: { isByAddress, holder, offset } }) =>
        pointsAt(extent, record) &&
        (isByAddress ? holder === extent.leaf?.address : offset === originInFile(extent)),
    );
  }

  hasChecksums(extent: FileExtent): boolean {
    return this.evidence.checksums.cover(neededStart(extent), neededLength(extent));
  }

  private checksumsDisagree(extent: FileExtent): boolean {
    const wantsNone = isPreallocated(extent) || this.hasFlag(InodeFlag.NODATASUM);
    if (!wantsNone) return !this.hasChecksums(extent);
    return this.evidence.checksums.cover(neededStart(extent), this.sectorSize);
  }

  /** The newest first. A reference by address names no inode, and counts only if its leaf can be read. */
  private findClaims(): Claim[] {
    const { evidence, tree, inode } = this;
    const leaves = new Map<Logical, TreeBlock>();
    for (const cursor = tree.items(keysOf(inode)); cursor.next();) {
      leaves.set(cursor.item.leaf.address, cursor.item.leaf);
    }
    const claims: Claim[] = [];
    for (const address of evidence.index().extentsOf(inode, leaves.keys())) {
      const found = evidence.extents().at(address);
      if (found.state !== "found") continue;
      const record = found.value;
      for (const reference of record.references) {
        if (reference.isByAddress && !leaves.has(reference.holder)) continue;
        if (!evidence.speaksFor(tree.id, inode, record, reference)) continue;
        const pointers = reference.isByAddress
          ? pointersIn(leaves.get(reference.holder)!, record)
          : evidence.pointersFor(record, reference);
        if (pointers >= reference.count) continue;
        claims.push({ record, reference, pointers, isProven: evidence.proves(record) });
      }
    }
    return claims.sort((a, b) => b.record.generation - a.record.generation);
  }
}

function pointersIn(leaf: TreeBlock, record: ExtentRecord): number {
  const item = new ItemView();
  let pointers = 0;
  for (let slot = 0; slot < leaf.count; slot++) {
    if (pointsAt(item.moveTo(leaf, slot), record)) pointers++;
  }
  return pointers;
}
