/** Counts the witnesses that speak against a file extent, as it is or as it might be. */
import { roundUp } from "../../base/numbers.ts";
import { DataChecksums } from "../../files/data-checksums.ts";
import { DataReader } from "../../files/data-reader.ts";
import { decompress } from "../../ondisk/compression/decompress.ts";
import { Compression, MAX_COMPRESSED_EXTENT_SIZE } from "../../ondisk/compression/methods.ts";
import { BlockGroupFlag } from "../../ondisk/device-items.ts";
import { ExtentType, InodeFlag } from "../../ondisk/file-items.ts";
import { TreeId } from "../../ondisk/key.ts";
import { CompatRo } from "../../ondisk/superblock.ts";
import type { Plan } from "../plan.ts";
import { isAcceptable } from "./evidence.ts";
import {
  countedBytes,
  endOf,
  isInline,
  isStored,
  itemOf,
  neededRange,
  type FileExtent,
} from "./extent-list.ts";
import type { ExtentRecords } from "./extent-records.ts";
import type { InodeFields, SubvolumeFix } from "./subvolume-fix.ts";

/** More than all other witnesses together: the kernel would refuse it, or it is another file's data. */
export const IMPOSSIBLE = 100;
/** Two extents cannot both be right about one part of a file. */
export const OVERLAP = 10;

/** Decodes compressed extents. It holds large buffers, so one serves all files. */
export class Decoder {
  private readonly reader: DataReader;
  private readonly checksums: DataChecksums;
  private readonly output = new Uint8Array(MAX_COMPRESSED_EXTENT_SIZE);
  private readonly sectorSize: number;

  constructor(plan: Plan) {
    this.reader = new DataReader(plan.volume);
    this.checksums = new DataChecksums(plan.volume, [plan.tree(TreeId.CSUM)]);
    this.sectorSize = plan.volume.superblock.sectorSize;
  }

  /** Undefined if it does not decode. The result lasts until the next call, and ends in zeros. */
  decode(extent: FileExtent): Uint8Array | undefined {
    const { sectorSize, output } = this;
    const length = Number(extent.diskNumBytes);
    const stored = isInline(extent)
      ? extent.tail
      : this.reader
          .read(Number(extent.diskBytenr), length / sectorSize, this.checksums)
          .bytes.subarray(0, length);
    const wanted = output.subarray(0, Number(extent.ramBytes));
    return decompress(extent.compression, stored, wanted, sectorSize).ok ? wanted : undefined;
  }
}

export class ExtentWitnesses {
  readonly sectorSize: number;

  constructor(
    readonly subvolume: SubvolumeFix,
    readonly records: ExtentRecords,
    private readonly decoder: Decoder,
    readonly inode: number,
    /** Undefined if the inode item is lost. */
    readonly fields: InodeFields | undefined,
  ) {
    this.sectorSize = subvolume.superblock.sectorSize;
  }

  get sizeInSectors(): number {
    return this.fields ? roundUp(Number(this.fields.size), this.sectorSize) : Infinity;
  }

  /** Whether anything but the back reference knows where the file's data lies. */
  get canConfirmAddress(): boolean {
    const hasChecksums = this.fields && !(this.fields.flags & BigInt(InodeFlag.NODATASUM));
    return hasChecksums || this.subvolume.superblock.hasCompatRo(CompatRo.FREE_SPACE_TREE);
  }

  /** All that can be said against an extent by itself, without reading its data. */
  against(extent: FileExtent): number {
    const { subvolume, fields } = this;
    if (!isAcceptable(itemOf(this.inode, extent), subvolume.id, subvolume.superblock)) {
      return IMPOSSIBLE;
    }
    if (isInline(extent)) return Number(fields !== undefined && extent.ramBytes !== fields.size);
    if (endOf(extent, this.sectorSize) > Number.MAX_SAFE_INTEGER) return IMPOSSIBLE;
    if (!isStored(extent)) return Number(extent.diskNumBytes !== 0n);
    if (!this.liesInDataChunk(extent)) return IMPOSSIBLE;
    const isWritten = extent.type === ExtentType.REGULAR;
    const isPlain = extent.compression === Compression.NONE;
    return (
      Number(this.checksumsDisagree(extent)) +
      Number(isPlain && extent.ramBytes !== extent.diskNumBytes) +
      Number(isWritten && endOf(extent, this.sectorSize) > this.sizeInSectors)
    );
  }

  /** Whether the extent as it stands in the tree lacks its back reference. */
  isUnrecorded(extent: FileExtent): boolean {
    const mismatch = isStored(extent) ? this.records.mismatchOf(this.inode, extent) : undefined;
    return mismatch !== undefined && mismatch.pointers > mismatch.recorded;
  }

  isListedAsFree({ diskBytenr, diskNumBytes }: FileExtent): boolean {
    return this.records.disputedSpace.overlaps(
      Number(diskBytenr),
      Number(diskBytenr + diskNumBytes),
    );
  }

  collides(extent: FileExtent): boolean {
    const start = Number(extent.diskBytenr);
    return isStored(extent) && this.records.collides(start, start + Number(extent.diskNumBytes));
  }

  failsToDecode(extent: FileExtent): boolean {
    const hasBytes = isInline(extent) || isStored(extent);
    return hasBytes && extent.compression !== Compression.NONE && !this.decoder.decode(extent);
  }

  /** How far the inode's byte count is above that of these extents. */
  deficit(extents: readonly FileExtent[]): bigint | undefined {
    return (
      this.fields && extents.reduce((left, each) => left - countedBytes(each), this.fields.nbytes)
    );
  }

  liesInDataChunk({ diskBytenr, diskNumBytes }: FileExtent): boolean {
    const chunk = this.subvolume.scope.plan.volume.chunks.find(Number(diskBytenr));
    return (
      !!chunk &&
      (chunk.flags & BlockGroupFlag.DATA) !== 0 &&
      Number(diskBytenr + diskNumBytes) <= chunk.end
    );
  }

  private checksumsDisagree(extent: FileExtent): boolean {
    const { summed } = this.subvolume.scope.coverage;
    const [start, end] = neededRange(extent);
    if (!this.fields) return false;
    const wantsNone =
      extent.type === ExtentType.PREALLOC || this.fields.flags & BigInt(InodeFlag.NODATASUM);
    return summed.covered(start, end) !== (wantsNone ? 0 : end - start);
  }
}
