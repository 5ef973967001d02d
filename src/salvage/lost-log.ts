import { KeyType, TreeId } from "../ondisk/key.ts";
import { SUPERBLOCK_OFFSETS } from "../ondisk/superblock.ts";
import { isOfFilesystem } from "../volume/members.ts";
import type { Volume } from "../volume/volume.ts";
import type { OpenContext } from "./open-context.ts";
import { newestFirst, pointerTo } from "./trees/catalog.ts";
import type { Evidence } from "./trees/evidence.ts";

/**
 * An fsync records its log in the first superblock only. If that one is lost, the log can still be
 * found: its blocks are of the generation after the last commit, and none is reused before the next.
 * But nothing shows which fsync was the last.
 */
export function withLostLog(
  { volume, catalog }: Evidence,
  { choices, notify }: OpenContext,
): Volume {
  const { superblock, members, rootPointers } = volume;
  const hasFirst = [...members.values()].some(
    (member) =>
      isOfFilesystem(member, superblock) &&
      member.copies.some(
        (copy) =>
          copy.offset === SUPERBLOCK_OFFSETS[0] &&
          copy.superblock.generation === superblock.generation &&
          // A faulty one counts if it was corrected.
          (!copy.fault || Number(member.superblock.fields.bytenr) === copy.offset),
      ),
  );
  if (hasFirst || rootPointers.log || volume.doubt || choices.superblock !== undefined) {
    return volume;
  }
  const blocks = newestFirst(catalog().ownedBy(TreeId.LOG)).filter(
    ({ generation }) => generation === superblock.generation + 1,
  );
  const [root] = blocks.filter(({ keys }) => keys?.first.type === KeyType.ROOT_ITEM);
  if (blocks.length === 0) return volume;
  const which = root ? "the likeliest that a scan found is used, and" : "it is left out, and";
  notify(`the superblock that named the log is lost, so ${which} the files in any log are marked`);
  return volume.with({
    rootPointers: { ...rootPointers, log: root && pointerTo(root) },
    logLeaves: blocks.filter(({ level }) => level === 0).map(pointerTo),
  });
}
