import { ExtentType, fileExtent } from "../../ondisk/file-items.ts";
import { diskKey, KeyType } from "../../ondisk/key.ts";
import type { Transient } from "../../ondisk/tree-block.ts";
import { NumberTable } from "../number-table.ts";

/** `OFFSET` is where in the file the whole extent would start, which may be below zero. */
export const ReferenceColumn = { START: 0, LENGTH: 1, INODE: 2, OFFSET: 3, GENERATION: 4 } as const;

/** One row for each file extent that points at data, in the old leaves and the new. */
export class DataReferences extends NumberTable {
  constructor() {
    super(Object.keys(ReferenceColumn).length);
  }

  addLeaf(leaf: Transient): void {
    const { view } = leaf;
    for (let slot = 0; slot < leaf.count; slot++) {
      const keyAt = leaf.slotAt(slot);
      if (diskKey.type.get(view, keyAt) !== KeyType.EXTENT_DATA) continue;
      const at = leaf.itemAt(slot);
      if (fileExtent.type.get(view, at) === ExtentType.INLINE) continue;
      const start = fileExtent.diskBytenr.get(view, at);
      if (start === 0) continue;
      const row = this.addRow();
      // Both offsets are multiples of the sector size, which keeps them exact beyond 2^53.
      const offset = diskKey.offset.get(view, keyAt) - fileExtent.offset.get(view, at);
      this.set(row, ReferenceColumn.START, start);
      this.set(row, ReferenceColumn.LENGTH, fileExtent.diskNumBytes.get(view, at));
      this.set(row, ReferenceColumn.INODE, diskKey.objectid.signed(view, keyAt));
      this.set(row, ReferenceColumn.OFFSET, offset);
      this.set(row, ReferenceColumn.GENERATION, fileExtent.generation.get(view, at));
    }
  }
}
