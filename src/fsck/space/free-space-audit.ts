/**
 * Compares the free space tree with what the extents leave free.
 * Needs: the allocation. Leaves: findings only.
 */
import { IntervalSet } from "../../base/interval-set.ts";
import { bisect, MIB } from "../../base/numbers.ts";
import type { Place, Report } from "../../checker/catalogue.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { FreeSpaceFlag, freeSpaceInfo } from "../../ondisk/extent-items.ts";
import { addBitmap } from "../../ondisk/free-space-bitmap.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import { CompatRo, Incompat } from "../../ondisk/superblock.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { Chunk } from "../../volume/chunk.ts";
import type { Audit } from "../audit.ts";
import { placeOf } from "../item-place.ts";
import type { Allocation } from "./allocation.ts";

/** mkfs starts with three small chunks, and many versions leave their items behind. Zones are larger. */
const END_OF_TEMPORARY_CHUNKS = 21 * MIB;

/** A FREE_SPACE_INFO item, and the entries that follow it. */
interface Group {
  readonly chunk: Chunk;
  readonly place: Place;
  readonly extentCount: number;
  readonly usesBitmaps: boolean;
  readonly free: IntervalSet;
  entryCount: number;
  end: Logical;
}

export async function checkFreeSpaceTree(
  audit: Audit,
  allocation: Allocation,
  mentionsLeftovers = false,
): Promise<void> {
  const { volume, task } = audit;
  const { superblock } = volume;
  // Without the second flag, the kernel builds the tree anew at the next mount.
  const flags = [CompatRo.FREE_SPACE_TREE, CompatRo.FREE_SPACE_TREE_VALID];
  if (!flags.every((flag) => superblock.hasCompatRo(flag))) return;
  const cursor = volume.tree(TreeId.FREE_SPACE)?.items();
  const report = audit.reportAbout(TreeId.FREE_SPACE, TreeId.EXTENT, TreeId.CHUNK);
  const unmatched = new Map(volume.chunks.all.map((chunk) => [chunk.start, chunk]));
  let group: Group | undefined;
  let gapsBefore = 0;
  let leftoverEnd = 0;
  let leftovers = 0;
  const closeGroup = (): void => {
    if (group && cursor?.gaps.length === gapsBefore) checkGroup(group, allocation, report);
    gapsBefore = cursor?.gaps.length ?? 0;
  };

  while (cursor?.next()) {
    const { item } = cursor;
    if (item.objectid < leftoverEnd && item.type !== KeyType.FREE_SPACE_INFO) continue;
    if (item.type === KeyType.FREE_SPACE_INFO && precedesChunk(item, volume.chunks.all)) {
      const { objectid: start, offset: length } = item;
      leftoverEnd = start + length;
      if (leftoverEnd <= END_OF_TEMPORARY_CHUNKS || audit.superblock.hasIncompat(Incompat.ZONED)) {
        leftovers++;
      } else report("free-space-stray", { start, length }, placeOf(item));
    } else if (item.type === KeyType.FREE_SPACE_INFO) {
      closeGroup();
      group = openGroup(item, unmatched, report);
    } else if (item.type === KeyType.FREE_SPACE_EXTENT || item.type === KeyType.FREE_SPACE_BITMAP) {
      if (group && addEntry(group, item, superblock.sectorSize)) continue;
      // The entries of a block group that has no info item are reported with it.
      const chunk = volume.chunks.find(item.objectid);
      if (chunk && unmatched.has(chunk.start)) continue;
      report("free-space-stray", { start: item.objectid, length: item.offset }, placeOf(item));
    }
    if (item.slot === 0 && task.due) await task.pause();
  }
  closeGroup();
  if (leftovers > 0 && mentionsLeftovers) {
    audit.findings.report(
      "free-space-leftover",
      { groups: leftovers },
      { tree: TreeId.FREE_SPACE },
    );
  }
  if (!cursor || cursor.gaps.length > 0) audit.findings.unchecked.add("free space in lost blocks");
  else for (const start of unmatched.keys()) report("free-space-info-missing", { start });
}

/** Whether the item is for addresses that no chunk has, below some that one has. */
function precedesChunk(
  { objectid: start, offset: length }: ItemView,
  chunks: readonly Chunk[],
): boolean {
  const next = chunks[bisect(chunks.length, (index) => chunks[index]!.end > start)];
  return next !== undefined && start + length <= next.start;
}

function openGroup(
  item: ItemView,
  unmatched: Map<Logical, Chunk>,
  report: Report,
): Group | undefined {
  const { objectid: start, offset: length, view, at } = item;
  const chunk = unmatched.get(start);
  if (chunk?.length !== length) {
    report("free-space-stray", { start, length }, placeOf(item));
    return undefined;
  }
  unmatched.delete(start);
  return {
    chunk,
    place: placeOf(item),
    extentCount: freeSpaceInfo.extentCount.get(view, at),
    usesBitmaps: (freeSpaceInfo.flags.get(view, at) & FreeSpaceFlag.USING_BITMAPS) !== 0,
    free: new IntervalSet(),
    entryCount: 0,
    end: start,
  };
}

/** False if the entry is of the wrong form for its group, overlaps another or lies outside. */
function addEntry(group: Group, item: ItemView, sectorSize: number): boolean {
  const { objectid: start, offset: length } = item;
  const isBitmap = item.type === KeyType.FREE_SPACE_BITMAP;
  if (isBitmap !== group.usesBitmaps || start < group.end || start + length > group.chunk.end) {
    return false;
  }
  group.end = start + length;
  group.entryCount++;
  if (isBitmap) addBitmap(group.free, item.data(), start, group.end, sectorSize);
  else group.free.add(start, group.end);
  return true;
}

function checkGroup(group: Group, allocation: Allocation, report: Report): void {
  const { chunk, place, free, extentCount: found } = group;
  const { used, unknown } = allocation;
  if (!unknown.overlaps(chunk.start, chunk.end)) {
    const reallyFree = new IntervalSet(used.gapsWithin(chunk.start, chunk.end));
    const differences = [
      ["free-space-in-use", free.minus(reallyFree)],
      ["free-space-lost", reallyFree.minus(free)],
    ] as const;
    for (const [id, difference] of differences) {
      const [first] = difference;
      if (first) return report(id, { start: first[0], bytes: difference.total }, place);
    }
  }
  const expected = group.usesBitmaps ? [...free].length : group.entryCount;
  if (found !== expected) report("free-space-count", { found, expected }, place);
}
