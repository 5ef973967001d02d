/** Which trees a dump holds, in what order, and under which headings. */
import { StartError } from "../../base/start-error.ts";
import { KeyType, TreeId, unsigned } from "../../ondisk/key.ts";
import { formatKey, formatObjectId } from "../../print-tree/key-text.ts";
import { printBackupSlots, printTotals } from "../../print-tree/superblock-text.ts";
import type { TextBuffer } from "../../print-tree/text-buffer.ts";
import { treeTitle } from "../../print-tree/tree-names.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { Root } from "../../volume/root.ts";
import type { Volume } from "../../volume/volume.ts";
import type { BlockDump } from "./block-dump.ts";

export interface Selection {
  readonly tree?: bigint;
  readonly extents?: boolean;
  readonly device?: boolean;
  readonly uuid?: boolean;
  /** One line for each tree, in place of its blocks. */
  readonly roots?: boolean;
  readonly backups?: boolean;
}

export async function dumpFilesystem(
  out: TextBuffer,
  volume: Volume,
  dump: BlockDump,
  selection: Selection,
): Promise<void> {
  const { tree, extents, device, uuid, roots, backups } = selection;
  const { root, chunk, log } = volume.tops;
  const tops = log ? [root, chunk, log] : [root, chunk];

  const printTop = async (top: BlockPointer): Promise<void> => {
    const title = top === log ? "log root tree" : treeTitle(top.tree);
    out.line(roots ? `${title}: ${top.address} level ${top.level}` : title);
    if (!roots) await dump.printTree(top);
  };

  const chosenTop = tops.find((top) => unsigned(top.tree) === tree);
  if (chosenTop) return printTop(chosenTop);
  if (tree === undefined && !extents && !uuid) {
    for (const top of tops) await printTop(top);
  }

  const listed = (log ? [root, log] : [root]).flatMap((top) => rootsBelow(top, volume, dump));
  const chosen = listed.filter(({ key }) => tree === undefined || key.objectid === tree);
  if (tree !== undefined && chosen.length === 0 && !dump.foundDamage) {
    throw new StartError(`there is no tree ${formatObjectId(tree)}; --roots lists the trees`);
  }
  for (const each of chosen.filter(({ id }) => isSelected(id, selection))) {
    const heading = `${treeTitle(each.id)} key ${formatKey(each.key)}`;
    if (roots) {
      out.line(`${heading} ${each.fields.bytenr} level ${each.fields.level}`);
    } else {
      out.line(extents ? heading : `${heading} `);
      await dump.printTree(each.top, each);
    }
  }

  if (extents || device || uuid) return;
  if (backups) printBackupSlots(out, volume.superblock);
  printTotals(out, volume.superblock);
}

function rootsBelow(top: BlockPointer, volume: Volume, dump: BlockDump): Root[] {
  const roots = [];
  const cursor = volume.treeAt(top).items();
  while (cursor.next()) {
    if (cursor.item.type === KeyType.ROOT_ITEM) roots.push(new Root(cursor.item));
  }
  for (const { first, last } of cursor.gaps) {
    dump.reportDamage(
      `trees may be missing: the ${treeTitle(top.tree)} lacks the keys ` +
        `from ${formatKey(first)} to ${formatKey(last)}`,
    );
  }
  return roots;
}

function isSelected(id: number, { extents, device, uuid }: Selection): boolean {
  if (id === TreeId.EXTENT) return !device && !uuid;
  if (id === TreeId.DEV) return !uuid;
  if (id === TreeId.UUID) return !extents && !device;
  return !extents && !device && !uuid;
}
