/** What the kernel left half done, and would have carried on with by the old extent tree. */
import { bisect } from "../base/numbers.ts";
import { isSubvolumeId, key, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import { rootsIn, type Root } from "../volume/root.ts";
import type { Block } from "./blocks/block.ts";
import { ReferenceColumn } from "./data/data-references.ts";
import type { Plan } from "./plan.ts";
import { Recorded, type Survey } from "./survey.ts";

export function settleUnfinishedWork(plan: Plan, survey: Survey): void {
  const rootTree = plan.tree(TreeId.ROOT);
  const roots = rootsIn(rootTree);
  const hasEdits = roots.some(({ id }) => isSubvolumeId(id) && plan.editsOf(id)?.edits.length);
  for (const root of roots) {
    if (root.id === TreeId.RELOC) {
      // Until it is merged, a relocation tree is only a second copy of its subvolume.
      rootTree.remove(root.key);
      plan.fix("drop the copies that an interrupted balance had made; no file needs them");
    } else if (root.isDead && isSubvolumeId(root.id)) {
      const orphan = key(ObjectId.ORPHAN, KeyType.ORPHAN_ITEM, root.id);
      if (hasEdits || !isIntact(root, survey)) {
        rootTree.remove(root.key);
        rootTree.remove(orphan);
        plan.fix(`finish deleting subvolume ${root.id}`);
      } else if (!rootTree.editable(orphan)) {
        rootTree.put(orphan, new Uint8Array());
        plan.fix(`queue the deleted subvolume ${root.id} for the kernel to clean up`);
      }
    }
  }
}

/** A deleted subvolume gets no fixes, so it is kept only if it is whole and needs none. */
function isIntact(root: Root, survey: Survey): boolean {
  const { references, recorded } = survey;
  const isRecorded = (row: number): boolean => {
    const start = references.get(row, ReferenceColumn.START);
    const at = bisect(recorded.length, (each) => recorded.get(each, Recorded.START) >= start);
    return (
      at < recorded.length &&
      recorded.get(at, Recorded.START) === start &&
      recorded.get(at, Recorded.LENGTH) === references.get(row, ReferenceColumn.LENGTH)
    );
  };
  const agrees = (block: Block): boolean => {
    for (let row = block.firstReference; row < block.endReference; row++) {
      if (!isRecorded(row)) return false;
    }
    return block.children.every(agrees);
  };
  const rootBlock = survey.soundBlockAt(root.pointer);
  return root.fields.dropProgress.objectid === 0n && rootBlock !== undefined && agrees(rootBlock);
}
