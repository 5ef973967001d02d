/**
 * Checks the superblock's fields and features, and settles how much of the format is followed.
 * Needs: nothing. Leaves: findings, and what is not checked.
 */
import { IntervalSet } from "../base/interval-set.ts";
import { problem, type Report } from "../checker/catalogue.ts";
import { incompatNames } from "../checker/features.ts";
import { checkSuperblock } from "../checker/superblock-rules.ts";
import { BlockGroupFlag, chunkItem, RemapFlag } from "../ondisk/device-items.ts";
import { keysOf, KeyType, ObjectId } from "../ondisk/key.ts";
import { CompatRo, Incompat } from "../ondisk/superblock.ts";
import { isOfFilesystem, isStale } from "../volume/members.ts";
import { hasUnannouncedFreeSpaceTree } from "../volume/stray-features.ts";
import { readRange } from "../volume/tree.ts";
import type { Audit } from "./audit.ts";

const FEATURE_FIELDS = {
  incompatFlags: "incompat_flags",
  compatRoFlags: "compat_ro_flags",
} as const;

export function checkSuperblocks(audit: Audit): void {
  const { volume, superblock, findings, vendorMarks, otherAccounting } = audit;
  const report: Report = (id, facts, place) => {
    const found = problem(id, facts, place);
    const isUsage = found.id === "superblock-field" && found.facts.field === "bytes_used";
    if (isUsage && audit.isUsageUnstated) return;
    if (!vendorMarks.take(found)) findings.add(found);
  };
  const stray = volume.superblock.fields.incompatFlags ^ superblock.fields.incompatFlags;
  for (const feature of incompatNames(stray)) report("feature-stray", { feature });
  checkSuperblock(superblock, report);
  if (hasUnannouncedFreeSpaceTree(volume) && !superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE)) {
    const expected = "set, as the root tree lists that tree";
    report("superblock-field", { field: "the feature FREE_SPACE_TREE", found: "clear", expected });
  }
  checkMembersAgree(audit);
  if (!otherAccounting) return;
  findings.unchecked.add(
    `back references, block groups, free space, parity and quotas, under ${otherAccounting}`,
  );
}

/** Linux goes by any one of the superblocks of the newest generation. */
function checkMembersAgree({ volume: { members, superblock }, findings }: Audit): void {
  for (const member of members.values()) {
    if (!isOfFilesystem(member, superblock) || isStale(member, superblock)) continue;
    for (const name of ["incompatFlags", "compatRoFlags"] as const) {
      const [found, expected] = [member.superblock.fields[name], superblock.fields[name]];
      if (found === expected) continue;
      const facts = { field: FEATURE_FIELDS[name], found, expected };
      findings.report("superblock-field", facts, { device: member.devid });
    }
  }
}

/** The chunks of one content that a balance has moved through the remap tree, which is not followed. */
export function remappedAddresses(
  { volume, superblock }: Audit,
  content: "DATA" | "METADATA",
): IntervalSet {
  const remapped = new IntervalSet();
  if (!superblock.hasIncompat(Incompat.REMAP_TREE)) return remapped;
  const keys = keysOf(ObjectId.FIRST_CHUNK_TREE, KeyType.CHUNK_ITEM);
  for (const { view, at, offset } of readRange(volume.chunkTree, keys).readable) {
    const type = chunkItem.type.low(view, at);
    if (type & RemapFlag.REMAPPED && type & BlockGroupFlag[content]) {
      remapped.add(offset, offset + chunkItem.length.get(view, at));
    }
  }
  return remapped;
}
