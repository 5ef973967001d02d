/** Mends bad copies in place, from good ones. The old filesystem only gains by each such write. */
import { counted } from "../base/wording.ts";
import type { Block } from "./blocks/block.ts";
import type { Write } from "./commit/changes.ts";
import { superblockWrites } from "./commit/superblock-writes.ts";
import { editedSuperblock, superblockToKeep } from "./derive/superblocks.ts";
import type { Plan } from "./plan.ts";
import type { Survey } from "./survey.ts";

/** For those of `blocks` that stay where they are. */
export function mirrorWrites(plan: Plan, survey: Survey, blocks: Iterable<Block>): Write[] {
  const mended = [...blocks]
    .filter((block) => !block.isNew)
    .map((block) => survey.badCopies.get(block.address) ?? [])
    .filter((writes) => writes.length > 0);
  if (mended.length > 0) {
    plan.fix(`rewrite the bad copies of ${counted(mended.length, "tree block")} from good ones`);
  }
  return mended.flat();
}

export function superblockCopyWrites(
  plan: Plan,
  bytesUsed?: number,
  source = bytesUsed ? "what the trees tell" : "the best one",
): Write[] {
  const { rootPointers } = plan.volume;
  // Only the first copy names the log. If that was lost, salvage may have found the log all the same.
  const log = rootPointers.log && {
    logRoot: rootPointers.log.address,
    logRootLevel: rootPointers.log.level,
  };
  const writes = superblockWrites(
    plan.volume,
    editedSuperblock(superblockToKeep(plan), { ...log, bytesUsed }),
  );
  if (writes.length > 0) {
    const copies = counted(writes.length, "copy", "copies");
    plan.fix(`rewrite ${copies} of the superblock from ${source}`);
  }
  return writes;
}
