import { IntervalSet } from "../../base/interval-set.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import {
  ALL_KEYS,
  key,
  KeyType,
  ObjectId,
  TreeId,
  type Key,
  type KeyRange,
} from "../../ondisk/key.ts";
import { EditedTree, emptyTree } from "../../volume/edited-tree.ts";
import type { Cursor, Tree } from "../../volume/tree.ts";
import { pointerTo } from "../trees/catalog.ts";
import type { Evidence } from "../trees/evidence.ts";
import { checksumsBetween } from "../trees/old-checksums.ts";

/**
 * For each sector, the checksum in the oldest leaf from a generation on. A newer one may be that of
 * data that has taken the space since, and would vouch for the wrong bytes.
 */
export class ChecksumHistory implements Tree {
  readonly id = TreeId.CSUM;

  constructor(
    private readonly evidence: Evidence,
    private readonly since: number,
  ) {}

  items(range: KeyRange = ALL_KEYS): Cursor {
    const merged = new EditedTree(emptyTree(this.id));
    for (const { key, data } of this.parts(range)) merged.put(key, data);
    return merged.items(range);
  }

  /** The generation of the newest leaf that the checksums of a range are taken from. */
  newestFor(start: Logical, end: Logical): number {
    const { checksum, superblock } = this.evidence.plain;
    const reach = (superblock.nodeSize / checksum.size) * superblock.sectorSize;
    const keyAt = (address: Logical): Key =>
      key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, address);
    const range = { first: keyAt(Math.max(start - reach, 0)), last: keyAt(end - 1) };
    let newest = 0;
    for (const { generation } of this.parts(range, start, end)) newest = generation;
    return newest;
  }

  /** From the oldest leaf on. */
  private *parts(
    range: KeyRange,
    low = 0,
    high = Infinity,
  ): Generator<Item & { generation: number }> {
    const { plain } = this.evidence;
    const leaves = this.evidence
      .catalog()
      .overlapping(TreeId.CSUM, 0, [range])
      .filter(({ generation }) => generation >= this.since)
      .sort((a, b) => a.generation - b.generation);
    const covered = new IntervalSet();
    for (const leaf of leaves) {
      if (covered.covered(low, high) === high - low) return;
      for (const cursor = plain.treeAt(pointerTo(leaf)).items(range); cursor.next();) {
        const { offset, size } = cursor.item;
        const start = Math.max(offset, low);
        const end = Math.min(
          offset + (size / plain.checksum.size) * plain.superblock.sectorSize,
          high,
        );
        if (start >= end) continue;
        const item = { key: cursor.item.key(), data: cursor.item.data() };
        for (const [from, to] of covered.gapsWithin(start, end)) {
          yield { ...checksumsBetween(plain, item, from, to), generation: leaf.generation };
        }
        covered.add(start, end);
      }
    }
  }
}
