/** What it takes to turn a file's old content into its new. It compares extents, and reads no data. */
import { sameBytes } from "../base/bytes.ts";
import { IntervalSet } from "../base/interval-set.ts";
import { roundDown } from "../base/numbers.ts";
import type { ContentReader } from "../files/content.ts";
import { cutExtent, type Extent } from "../files/extents.ts";
import type { OpenFile } from "../files/subvolume.ts";
import { endInFile, isHole, isPreallocated } from "../ondisk/file-extents.ts";
import { keysOf, KeyType } from "../ondisk/key.ts";
import { isProven } from "../volume/tree.ts";

export interface ContentChange {
  /** The file is first cut to this size, which may be the one that it has. */
  readonly keptSize: number;
  /** Below that, these become holes. */
  readonly holes: IntervalSet;
  /** And then these are written. */
  readonly missing: readonly Extent[];
}

/** Without `canPunch`, the file is cut at its first new hole; what follows can be cloned back. */
export function contentChange(
  content: ContentReader,
  before: OpenFile,
  after: OpenFile,
  canPunch: boolean,
): ContentChange {
  const [old, now] = [[...content.extents(before)], [...content.extents(after)]];
  const [oldSize, size] = [before.inode.size, after.inode.size];
  const whole = (end: number): number =>
    end === oldSize && end === size ? end : roundDown(end, content.sectorSize);
  const same = new IntervalSet();
  for (let [a, b] = [0, 0]; a < old.length && b < now.length;) {
    const [left, right] = [old[a]!, now[b]!];
    const [start, end] = [Math.max(left.start, right.start), Math.min(left.end, right.end)];
    if (isSameData(left, right)) same.add(start, whole(end));
    if (left.end <= right.end) a++;
    else b++;
  }

  const oldData = rangesOf(old);
  const vanished = oldData.minus(rangesOf(now));
  const sameEnd = [...same].at(-1)?.[1] ?? 0;
  let keptSize = oldSize > size || oldData.overlaps(sameEnd, Infinity) ? sameEnd : oldSize;
  const [firstHole] = vanished.within(0, keptSize);
  if (firstHole && !canPunch) keptSize = roundDown(firstHole[0], content.sectorSize);

  const released = canPunch ? preallocationOf(before).minus(preallocationOf(after)) : [];
  const holes = new IntervalSet([...vanished.within(0, keptSize), ...released]);
  const kept = new IntervalSet(same.within(0, keptSize));
  const missing = now.flatMap((extent) =>
    Array.from(kept.gapsWithin(extent.start, extent.end), (gap) => cutExtent(extent, ...gap)),
  );
  return { keptSize, holes, missing };
}

/** It may lie past the file's size. Readers take it for a hole, so the extents leave it out. */
export function preallocationOf({ subvolume, inode }: OpenFile): IntervalSet {
  const ranges = new IntervalSet();
  const cursor = subvolume.tree.items(keysOf(inode.number, KeyType.EXTENT_DATA));
  while (cursor.next()) {
    const { item } = cursor;
    if (!isPreallocated(item) || isHole(item) || !isProven(cursor)) continue;
    if (Number.isSafeInteger(endInFile(item))) ranges.add(item.offset, endInFile(item));
  }
  return ranges.total <= (inode.attributes?.nbytes ?? 0) ? ranges : new IntervalSet();
}

/** Wherever the two overlap. */
function isSameData(a: Extent, b: Extent): boolean {
  const isAlike = a.compression === b.compression && a.start - a.skip === b.start - b.skip;
  if (a.inline && b.inline) return isAlike && sameBytes(a.inline, b.inline);
  return isAlike && a.address === b.address;
}

function rangesOf(extents: readonly Extent[]): IntervalSet {
  return new IntervalSet(extents.map(({ start, end }) => [start, end]));
}
