/** The two forms of a dump: the text of btrfs-progs, and JSON Lines. */
import { toHex } from "../../base/bytes.ts";
import { jsonText } from "../../base/wording.ts";
import type { BlockOutput } from "../../inspect/block-dump.ts";
import { unsigned } from "../../ondisk/key.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import { ItemView, nodeSlot, type TreeBlock } from "../../ondisk/tree-block.ts";
import { printBlock, type SlotDamage } from "../../print-tree/block-text.ts";
import { fieldsOf, itemFields, keyFields } from "../../print-tree/item-json.ts";
import type { TextOptions } from "../../print-tree/item-printer.ts";
import { formatKeyType } from "../../print-tree/key-text.ts";
import { printBackupSlots, printTotals } from "../../print-tree/superblock-text.ts";
import { TextBuffer } from "../../print-tree/text-buffer.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { flush, print } from "../terminal/terminal.ts";

/** Opens every line that btrfs-progs would not print. */
export const MARK = "!!";

export interface DumpWriter extends BlockOutput {
  /** Comes before the blocks of a tree. */
  heading(text: string, rootBlock: BlockPointer): void;
  /** Stands for a tree whose blocks are not printed. */
  summary(text: string, rootBlock: BlockPointer): void;
  totals(superblock: Superblock, withBackups: boolean): void;
  flush(): void;
}

export class TextWriter implements DumpWriter {
  private readonly out: TextBuffer;

  constructor(
    private readonly options: TextOptions,
    private readonly sink: (bytes: Uint8Array) => void,
  ) {
    this.out = new TextBuffer(sink);
  }

  heading(text: string): void {
    this.out.line(text);
  }

  summary(text: string): void {
    this.out.line(text);
  }

  block(block: TreeBlock, damage?: SlotDamage): void {
    const marks = new Map<number, string[]>();
    for (const [slot, texts] of damage?.marks ?? []) {
      marks.set(
        slot,
        texts.map((text) => `${MARK} ${text}`),
      );
    }
    printBlock(this.out, block, this.options, damage && { ...damage, marks });
  }

  /** Takes text that was made elsewhere. */
  printed(text: Uint8Array): void {
    if (text.length === 0) return;
    this.out.flush();
    this.sink(text);
  }

  remark(_: string, message: string): void {
    this.out.line(`${MARK} ${message}`);
  }

  totals(superblock: Superblock, withBackups: boolean): void {
    if (withBackups) printBackupSlots(this.out, superblock);
    printTotals(this.out, superblock);
  }

  flush(): void {
    this.out.flush();
  }
}

/** An item a line. Nodes give lines only where they were asked for by address. */
export class JsonWriter implements DumpWriter {
  private tree: number | undefined;

  constructor(
    private readonly options: TextOptions,
    private readonly withPointers: boolean,
  ) {}

  heading(_: string, rootBlock: BlockPointer): void {
    this.tree = rootBlock.tree;
  }

  summary(_: string, { tree, address, level, generation }: BlockPointer): void {
    const place = { tree: String(unsigned(tree)), block: String(address) };
    print(jsonText({ kind: "tree", ...place, level, generation: String(generation) }));
  }

  block(block: TreeBlock, damage?: SlotDamage): void {
    const place = {
      tree: String(unsigned(this.tree ?? block.owner)),
      block: String(block.address),
      generation: String(block.generation),
    };
    const item = new ItemView();
    for (let slot = 0; slot < block.count; slot++) {
      const problems = damage?.marks.get(slot);
      const isUsable = !damage?.unusable.has(slot);
      if (!isUsable && this.options.hideNames) {
        this.remark("damage", `slot ${slot} of block ${block.address} cannot be decoded`);
      } else if (block.isLeaf) {
        const record = this.itemRecord(item.moveTo(block, slot), isUsable);
        print(jsonText({ kind: "item", ...place, slot, ...record, problems }));
      } else if (this.withPointers || problems) {
        const fields = fieldsOf(nodeSlot, block.view, block.slotAt(slot), block.bytes.length);
        const { key, ...rest } = fields;
        print(jsonText({ kind: "pointer", ...place, slot, key, fields: rest, problems }));
      }
    }
  }

  remark(kind: string, message: string): void {
    print(jsonText({ kind, message }));
  }

  totals(): void {}

  flush(): void {
    flush();
  }

  private itemRecord(item: ItemView, isUsable: boolean): object {
    return {
      key: keyFields(item.key()),
      type: formatKeyType(item.type),
      size: item.size,
      fields: isUsable ? itemFields(item, this.options) : null,
      hex: this.options.hex ? toHex(item.data()) : undefined,
    };
  }
}
