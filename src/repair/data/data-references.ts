import { originInFile, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { fileExtent } from "../../ondisk/file-items.ts";
import { ItemView, type Transient } from "../../ondisk/tree-block.ts";
import { NumberTable } from "../number-table.ts";

/** `OFFSET` is where in the file the whole extent would start, which may be below zero. */
export const ReferenceColumn = { START: 0, LENGTH: 1, INODE: 2, OFFSET: 3, GENERATION: 4 } as const;

/** One row for each file extent that points at data, in the old leaves and the new. */
export class DataReferences extends NumberTable {
  private readonly item = new ItemView<Transient>();

  constructor() {
    super(Object.keys(ReferenceColumn).length);
  }

  addLeaf(leaf: Transient): void {
    for (let slot = 0; slot < leaf.count; slot++) {
      const item = this.item.moveTo(leaf, slot);
      if (!pointsAtDisk(item)) continue;
      const { view, at } = item;
      const row = this.addRow();
      this.set(row, ReferenceColumn.START, fileExtent.diskBytenr.get(view, at));
      this.set(row, ReferenceColumn.LENGTH, fileExtent.diskNumBytes.get(view, at));
      this.set(row, ReferenceColumn.INODE, item.objectid);
      // Both offsets are multiples of the sector size, which keeps them exact beyond 2^53.
      this.set(row, ReferenceColumn.OFFSET, originInFile(item));
      this.set(row, ReferenceColumn.GENERATION, fileExtent.generation.get(view, at));
    }
  }
}
