import { MAX_NAME_LENGTH } from "../ondisk/file-items.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { form, type Form } from "./form.ts";
import type { TextBuffer } from "./text-buffer.ts";

const HIDDEN = form`HIDDEN\n`;

export interface TextOptions {
  readonly sectorSize: number;
  readonly checksumSize: number;
  /** Print HIDDEN for every name and xattr value. */
  readonly hideNames?: boolean;
  /** Print each block's checksum in its header. */
  readonly headerChecksums?: boolean;
  /** Print the data checksums themselves, and not only their range. */
  readonly itemChecksums?: boolean;
  /** Print each item's bytes as well. */
  readonly hex?: boolean;
}

/** Prints the lines below an item's key. The item may be malformed: it reads nothing past `item.end`. */
export type ItemPrinter = (out: TextBuffer, item: ItemView, options: TextOptions) => void;

/** By key type. */
export type ItemPrinters = Readonly<Record<number, ItemPrinter>>;

/** For an item that is one structure. */
export function single(text: Form): ItemPrinter {
  return (out, { view, at, end }) => text.print(out, view, at, end);
}

/**
 * Ends a line with a name or an xattr value; no other code prints one. Either is cut off at the
 * item's end and, as in btrfs-progs, at the length of the longest name.
 */
export function printName(
  out: TextBuffer,
  item: ItemView,
  at: number,
  length: number,
  options: TextOptions,
): void {
  if (options.hideNames) HIDDEN.print(out, item.view, at, at);
  else out.escapedLine(item.view, at, Math.min(at + Math.min(length, MAX_NAME_LENGTH), item.end));
}
