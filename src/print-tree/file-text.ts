/** The items of a subvolume's tree, and data checksums. */
import { viewOf } from "../base/bytes.ts";
import { Compression } from "../ondisk/compression/methods.ts";
import {
  dirEntries,
  dirEntry,
  dirLogItem,
  ExtentType,
  fileExtent,
  FileType,
  INLINE_DATA_START,
  inodeExtref,
  inodeExtrefs,
  InodeFlag,
  inodeItem as inode,
  inodeRef,
  inodeRefs,
} from "../ondisk/file-items.ts";
import { KeyType } from "../ondisk/key.ts";
import { layout, u64 } from "../ondisk/layout.ts";
import type { NamedRecords } from "../ondisk/named-records.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { keyBlank, octal, worded } from "./blanks.ts";
import { formatFlags, nameIn } from "./flag-names.ts";
import { form, GIVEN, type Form } from "./form.ts";
import {
  printName,
  printPlainName,
  single,
  type ItemPrinter,
  type ItemPrinters,
  type TextOptions,
} from "./item-printer.ts";
import type { TextBuffer } from "./text-buffer.ts";
import { time } from "./time-text.ts";

/** btrfs-progs has no name for the flag of verity, in the upper half. */
const inodeFlags = worded(
  inode.flags,
  (flags) => `0x${flags.toString(16)}(${formatFlags(flags, InodeFlag) || "none"})`,
);

const INODE = form`\
\t\tgeneration ${inode.generation} transid ${inode.transid} size ${inode.size} \
nbytes ${inode.nbytes}
\t\tblock group ${inode.blockGroup} mode ${octal(inode.mode)} links ${inode.nlink} \
uid ${inode.uid} gid ${inode.gid} rdev ${inode.rdev}
\t\tsequence ${inode.sequence} flags ${inodeFlags}
\t\tatime ${time(inode.atime)}
\t\tctime ${time(inode.ctime)}
\t\tmtime ${time(inode.mtime)}
\t\totime ${time(inode.otime)}
`;

const REF = form`\t\tindex ${inodeRef.index} namelen ${inodeRef.nameLength} name: `;

const EXTREF = form`\
\t\tindex ${inodeExtref.index} parent ${inodeExtref.parent} \
namelen ${inodeExtref.nameLength} name: `;

/** The top bit marks an encrypted name, and is no part of the type. */
const entryType = worded(dirEntry.type, (byte) => {
  const type = BigInt.asUintN(7, byte);
  const name = Number(type) === FileType.UNKNOWN ? undefined : nameIn(FileType, type);
  return name ?? `DIR_ITEM.${type}`;
});

const ENTRY = form`\
\t\tlocation key ${keyBlank(dirEntry.location)} type ${entryType}
\t\ttransid ${dirEntry.transid} data_len ${dirEntry.dataLength} name_len ${dirEntry.nameLength}
\t\tname: `;

const DATA_LABEL = form`\t\tdata `;

/** For an item that is a run of records. `header` ends where the name goes. */
export function namedRecords(records: NamedRecords, header: Form, print = printName): ItemPrinter {
  return (out, item, options) => {
    const { view, end } = item;
    for (let at = item.at; at + records.headerSize <= end; at = records.next(view, at)) {
      const nameAt = at + records.headerSize;
      const nameLength = records.nameLength(view, at);
      const dataLength = records.dataLength(view, at);
      header.print(out, view, at, end);
      print(out, item, nameAt, nameLength, options);
      if (dataLength > 0) {
        DATA_LABEL.print(out, view, at, end);
        print(out, item, nameAt + nameLength, dataLength, options);
      }
    }
  };
}

const extentType = worded(
  fileExtent.type,
  (type) => `${type} (${nameIn(ExtentType, type)?.toLowerCase() ?? "unknown"})`,
);

const compression = worded(
  fileExtent.compression,
  (method) => `${method} (${nameIn(Compression, method)?.toLowerCase() ?? `UNKNOWN.${method}`})`,
);

const EXTENT_HEAD = form`\t\tgeneration ${fileExtent.generation} type ${extentType}\n`;

