/** Which trees a dump holds, in what order, and under which headings. */
import { StartError } from "../../base/start-error.ts";
import type { BlockDump } from "../../inspect/block-dump.ts";
import { KeyType, TreeId, unsigned, type KeyRange } from "../../ondisk/key.ts";
import { formatKey, formatObjectId } from "../../print-tree/key-text.ts";
import { treeTitle } from "../../print-tree/tree-names.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { Root } from "../../volume/root.ts";
import type { Volume } from "../../volume/volume.ts";
import type { DumpWriter } from "./dump-writer.ts";

export interface TreeSelection {
  readonly tree?: bigint;
  readonly extents?: boolean;
  readonly device?: boolean;
  readonly uuid?: boolean;
  /** One line for each tree, in place of its blocks. */
  readonly roots?: boolean;
  readonly backups?: boolean;
}

export async function dumpFilesystem(
  out: DumpWriter,
  volume: Volume,
  dump: BlockDump,
  selection: TreeSelection,
): Promise<void> {
  const { tree, extents, device, uuid, roots, backups } = selection;
  const { root, chunk, log } = volume.rootPointers;
  const rootBlocks = log ? [root, chunk, log] : [root, chunk];

  const printRootBlock = async (rootBlock: BlockPointer): Promise<void> => {
    const title = titleOf(rootBlock);
    // As in btrfs-progs, such a tree is printed in full if it is asked for by name.
    if (roots && tree === undefined) {
      return out.summary(`${title}: ${rootBlock.address} level ${rootBlock.level}`, rootBlock);
    }
    out.heading(title, rootBlock);
    await dump.printTree(rootBlock);
  };

  const chosenRootBlock = rootBlocks.find((rootBlock) => unsigned(rootBlock.tree) === tree);
  if (chosenRootBlock) return printRootBlock(chosenRootBlock);
  if (tree === undefined && !extents && !uuid) {
    for (const rootBlock of rootBlocks) await printRootBlock(rootBlock);
  }

  const listed = (log ? [root, log] : [root]).flatMap((rootBlock) =>
    rootsBelow(rootBlock, volume, dump),
  );
  const chosen = listed.filter(({ key }) => tree === undefined || key.objectid === tree);
  if (tree !== undefined && chosen.length === 0 && !dump.foundDamage) {
    throw new StartError(`there is no tree ${formatObjectId(tree)}; --roots lists the trees`);
  }
  const selected = chosen.filter(({ id }) => isSelected(id, selection));
  dump.expect(selected);
  for (const each of selected) {
    const heading = headingOf(each);
    if (roots && !extents) {
      out.summary(`${heading} ${each.fields.bytenr} level ${each.fields.level}`, each.pointer);
    } else {
      out.heading(extents ? heading : `${heading} `, each.pointer);
      await dump.printTree(each.pointer, each);
    }
  }

  if (!extents && !device && !uuid) out.totals(volume.superblock, backups ?? false);
}

/** Prints the leaves with keys in a range, of one tree and its log or of all. Says if there were any. */
export function dumpKeys(
  out: DumpWriter,
  volume: Volume,
  dump: BlockDump,
  range: KeyRange,
  tree: bigint | undefined,
): boolean {
  const { root, chunk, log } = volume.rootPointers;
  const isChosen = (id: number | bigint): boolean => tree === undefined || unsigned(id) === tree;
  let found = false;
  const search = (heading: string, rootBlock: BlockPointer, listing?: Root): void => {
    const leaves = [...dump.leavesOf(rootBlock, range, listing)];
    if (leaves.length === 0) return;
    found = true;
    out.heading(heading, rootBlock);
    dump.printLeaves(leaves);
  };
  for (const rootBlock of log ? [root, chunk, log] : [root, chunk]) {
    if (isChosen(rootBlock.tree)) search(titleOf(rootBlock), rootBlock);
  }
  for (const each of (log ? [root, log] : [root]).flatMap((rootBlock) =>
    rootsBelow(rootBlock, volume, dump),
  )) {
    const isLogOfChosen = each.id === TreeId.LOG && isChosen(each.key.offset);
    if (isChosen(each.id) || isLogOfChosen) search(`${headingOf(each)} `, each.pointer, each);
  }
  return found;
}

function titleOf({ tree }: BlockPointer): string {
  return tree === TreeId.LOG ? "log root tree" : treeTitle(tree);
}

function headingOf({ id, key }: Root): string {
  return `${treeTitle(id)} key ${formatKey(key)}`;
}

function rootsBelow(rootBlock: BlockPointer, volume: Volume, dump: BlockDump): Root[] {
  const roots = [];
  const cursor = volume.treeAt(rootBlock).items();
  while (cursor.next()) {
    if (cursor.item.type === KeyType.ROOT_ITEM) roots.push(new Root(cursor.item));
  }
  for (const { first, last } of cursor.gaps) {
    dump.reportDamage(
      `trees may be missing: the ${treeTitle(rootBlock.tree)} lacks the keys ` +
        `from ${formatKey(first)} to ${formatKey(last)}`,
    );
  }
  return roots;
}

function isSelected(id: number, { extents, device, uuid }: TreeSelection): boolean {
  if (id === TreeId.EXTENT) return !device && !uuid;
  if (id === TreeId.DEV) return !uuid;
  if (id === TreeId.UUID) return !extents && !device;
  return !extents && !device && !uuid;
}
