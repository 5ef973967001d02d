import type { ContentReader } from "../files/content.ts";
import type { OpenFile } from "../files/subvolume.ts";

const LONGEST_TARGET = 4095;

/** Undefined if the content is no path, so that it can only be kept as a regular file. */
export function symlinkTarget(content: ContentReader, file: OpenFile): Buffer | undefined {
  const { size } = file.inode;
  if (size > LONGEST_TARGET) return undefined;
  const stored = Buffer.alloc(size);
  for (const { offset, bytes } of content.pieces(file)) stored.set(bytes, offset);
  // btrfs-convert counts a closing NUL as part of the target.
  const target = stored.at(-1) === 0 ? stored.subarray(0, -1) : stored;
  return target.length === 0 || target.includes(0) ? undefined : target;
}
