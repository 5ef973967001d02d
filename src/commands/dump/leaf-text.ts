/** Verifies a batch of leaves and turns the sound ones into text. It runs on any thread. */
import { bufferOf } from "../../base/bytes.ts";
import { checkBlock } from "../../checker/tree-checker.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { loadChecksum } from "../../ondisk/checksum.ts";
import { Superblock } from "../../ondisk/superblock.ts";
import { TreeBlock } from "../../ondisk/tree-block.ts";
import { printBlock } from "../../print-tree/block-text.ts";
import type { TextOptions } from "../../print-tree/item-printer.ts";
import { TextBuffer } from "../../print-tree/text-buffer.ts";
import { identityFault } from "../../volume/block-verifier.ts";

/** What all batches have in common. */
export interface LeafSetting {
  readonly superblock: Uint8Array;
  readonly fsids: readonly Uint8Array[];
  readonly options: TextOptions;
}

export interface LeafJob {
  /** In the order in which they are to be printed. */
  readonly addresses: Float64Array;
  /** Which of `leaves` each is; -1 if it could not be read. */
  readonly places: Int32Array;
  readonly leaves: Uint8Array;
  /** Room for the result. */
  readonly text: Uint8Array;
}

export interface LeafText {
  readonly text: Uint8Array;
  /** How much of it each leaf takes. One that is not sound takes none. */
  readonly lengths: number[];
}

export async function leafPrinter(setting: LeafSetting): Promise<(job: LeafJob) => LeafText> {
  const superblock = new Superblock(setting.superblock);
  const checksum = (await loadChecksum(superblock.fields.csumType))!;

  function soundLeaf(bytes: Uint8Array, address: Logical): TreeBlock | undefined {
    if (identityFault(bytes, address, checksum, setting.fsids)) return undefined;
    const block = new TreeBlock(bytes);
    return block.isLeaf && checkBlock(block, superblock).problems.length === 0 ? block : undefined;
  }

  let target: Buffer;
  let filled = 0;
  const out = new TextBuffer((bytes) => {
    const end = filled + bytes.length;
    if (end > target.length) target = Buffer.concat([target], 2 * end);
    // Unlike `set`, this copies into shared memory at full speed.
    target.fill(bytes, filled, end);
    filled = end;
  });

  return ({ addresses, places, leaves, text }) => {
    target = bufferOf(text);
    filled = 0;
    const lengths = Array.from(places, (place, index) => {
      const at = place * superblock.nodeSize;
      const before = out.total;
      const leaf =
        at >= 0 && soundLeaf(leaves.subarray(at, at + superblock.nodeSize), addresses[index]!);
      if (leaf) printBlock(out, leaf, setting.options);
      return out.total - before;
    });
    out.flush();
    return { text: target.subarray(0, filled), lengths };
  };
}
