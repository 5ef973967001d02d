/** The items that account for space: extents, back references, block groups and free space. */
import {
  blockGroupItem,
  extentDataRef,
  ExtentFlag,
  extentItem,
  firstInlineRef,
  freeSpaceInfo,
  inlineDataRef,
  inlineRef,
  inlineRefSize,
  inlineSharedDataRef,
  sharedDataRef,
  treeBlockInfo,
} from "../ondisk/extent-items.ts";
import { dataRefHashHigh, dataRefHashLow } from "../ondisk/key-hashes.ts";
import { diskKey, KeyType } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { blank, hex, keyBlank, objectId, worded } from "./blanks.ts";
import { formatBlockGroupFlags, formatFlags } from "./flag-names.ts";
import { form, type Form } from "./form.ts";
import { single, type ItemPrinters } from "./item-printer.ts";
import { putHex64 } from "./numerals.ts";
import type { TextBuffer } from "./text-buffer.ts";

const extentFlags = worded(extentItem.flags, (flags) => formatFlags(flags, ExtentFlag));

const EXTENT = form`\t\trefs ${extentItem.refs} gen ${extentItem.generation} flags ${extentFlags}\n`;
const BLOCK_INFO = form`\t\ttree block key ${keyBlank(treeBlockInfo.key)} level ${treeBlockInfo.level}\n`;
const SKINNY_LEVEL = form`\t\ttree block skinny level ${diskKey.offset}\n`;

const { type, target } = inlineRef;
const { ref } = inlineDataRef;

const dataRefHash = blank(ref, (next, view, at) => {
  const high = dataRefHashHigh(view, at + ref.start);
  return putHex64(next, high, dataRefHashLow(view, at + ref.start) | 0);
});

/** Each opens with the type and offset that its key would have, which give their order. */
const INLINE_REFS: Readonly<Record<number, Form>> = {
  [KeyType.EXTENT_OWNER_REF]: form`\t\t(${type} 0x${hex(target)}) extent owner root ${target}\n`,
  [KeyType.TREE_BLOCK_REF]: form`\
\t\t(${type} 0x${hex(target)}) tree block backref root ${objectId(target)}\n`,
  [KeyType.SHARED_BLOCK_REF]: form`\
\t\t(${type} 0x${hex(target)}) shared block backref parent ${target}\n`,
  [KeyType.EXTENT_DATA_REF]: form`\
\t\t(${type} 0x${dataRefHash}) extent data backref root ${objectId(ref.root)} \
objectid ${ref.objectid} offset ${ref.offset} count ${ref.count}\n`,
  [KeyType.SHARED_DATA_REF]: form`\
\t\t(${type} 0x${hex(target)}) shared data backref parent ${target} \
count ${inlineSharedDataRef.count}\n`,
};

function printExtent(out: TextBuffer, item: ItemView): void {
  const { view, end } = item;
  const afterHeader = item.at + extentItem.byteLength;
  if (afterHeader > end) return;
  EXTENT.print(out, view, item.at, end);
  let at = firstInlineRef(item);
  if (at > afterHeader) BLOCK_INFO.print(out, view, afterHeader, end);
  if (item.type === KeyType.METADATA_ITEM) {
    SKINNY_LEVEL.print(out, view, item.keyAt, item.keyAt + diskKey.byteLength);
  }
  while (at < end) {
    const refType = type.get(view, at);
    const text = INLINE_REFS[refType];
    if (!text) return;
    text.print(out, view, at, end);
    at += inlineRefSize(refType);
  }
}

const DATA_REF = form`\
\t\textent data backref root ${objectId(extentDataRef.root)} objectid ${extentDataRef.objectid} \
offset ${extentDataRef.offset} count ${extentDataRef.count}
`;

const BLOCK_GROUP = form`\
\t\tblock group used ${blockGroupItem.used} chunk_objectid ${blockGroupItem.chunkObjectid} \
flags ${worded(blockGroupItem.flags, formatBlockGroupFlags)}
`;

const FREE_SPACE_INFO = form`\
\t\tfree space info extent count ${freeSpaceInfo.extentCount} flags ${freeSpaceInfo.flags}
`;

export const extentPrinters: ItemPrinters = {
  [KeyType.EXTENT_ITEM]: printExtent,
  [KeyType.METADATA_ITEM]: printExtent,
  [KeyType.TREE_BLOCK_REF]: single(form`\t\ttree block backref\n`),
  [KeyType.SHARED_BLOCK_REF]: single(form`\t\tshared block backref\n`),
  [KeyType.EXTENT_DATA_REF]: single(DATA_REF),
  [KeyType.SHARED_DATA_REF]: single(form`\t\tshared data backref count ${sharedDataRef.count}\n`),
  [KeyType.EXTENT_REF_V0]: single(form`\t\textent ref v0 (deprecated)\n`),
  [KeyType.BLOCK_GROUP_ITEM]: single(BLOCK_GROUP),
  [KeyType.FREE_SPACE_INFO]: single(FREE_SPACE_INFO),
  [KeyType.FREE_SPACE_EXTENT]: single(form`\t\tfree space extent\n`),
  [KeyType.FREE_SPACE_BITMAP]: single(form`\t\tfree space bitmap\n`),
};
