/** Turns a batch of sound leaves into text. It needs no filesystem, and runs on any thread. */
import { TreeBlock } from "../../ondisk/tree-block.ts";
import { printBlock } from "../../print-tree/block-text.ts";
import type { TextOptions } from "../../print-tree/item-printer.ts";
import { TextBuffer } from "../../print-tree/text-buffer.ts";

export interface LeafJob {
  readonly options: TextOptions;
  readonly nodeSize: number;
  /** Side by side. */
  readonly leaves: Uint8Array;
  readonly text: Uint8Array;
}

/** The start of the text is in the job's buffer, and the rest is what had no room there. */
export interface LeafText {
  length: number;
  readonly rest: Uint8Array[];
}

let keep: (bytes: Uint8Array) => void;
const out = new TextBuffer((bytes) => keep(bytes));

export function printLeaves({ options, nodeSize, leaves, text }: LeafJob): LeafText {
  const result: LeafText = { length: 0, rest: [] };
  keep = (bytes) => {
    if (result.rest.length > 0 || result.length + bytes.length > text.length) {
      result.rest.push(bytes.slice());
    } else {
      text.set(bytes, result.length);
      result.length += bytes.length;
    }
  };
  for (let at = 0; at < leaves.length; at += nodeSize) {
    printBlock(out, new TreeBlock(leaves.subarray(at, at + nodeSize)), options);
  }
  out.flush();
  return result;
}
