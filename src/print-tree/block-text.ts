/** A leaf or a node as text. Any bytes will do: nothing outside the block is read. */
import { bufferOf } from "../base/bytes.ts";
import {
  BACKREF_REVISION_SHIFT,
  blockHeader as header,
  HEADER_SIZE,
  HeaderFlag,
  ItemView,
  leafSlot,
  nodeSlot,
  type TreeBlock,
} from "../ondisk/tree-block.ts";
import { keyBlank, objectId, uuidBlank, worded } from "./blanks.ts";
import { devicePrinters } from "./device-text.ts";
import { extentPrinters } from "./extent-text.ts";
import { filePrinters } from "./file-text.ts";
import { formatFlags } from "./flag-names.ts";
import { form, GIVEN } from "./form.ts";
import type { ItemPrinters, TextOptions } from "./item-printer.ts";
import { rootPrinters } from "./root-text.ts";
import type { TextBuffer } from "./text-buffer.ts";

/** What the tree-checker has to say about a block's slots. */
export interface SlotDamage {
  /** The lines to print below a slot. */
  readonly marks: ReadonlyMap<number, readonly string[]>;
  /** The slots whose key or content cannot be trusted. */
  readonly unusable: ReadonlyMap<number, unknown>;
}

const BYTES_PER_LINE = 16;

const PRINTERS: ItemPrinters = {
  ...filePrinters,
  ...extentPrinters,
  ...devicePrinters,
  ...rootPrinters,
};

const headerFlags = worded(header.flags, (word) => {
  const flags = BigInt.asUintN(Number(BACKREF_REVISION_SHIFT), word);
  const revision = word >> BACKREF_REVISION_SHIFT;
  return `0x${flags.toString(16)}(${formatFlags(flags, HeaderFlag)}) backref revision ${revision}`;
});

const LEAF = form`\
leaf ${header.bytenr} items ${header.itemCount} free space ${GIVEN} \
generation ${header.generation} owner ${objectId(header.owner)}
leaf ${header.bytenr} flags ${headerFlags}`;

const NODE = form`\
node ${header.bytenr} level ${header.level} items ${header.itemCount} free space ${GIVEN} \
generation ${header.generation} owner ${objectId(header.owner)}
node ${header.bytenr} flags ${headerFlags}`;

const UUIDS = form`\nfs uuid ${uuidBlank(header.fsid)}\nchunk uuid ${uuidBlank(header.chunkTreeUuid)}\n`;

const CHILD = form`\tkey ${keyBlank(nodeSlot.key)} block ${nodeSlot.child} gen ${nodeSlot.generation}\n`;

const ITEM = form`\
\titem ${GIVEN} key ${keyBlank(leafSlot.key)} itemoff ${leafSlot.dataOffset} itemsize ${leafSlot.size}
`;

export function printBlock(
  out: TextBuffer,
  block: TreeBlock,
  options: TextOptions,
  damage?: SlotDamage,
): void {
  printHeader(out, block, options);
  const item = new ItemView();
  const blockEnd = block.bytes.length;
  // With too high an item count, the slots would run on into the data of the real items.
  let slotsEnd = blockEnd;
  for (let slot = 0; slot < block.count && block.slotAt(slot + 1) <= slotsEnd; slot++) {
    const trusted = !damage?.unusable.has(slot);
    if (block.isLeaf) {
      printItem(out, item.moveTo(block, slot), blockEnd, options, trusted);
      if (trusted) slotsEnd = item.at;
    } else {
      CHILD.print(out, block.view, block.slotAt(slot), blockEnd);
    }
    damage?.marks.get(slot)?.forEach((mark) => out.line(`\t\t${mark}`));
  }
}

function printHeader(out: TextBuffer, block: TreeBlock, options: TextOptions): void {
  const { view, isLeaf } = block;
  const free = isLeaf ? freeBytes(block) : block.capacity - block.count;
  (isLeaf ? LEAF : NODE).print(out, view, 0, HEADER_SIZE, free);
  if (options.headerChecksums) out.text(" csum 0x").hexBytes(view, 0, options.checksumSize);
  UUIDS.print(out, view, 0, HEADER_SIZE);
}

function freeBytes(leaf: TreeBlock): number {
  let free = leaf.bytes.length - leaf.slotAt(leaf.count);
  for (let slot = 0; slot < leaf.count; slot++) free -= leaf.itemSize(slot);
  return free;
}

function printItem(
  out: TextBuffer,
  item: ItemView,
  blockEnd: number,
  options: TextOptions,
  trusted: boolean,
): void {
  // A bad slot may point at names, or be made of them, and as numbers they would still be legible.
  const mayBeNames = options.hideNames && !trusted;
  if (mayBeNames && item.at > blockEnd && item.size > blockEnd) {
    out.line(`\titem ${item.slot} HIDDEN`);
    return;
  }
  ITEM.print(out, item.view, item.keyAt, blockEnd, item.slot);
  if (mayBeNames || item.at > blockEnd) return;
  item.end = Math.min(item.end, blockEnd);
  PRINTERS[item.type]?.(out, item, options);
  if (options.hex) printItemBytes(out, item);
}

/** "0010  62 74 72 66 73  |btrfs|", with offsets from the start of the item. */
function printItemBytes(out: TextBuffer, item: ItemView): void {
  const data = bufferOf(item.data());
  for (let at = 0; at < data.length; at += BYTES_PER_LINE) {
    const part = data.subarray(at, at + BYTES_PER_LINE);
    const digits = part
      .toString("hex")
      .replace(/../g, "$& ")
      .padEnd(3 * BYTES_PER_LINE);
    const characters = part.toString("latin1").replace(/[^ -~]/g, ".");
    out.line(`\t\t${at.toString(16).padStart(4, "0")}  ${digits} |${characters}|`);
  }
}
