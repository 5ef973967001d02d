/** A file's extents as plain values, for the fixes that try out changes on them. */
import { viewOf } from "../../base/bytes.ts";
import { IntervalSet, type Interval } from "../../base/interval-set.ts";
import { roundUp } from "../../base/numbers.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { Compression } from "../../ondisk/compression/methods.ts";
import { ExtentType, fileExtent, INLINE_DATA_START } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType } from "../../ondisk/key.ts";
import type { InputOf, ValueOf } from "../../ondisk/layout.ts";
import type { TreeBlock } from "../../ondisk/tree-block.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";

export type FileExtent = ValueOf<typeof fileExtent> & {
  /** The key's offset. */
  readonly start: bigint;
  /** All that follows the fields that every type has. For an inline extent, its data. */
  readonly tail: Uint8Array;
  /** The leaf that holds it, as back references name it. A new extent has none. */
  readonly leaf?: Pick<TreeBlock, "address" | "owner">;
};

export function readExtents({ tree }: SubvolumeFix, inode: number): FileExtent[] {
  return Array.from(tree.editableIn(keysOf(inode, KeyType.EXTENT_DATA)), (item) => {
    const data = item.data();
    const padded = new Uint8Array(fileExtent.byteLength);
    padded.set(data.subarray(0, padded.length));
    const { address, owner } = item.leaf;
    const tail = new Uint8Array(data.subarray(INLINE_DATA_START));
    return {
      ...fileExtent.read(viewOf(padded), 0),
      start: item.key().offset,
      tail,
      leaf: { address, owner },
    };
  });
}

export function newExtent(start: number, fields: InputOf<typeof fileExtent>): FileExtent {
  const data = fileExtent.encode(fields);
  return {
    ...fileExtent.read(viewOf(data), 0),
    start: BigInt(start),
    tail: data.subarray(INLINE_DATA_START),
  };
}

export function hole(start: number, end: number, generation: bigint): FileExtent {
  return newExtent(start, {
    generation,
    type: ExtentType.REGULAR,
    ramBytes: end - start,
    numBytes: end - start,
  });
}

export function itemOf(inode: number, extent: FileExtent): Item {
  const fields = Object.fromEntries(
    fileExtent.fields.map(([name]) => [name, extent[name as keyof FileExtent]]),
  );
  const whole = fileExtent.encode(fields);
  const data = isInline(extent)
    ? Buffer.concat([whole.subarray(0, INLINE_DATA_START), extent.tail])
    : whole;
  return { key: key(inode, KeyType.EXTENT_DATA, extent.start), data };
}

export function isInline({ type }: FileExtent): boolean {
  return type === ExtentType.INLINE;
}

/** Whether it points at disk space. */
export function isStored(extent: FileExtent): boolean {
  return !isInline(extent) && extent.diskBytenr !== 0n;
}

/** What it adds to its inode's `nbytes`. */
export function countedBytes(extent: FileExtent): bigint {
  if (isInline(extent)) return extent.ramBytes;
  return isStored(extent) ? extent.numBytes : 0n;
}

/** Where it ends in the file. */
export function endOf(extent: FileExtent, sectorSize: number): number {
  const length = isInline(extent)
    ? roundUp(Number(extent.ramBytes), sectorSize)
    : Number(extent.numBytes);
  return Number(extent.start) + length;
}

/** The bytes on disk that a stored extent needs. */
export function neededRange({
  compression,
  diskBytenr,
  diskNumBytes,
  offset,
  numBytes,
}: FileExtent): Interval {
  const isPlain = compression === Compression.NONE;
  const start = isPlain ? diskBytenr + offset : diskBytenr;
  return [Number(start), Number(start + (isPlain ? numBytes : diskNumBytes))];
}

/** The parts of a file of this size that no extent covers. */
export function gapsOf(
  extents: readonly FileExtent[],
  size: number,
  sectorSize: number,
): Interval[] {
  const covered = new IntervalSet(
    extents.map((each) => [Number(each.start), endOf(each, sectorSize)]),
  );
  return [...covered.gapsWithin(0, roundUp(size, sectorSize))];
}
