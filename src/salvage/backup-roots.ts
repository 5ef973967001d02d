import { TreeId } from "../ondisk/key.ts";
import type { Superblock } from "../ondisk/superblock.ts";
import { rootBlockPointer, type BlockPointer } from "../volume/block-pointer.ts";

const FIELDS = new Map<number, `${"tree" | "chunk" | "extent" | "fs" | "dev" | "csum"}Root`>([
  [TreeId.ROOT, "treeRoot"],
  [TreeId.CHUNK, "chunkRoot"],
  [TreeId.EXTENT, "extentRoot"],
  [TreeId.FS, "fsRoot"],
  [TreeId.DEV, "devRoot"],
  [TreeId.CSUM, "csumRoot"],
]);

/** The root blocks that a tree had in the last four commits, or in one of them; the newest first. */
export function backupRootPointers(
  superblock: Superblock,
  tree: number,
  commit?: number,
): BlockPointer[] {
  const field = FIELDS.get(tree);
  if (!field) return [];
  return superblock
    .backupRoots()
    .filter((slot) => commit === undefined || Number(slot.treeRootGeneration) === commit)
    .map((slot) =>
      rootBlockPointer(
        tree,
        Number(slot[field]),
        slot[`${field}Level`],
        Number(slot[`${field}Generation`]),
      ),
    )
    .filter(({ generation }) => generation > 0)
    .sort((a, b) => b.generation - a.generation);
}
