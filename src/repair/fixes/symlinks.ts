/** Linux takes a symlink only with its target inline. Old versions of btrfs-convert made others. */
import { ContentReader } from "../../files/content.ts";
import { Verdict } from "../../files/verdict.ts";
import { leafSpace } from "../../ondisk/block-builder.ts";
import { ExtentType, fileExtent, FileType, INLINE_DATA_START } from "../../ondisk/file-items.ts";
import { key, KeyType } from "../../ondisk/key.ts";
import { HEADER_SIZE } from "../../ondisk/tree-block.ts";
import { symlinkTarget } from "../../restore/symlink-target.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";

/** False if what the inode holds is no path, is not proven, or does not fit in a leaf. */
export function inlineTarget(subvolume: SubvolumeFix, inode: number): boolean {
  const { tree, superblock } = subvolume;
  const target = provenTarget(subvolume, inode);
  if (!target) return false;
  const header = fileExtent.encode({
    generation: superblock.generation,
    ramBytes: target.length,
    type: ExtentType.INLINE,
  });
  const data = Buffer.concat([header.subarray(0, INLINE_DATA_START), target]);
  if (HEADER_SIZE + leafSpace(data.length) > superblock.nodeSize) return false;

  for (const extent of subvolume.extentsOf(inode)) tree.remove(extent.key);
  tree.put(key(inode, KeyType.EXTENT_DATA, 0), data);
  subvolume.update(inode, { size: target.length, nbytes: target.length });
  subvolume.fix("store the target of a symlink inline", inode);
  return true;
}

function provenTarget({ scope, id }: SubvolumeFix, number: number): Buffer | undefined {
  const subvolume = scope.files().subvolume(id);
  if (!subvolume) return undefined;
  const verdict = new Verdict();
  const inode = subvolume.inode(number, FileType.SYMLINK, verdict);
  const target = symlinkTarget(new ContentReader(scope.plan.volume), { subvolume, inode, verdict });
  return verdict.showsDamage ? undefined : target;
}
