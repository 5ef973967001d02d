import { bufferOf } from "../base/bytes.ts";
import { displayName } from "../base/wording.ts";
import { CHECKSUM_TYPES } from "../ondisk/checksum.ts";
import { MAX_NAME_LENGTH } from "../ondisk/file-items.ts";
import { Incompat, type Superblock } from "../ondisk/superblock.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { form, type Form } from "./form.ts";
import type { TextBuffer } from "./text-buffer.ts";

const HIDDEN = form`HIDDEN\n`;

export interface TextOptions {
  readonly sectorSize: number;
  readonly checksumSize: number;
  /** Whether the filesystem has ever had simple quotas. */
  readonly simpleQuotas?: boolean;
  /** Print HIDDEN for every name and xattr value. */
  readonly hideNames?: boolean;
  /** Print each block's checksum in its header. */
  readonly headerChecksums?: boolean;
  /** Print the data checksums themselves, and not only their range. */
  readonly itemChecksums?: boolean;
  /** Print each item's bytes as well. */
  readonly hex?: boolean;
}

/** Those that follow from the filesystem. */
export function textOptionsOf(superblock: Superblock): TextOptions {
  return {
    sectorSize: superblock.sectorSize,
    checksumSize: CHECKSUM_TYPES[superblock.fields.csumType]!.size,
    simpleQuotas: superblock.hasIncompat(Incompat.SIMPLE_QUOTA),
  };
}

/** Prints the lines below an item's key. The item may be malformed: it reads nothing past `item.end`. */
export type ItemPrinter = (out: TextBuffer, item: ItemView, options: TextOptions) => void;

/** By key type. */
export type ItemPrinters = Readonly<Record<number, ItemPrinter>>;

/** For an item that is one structure. */
export function single(text: Form): ItemPrinter {
  return (out, { view, at, end }) => text.print(out, view, at, end);
}

/** Ends a line with a name or an xattr value, cut off at the item's end. No other code prints one. */
export type NamePrinter = (
  out: TextBuffer,
  item: ItemView,
  at: number,
  length: number,
  options: TextOptions,
) => void;

/** As in btrfs-progs, it is escaped, and no longer than the longest name. */
export const printName: NamePrinter = (out, item, at, length, options) => {
  if (options.hideNames) HIDDEN.print(out, item.view, at, at);
  else out.escapedLine(item.view, at, Math.min(at + Math.min(length, MAX_NAME_LENGTH), item.end));
};

/** For what btrfs-progs prints as it is. We escape only what could mislead or harm on a terminal. */
export const printPlainName: NamePrinter = (out, item, at, length, options) => {
  if (options.hideNames) return HIDDEN.print(out, item.view, at, at);
  const end = Math.min(at + Math.min(length, MAX_NAME_LENGTH), item.end);
  const parts = bufferOf(item.leaf.bytes).toString("latin1", at, end).split("\\");
  out.line(parts.map((part) => displayName(Buffer.from(part, "latin1"))).join("\\"));
};