const INLINE = form`\
\t\tinline extent data size ${GIVEN} ram_bytes ${fileExtent.ramBytes} compression ${compression}
`;

const REGULAR = form`\
\t\textent data disk byte ${fileExtent.diskBytenr} nr ${fileExtent.diskNumBytes}
\t\textent data offset ${fileExtent.offset} nr ${fileExtent.numBytes} ram ${fileExtent.ramBytes}
\t\textent compression ${compression}
`;

const PREALLOC = form`\
\t\tprealloc data disk byte ${fileExtent.diskBytenr} nr ${fileExtent.diskNumBytes}
\t\tprealloc data offset ${fileExtent.offset} nr ${fileExtent.numBytes}
`;

function printFileExtent(out: TextBuffer, { view, at, end, size }: ItemView): void {
  if (size < INLINE_DATA_START) return;
  EXTENT_HEAD.print(out, view, at, end);
  const type = fileExtent.type.get(view, at);
  if (type === ExtentType.INLINE) {
    INLINE.print(out, view, at, end, size - INLINE_DATA_START);
  } else {
    (type === ExtentType.PREALLOC ? PREALLOC : REGULAR).print(out, view, at, end);
  }
}

/** These are no fields on the disk, but as fields they are exact over all 64 bits. */
const range = layout({ first: u64, end: u64 });
const rangeView = viewOf(range.encode({}));

const RANGE = form`\t\trange start ${range.first} end ${range.end} length ${GIVEN}\n`;
const FIRST_IN_LINE = form`\t\t[${range.end}] 0x`;
const NEXT_IN_LINE = form` [${range.end}] 0x`;
const NEWLINE = form`\n`;
const CHECKSUM_BYTES_PER_LINE = 16;

function printChecksums(out: TextBuffer, item: ItemView, options: TextOptions): void {
  const { sectorSize, checksumSize } = options;
  const count = Math.floor(item.size / checksumSize);
  printRange(out, RANGE, item, count * sectorSize);
  if (!options.itemChecksums) return;
  const perLine = Math.ceil(CHECKSUM_BYTES_PER_LINE / checksumSize);
  for (let index = 0; index < count; index++) {
    const at = item.at + index * checksumSize;
    printRange(out, index % perLine === 0 ? FIRST_IN_LINE : NEXT_IN_LINE, item, index * sectorSize);
    out.hexBytes(item.view, at, at + checksumSize);
    if ((index + 1) % perLine === 0 || index + 1 === count) NEWLINE.print(out, item.view, at, at);
  }
}

/** Prints a form of the range that starts at the item's key offset. */
function printRange(out: TextBuffer, text: Form, item: ItemView, length: number): void {
  const start = Number.isSafeInteger(item.offset + length) ? item.offset : item.key().offset;
  range.first.write(rangeView, 0, start);
  range.end.write(
    rangeView,
    0,
    typeof start === "bigint" ? start + BigInt(length) : start + length,
  );
  text.print(out, rangeView, 0, range.byteLength, length);
}

const printEntries = namedRecords(dirEntries, ENTRY);
const printDirLog = single(form`\t\tdir log end ${dirLogItem.end}\n`);

export const filePrinters: ItemPrinters = {
  [KeyType.INODE_ITEM]: single(INODE),
  [KeyType.INODE_REF]: namedRecords(inodeRefs, REF),
  [KeyType.INODE_EXTREF]: namedRecords(inodeExtrefs, EXTREF),
  [KeyType.XATTR_ITEM]: printEntries,
  [KeyType.ORPHAN_ITEM]: single(form`\t\torphan item\n`),
  [KeyType.DIR_LOG_ITEM]: printDirLog,
  [KeyType.DIR_LOG_INDEX]: printDirLog,
  [KeyType.DIR_ITEM]: printEntries,
  [KeyType.DIR_INDEX]: printEntries,
  [KeyType.EXTENT_DATA]: printFileExtent,
  [KeyType.EXTENT_CSUM]: printChecksums,
  [KeyType.STRING_ITEM]: (out, item, options) =>
    printPlainName(out.text("\t\titem data "), item, item.at, item.size, options),
};
