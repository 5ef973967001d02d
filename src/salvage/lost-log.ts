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
  const [root, rival] = newestFirst(catalog().ownedBy(TreeId.LOG)).filter(
    ({ generation, keys }) =>
      generation === superblock.generation + 1 && keys?.first.type === KeyType.ROOT_ITEM,
  );
  if (!root) return volume;
  const which = rival
    ? "one of several that a scan found is used, and may not be the last"
    : "the one that a scan found is used";
  notify(`the superblock that named the log is lost, so ${which}`);
  return volume.with({ rootPointers: { ...rootPointers, log: pointerTo(root) } });
}
