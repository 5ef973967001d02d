/** The items of a subvolume's tree, and data checksums. */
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
  InodeReadOnlyFlag,
  inodeRef,
  inodeRefs,
  verityDescriptor,
} from "../ondisk/file-items.ts";
import { KeyType } from "../ondisk/key.ts";
import type { NamedRecords } from "../ondisk/named-records.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { keyBlank, octal, time, worded } from "./blanks.ts";
import { formatFlags, nameIn } from "./flag-names.ts";
import { form, type Form } from "./form.ts";
import {
  NEWLINE,
  printName,
  single,
  type ItemPrinter,
  type ItemPrinters,
  type TextOptions,
} from "./item-printer.ts";
import { Literal, type TextBuffer } from "./text-buffer.ts";

const INODE_FLAGS = { ...InodeFlag, RO_VERITY: BigInt(InodeReadOnlyFlag.VERITY) << 32n };

const inodeFlags = worded(
  inode.flags,
  (flags) => `0x${flags.toString(16)}(${formatFlags(flags, INODE_FLAGS) || "none"})`,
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

const entryType = worded(dirEntry.type, (type) => {
  const name = Number(type) === FileType.UNKNOWN ? undefined : nameIn(FileType, type);
  return name ?? `DIR_ITEM.${type}`;
});

const ENTRY = form`\
\t\tlocation key ${keyBlank(dirEntry.location)} type ${entryType}
\t\ttransid ${dirEntry.transid} data_len ${dirEntry.dataLength} name_len ${dirEntry.nameLength}
\t\tname: `;

const DATA_LABEL = new Literal("\t\tdata ");

/** For an item that is a run of records. `header` ends where the name goes. */
export function namedRecords(records: NamedRecords, header: Form): ItemPrinter {
  return (out, item, options) => {
    const { view, end } = item;
    for (let at = item.at; at + records.headerSize <= end; at = records.next(view, at)) {
      const nameAt = at + records.headerSize;
      const nameLength = records.nameLength(view, at);
      const dataLength = records.dataLength(view, at);
      header.print(out, view, at, end);
      printName(out, item, nameAt, nameLength, options);
      if (dataLength > 0) {
        printName(out.literal(DATA_LABEL), item, nameAt + nameLength, dataLength, options);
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
const INLINE_LABEL = new Literal("\t\tinline extent data size ");
const INLINE = form` ram_bytes ${fileExtent.ramBytes} compression ${compression}\n`;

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
    INLINE.print(out.literal(INLINE_LABEL).decimal(size - INLINE_DATA_START), view, at, end);
  } else {
    (type === ExtentType.PREALLOC ? PREALLOC : REGULAR).print(out, view, at, end);
  }
}

const RANGE_START = new Literal("\t\trange start ");
const RANGE_END = new Literal(" end ");
const RANGE_LENGTH = new Literal(" length ");
const FIRST_IN_LINE = new Literal("\t\t[");
const NEXT_IN_LINE = new Literal(" [");
const BEFORE_CHECKSUM = new Literal("] 0x");
const CHECKSUM_BYTES_PER_LINE = 16;

function printChecksums(out: TextBuffer, item: ItemView, options: TextOptions): void {
  const { sectorSize, checksumSize } = options;
  const count = Math.floor(item.size / checksumSize);
  const length = count * sectorSize;
  printAddress(out.literal(RANGE_START), item, 0);
  printAddress(out.literal(RANGE_END), item, length);
  out.literal(RANGE_LENGTH).decimal(length).literal(NEWLINE);
  if (!options.itemChecksums) return;
  const perLine = Math.ceil(CHECKSUM_BYTES_PER_LINE / checksumSize);
  for (let index = 0; index < count; index++) {
    const at = item.at + index * checksumSize;
    out.literal(index % perLine === 0 ? FIRST_IN_LINE : NEXT_IN_LINE);
    printAddress(out, item, index * sectorSize);
    out.literal(BEFORE_CHECKSUM).hexBytes(item.view, at, at + checksumSize);
    if ((index + 1) % perLine === 0 || index + 1 === count) out.literal(NEWLINE);
  }
}

/** The address that lies `distance` past the item's key offset. */
function printAddress(out: TextBuffer, item: ItemView, distance: number): void {
  if (Number.isSafeInteger(item.offset + distance)) out.decimal(item.offset + distance);
  else out.text(String(BigInt.asUintN(64, item.key().offset + BigInt(distance))));
}

const VERITY = form`\
\t\tverity descriptor size ${verityDescriptor.size} encryption ${verityDescriptor.encryption}
`;

/** Offset 0 holds the descriptor's size, and the descriptor itself follows from offset 1. */
function printVerityDescriptor(out: TextBuffer, item: ItemView): void {
  if (item.offset === 0) VERITY.print(out, item.view, item.at, item.end);
}

const printEntries = namedRecords(dirEntries, ENTRY);
const printDirLog = single(form`\t\tdir log end ${dirLogItem.end}\n`);

export const filePrinters: ItemPrinters = {
  [KeyType.INODE_ITEM]: single(INODE),
  [KeyType.INODE_REF]: namedRecords(inodeRefs, REF),
  [KeyType.INODE_EXTREF]: namedRecords(inodeExtrefs, EXTREF),
  [KeyType.XATTR_ITEM]: printEntries,
  [KeyType.VERITY_DESC_ITEM]: printVerityDescriptor,
  [KeyType.ORPHAN_ITEM]: single(form`\t\torphan item\n`),
  [KeyType.DIR_LOG_ITEM]: printDirLog,
  [KeyType.DIR_LOG_INDEX]: printDirLog,
  [KeyType.DIR_ITEM]: printEntries,
  [KeyType.DIR_INDEX]: printEntries,
  [KeyType.EXTENT_DATA]: printFileExtent,
  [KeyType.EXTENT_CSUM]: printChecksums,
  [KeyType.STRING_ITEM]: (out, item, options) =>
    printName(out.text("\t\titem data "), item, item.at, item.size, options),
};
