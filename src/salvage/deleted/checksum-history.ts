import { IntervalSet } from "../../base/interval-set.ts";
import { ALL_KEYS, TreeId, type KeyRange } from "../../ondisk/key.ts";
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
    const { plain } = this.evidence;
    const leaves = this.evidence
      .catalog()
      .overlapping(TreeId.CSUM, 0, [range])
      .filter(({ generation }) => generation >= this.since)
      .sort((a, b) => a.generation - b.generation);
    const merged = new EditedTree(emptyTree(this.id));
    const covered = new IntervalSet();
    for (const leaf of leaves) {
      for (const cursor = plain.treeAt(pointerTo(leaf)).items(range); cursor.next();) {
        const { offset: start, size } = cursor.item;
        const end = start + (size / plain.checksum.size) * plain.superblock.sectorSize;
        const item = { key: cursor.item.key(), data: cursor.item.data() };
        for (const [from, to] of covered.gapsWithin(start, end)) {
          const part = checksumsBetween(plain, item, from, to);
          merged.put(part.key, part.data);
        }
        covered.add(start, end);
      }
    }
    return merged.items(range);
  }
}
