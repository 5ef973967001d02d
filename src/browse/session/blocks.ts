/** `dump-tree -b` in pieces, with the addresses that lead on. */
import { StartError } from "../../base/start-error.ts";
import { Task } from "../../base/task.ts";
import { summaryOf } from "../../checker/catalogue.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import { BlockDump, type BlockOutput } from "../../inspect/block-dump.ts";
import { pointersTo } from "../../inspect/block-search.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { KeyType } from "../../ondisk/key.ts";
import type { TreeBlock } from "../../ondisk/tree-block.ts";
import { printBlock, type SlotDamage } from "../../print-tree/block-text.ts";
import { textOptionsOf } from "../../print-tree/item-printer.ts";
import { TextBuffer } from "../../print-tree/text-buffer.ts";
import { describeTree } from "../../print-tree/tree-names.ts";
import { isVirtualAddress } from "../../volume/block-store.ts";
import type { Volume } from "../../volume/volume.ts";
import type { AnswerTo, BlockPage } from "../protocol.ts";

/** By key type, where an item's text names a tree block. A space in a name is printed escaped. */
const POINTERS: Partial<Record<number, RegExp>> = {
  [KeyType.ROOT_ITEM]: /(?<= bytenr )\d+/g,
  [KeyType.METADATA_ITEM]: /(?<=^item \d+ key \(| parent )\d+/g,
  [KeyType.EXTENT_ITEM]: /(?<=^item \d+ key \()\d+(?=[^]*TREE_BLOCK)|(?<= parent )\d+/g,
  [KeyType.SHARED_BLOCK_REF]: /(?<=SHARED_BLOCK_REF )\d+/g,
  [KeyType.SHARED_DATA_REF]: /(?<=SHARED_DATA_REF )\d+/g,
};
const CHILD = /(?<=\) block )\d+/g;

export function treesOf(volume: Volume): AnswerTo<"trees"> {
  const { root, chunk, log } = volume.rootPointers;
  const listed = [...volume.roots(), ...volume.logRoots()].map(({ pointer }) => pointer);
  return [root, chunk, ...(log ? [log] : []), ...listed].map(({ tree, address }) => ({
    name: describeTree(tree),
    address,
  }));
}

/** What a block's parent says against it comes from the check, once there has been one. */
export async function blockPageOf(
  volume: Volume,
  address: Logical,
  diagnosis: Diagnosis | undefined,
): Promise<BlockPage> {
  const { sectorSize, nodeSize } = volume.superblock;
  const isVirtual = isVirtualAddress(address);
  if (!isVirtual && address % sectorSize !== 0) {
    throw new StartError(`no block starts at ${address}: it is no multiple of ${sectorSize}`);
  }
  const remarks: string[] = [];
  let printed: [TreeBlock, SlotDamage | undefined] | undefined;
  const writer: BlockOutput = {
    block: (block, damage) => void (printed = [block, damage]),
    remark: (_, message) => void remarks.push(message),
  };
  const dump = new BlockDump(writer, volume, {}, new Task());
  if (isVirtual) dump.printLeaves(pointersTo(volume, address).slice(0, 1));
  else await dump.printAt(address, false);

  const problems = (diagnosis?.findings ?? [])
    .flatMap(({ problem, consequences }) => [problem, ...consequences])
    .filter(({ place }) => place.block === address);
  const said = (slot: number | undefined): string[] =>
    problems
      .filter(({ place }) => place.slot === slot)
      .map((each) => `${each.id}: ${summaryOf(each)}`);
  remarks.push(...said(undefined).filter((remark) => !remarks.includes(remark)));
  if (!printed) return { remarks, header: "", items: [] };

  const [block, damage] = printed;
  const [header = "", ...slots] = textOf(volume, block, damage).split(/^\t(?=item |key )/m);
  const items = slots.map((text, slot) => {
    const pattern = block.isLeaf ? POINTERS[block.key(slot).type] : CHILD;
    const pointers = (pattern && text.match(pattern)) ?? [];
    const marks = new Set([...(damage?.marks.get(slot) ?? []), ...said(slot)]);
    const child = block.isLeaf ? undefined : block.child(slot);
    if (child !== undefined && diagnosis?.badBlocks.overlaps(child, child + nodeSize)) {
      marks.add("the block that it points at is damaged");
    }
    return { text: text.trimEnd().replaceAll("\n\t", "\n"), pointers, marks: [...marks] };
  });
  return { remarks, header: header.trimEnd(), items };
}

function textOf({ superblock }: Volume, block: TreeBlock, damage?: SlotDamage): string {
  const pieces: Buffer[] = [];
  const out = new TextBuffer((bytes) => void pieces.push(Buffer.from(bytes)));
  printBlock(out, block, textOptionsOf(superblock), damage && { ...damage, marks: new Map() });
  out.flush();
  return Buffer.concat(pieces).toString();
}
