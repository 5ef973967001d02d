/** What the fields of an EXTENT_DATA item mean together. */
import { GIB } from "../base/numbers.ts";
import type { Logical } from "./addresses.ts";
import { Compression } from "./compression/methods.ts";
import { ExtentType, fileExtent } from "./file-items.ts";
import { KeyType } from "./key.ts";
import type { ItemView } from "./tree-block.ts";

/** No extent is longer than its chunk, and no chunk is this long. */
export const LONGEST_EXTENT = 16 * GIB;

/** The item's data, in a leaf or by itself. */
type ExtentData = Pick<ItemView, "view" | "at">;

export function isInline({ view, at }: ExtentData): boolean {
  return fileExtent.type.get(view, at) === ExtentType.INLINE;
}

export function isPreallocated({ view, at }: ExtentData): boolean {
  return fileExtent.type.get(view, at) === ExtentType.PREALLOC;
}

export function isHole(item: ExtentData): boolean {
  return !isInline(item) && fileExtent.diskBytenr.get(item.view, item.at) === 0;
}

/** Whether it gives the file anything but zeros. */
export function isWritten(item: ExtentData): boolean {
  return !isHole(item) && !isPreallocated(item);
}

/** Whether an item is a file extent that points at disk space, as opposed to a hole or inline data. */
export function pointsAtDisk(item: ExtentData & Pick<ItemView, "type">): boolean {
  return item.type === KeyType.EXTENT_DATA && !isInline(item) && !isHole(item);
}

/** How many of the file's bytes it stands for. */
export function lengthInFile(item: ExtentData): number {
  return (isInline(item) ? fileExtent.ramBytes : fileExtent.numBytes).get(item.view, item.at);
}

export function endInFile(item: ExtentData & Pick<ItemView, "offset">): number {
  return item.offset + lengthInFile(item);
}

/** What it adds to its inode's `nbytes`. */
export function countedBytes(item: ExtentData): number {
  return isHole(item) ? 0 : lengthInFile(item);
}

/** Where in the file its disk extent would start. A data reference names that, and it can be negative. */
export function originInFile(item: ExtentData & Pick<ItemView, "offset">): number {
  return item.offset - fileExtent.offset.get(item.view, item.at);
}

/** Where the bytes that it needs of the disk start. A compressed one needs its whole disk extent. */
export function neededStart({ view, at }: ExtentData): Logical {
  const isPlain = fileExtent.compression.get(view, at) === Compression.NONE;
  return fileExtent.diskBytenr.get(view, at) + (isPlain ? fileExtent.offset.get(view, at) : 0);
}

export function neededLength({ view, at }: ExtentData): number {
  const isPlain = fileExtent.compression.get(view, at) === Compression.NONE;
  return (isPlain ? fileExtent.numBytes : fileExtent.diskNumBytes).get(view, at);
}
