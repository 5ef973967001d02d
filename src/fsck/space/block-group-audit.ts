/**
 * Compares block groups with chunks, and their totals with the extents.
 * Needs: the allocation. Leaves: findings only.
 */
import { blockGroupItem } from "../../ondisk/extent-items.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import { CompatRo } from "../../ondisk/superblock.ts";
import type { Audit } from "../audit.ts";
import { placeOf } from "../item-place.ts";
import type { Allocation } from "./allocation.ts";

export function checkBlockGroups(audit: Audit, allocation: Allocation): void {
  const { superblock, chunks } = audit.volume;
  const hasOwnTree = superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE);
  const items = hasOwnTree
    ? audit.itemsOf(TreeId.BLOCK_GROUP, "block groups")
    : allocation.blockGroups;
  const report = audit.reportAbout(TreeId.CHUNK, TreeId.BLOCK_GROUP, TreeId.EXTENT);
  const unmatched = new Map(chunks.all.map((chunk) => [chunk.start, chunk]));
  let recordedTotal = 0n;

  for (const item of items?.filter(({ type }) => type === KeyType.BLOCK_GROUP_ITEM) ?? []) {
    const { objectid: start, offset: length } = item;
    const { used, flags } = blockGroupItem.read(item.view, item.at);
    const place = placeOf(item);
    const chunk = unmatched.get(start);
    unmatched.delete(start);
    recordedTotal += used;
    if (!chunk) {
      report("block-group-orphan", { start }, place);
    } else if (length !== chunk.length) {
      report(
        "block-group-mismatch",
        { field: "length", found: length, expected: chunk.length },
        place,
      );
    } else if (flags !== BigInt(chunk.flags)) {
      report(
        "block-group-mismatch",
        { field: "flags", found: flags, expected: chunk.flags },
        place,
      );
    } else if (!allocation.unknown.overlaps(start, chunk.end)) {
      const expected = allocation.used.covered(start, chunk.end);
      if (Number(used) !== expected) report("block-group-used", { found: used, expected }, place);
    }
  }
  for (const start of items ? unmatched.keys() : []) {
    const mayBeLost = !hasOwnTree && allocation.unknown.overlaps(start, start + 1);
    if (!mayBeLost) report("block-group-missing", { start });
  }

  // Where the block groups agree with the superblock, it is the extents that have been reported.
  const { bytesUsed } = superblock.fields;
  const expected = allocation.used.total;
  if (audit.isUsageUnstated) return;
  if (allocation.unknown.isEmpty && bytesUsed !== recordedTotal && Number(bytesUsed) !== expected) {
    report("superblock-bytes-used", { found: bytesUsed, expected });
  }
}
