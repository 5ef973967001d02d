/** For each key type: the trees that it belongs in, and the rule that its items keep. */
import { isFileTreeId, KEY_TYPE_COUNT, KeyType, ObjectId, TreeId, UNTYPED } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { formatKeyType, formatObjectId } from "../print-tree/key-text.ts";
import type { ItemCheck, Rule } from "./rules/item-check.ts";
import { SYNOLOGY } from "./vendor-marks.ts";
import * as chunks from "./rules/chunks.ts";
import * as extents from "./rules/extents.ts";
import * as fileData from "./rules/file-data.ts";
import * as freeSpace from "./rules/free-space.ts";
import * as inodes from "./rules/inodes.ts";
import * as names from "./rules/names.ts";
import * as roots from "./rules/roots.ts";

const { ROOT, EXTENT, CHUNK, DEV, FS, CSUM, QUOTA, UUID, FREE_SPACE, LOG } = TreeId;

/** FS stands for every tree of files. The root tree has a directory, and the space caches. */
const TYPES: readonly (readonly [type: number, trees: readonly number[], rule?: Rule])[] = [
  [UNTYPED, [ROOT, FS], roots.checkCacheHeader],
  [KeyType.INODE_ITEM, [FS, LOG, ROOT], inodes.checkInodeItem],
  [KeyType.INODE_REF, [FS, LOG, ROOT], names.checkInodeRef],
  [KeyType.INODE_EXTREF, [FS, LOG], names.checkInodeExtref],
  [KeyType.XATTR_ITEM, [FS, LOG], names.checkXattr],
  [KeyType.VERITY_DESC_ITEM, [FS, LOG], inodes.checkVerityDescriptor],
  [KeyType.VERITY_MERKLE_ITEM, [FS, LOG], inodes.checkVerityItem],
  [KeyType.ORPHAN_ITEM, [FS, ROOT], inodes.checkOrphan],
  [KeyType.DIR_LOG_ITEM, [LOG], inodes.checkDirLog],
  [KeyType.DIR_LOG_INDEX, [LOG], inodes.checkDirLog],
  [KeyType.DIR_ITEM, [FS, LOG, ROOT], names.checkDirItem],
  [KeyType.DIR_INDEX, [FS, LOG, ROOT], names.checkDirIndex],
  [KeyType.EXTENT_DATA, [FS, LOG, ROOT], fileData.checkFileExtent],
  [KeyType.EXTENT_CSUM, [CSUM, LOG], fileData.checkChecksums],
  [KeyType.ROOT_ITEM, [ROOT, LOG], roots.checkRootItem],
  [KeyType.ROOT_BACKREF, [ROOT], names.checkRootRef],
  [KeyType.ROOT_REF, [ROOT], names.checkRootRef],
  [KeyType.EXTENT_ITEM, [EXTENT], extents.checkExtentItem],
  [KeyType.METADATA_ITEM, [EXTENT], extents.checkExtentItem],
  [KeyType.TREE_BLOCK_REF, [EXTENT], extents.checkKeyedRef],
  [KeyType.EXTENT_DATA_REF, [EXTENT], extents.checkKeyedDataRef],
  [KeyType.SHARED_BLOCK_REF, [EXTENT], extents.checkKeyedRef],
  [KeyType.SHARED_DATA_REF, [EXTENT], extents.checkKeyedRef],
  [KeyType.BLOCK_GROUP_ITEM, [EXTENT, TreeId.BLOCK_GROUP], chunks.checkBlockGroup],
  [KeyType.FREE_SPACE_INFO, [FREE_SPACE], freeSpace.checkFreeSpaceInfo],
  [KeyType.FREE_SPACE_EXTENT, [FREE_SPACE], freeSpace.checkFreeSpaceExtent],
  [KeyType.FREE_SPACE_BITMAP, [FREE_SPACE], freeSpace.checkFreeSpaceBitmap],
  [KeyType.DEV_EXTENT, [DEV], chunks.checkDeviceExtent],
  [KeyType.DEV_ITEM, [CHUNK], chunks.checkDevice],
  [KeyType.CHUNK_ITEM, [CHUNK], chunks.checkChunk],
  [KeyType.RAID_STRIPE, [TreeId.RAID_STRIPE], chunks.checkRaidStripe],
  [KeyType.IDENTITY_REMAP, [TreeId.REMAP]],
  [KeyType.REMAP, [TreeId.REMAP]],
  [KeyType.REMAP_BACKREF, [TreeId.REMAP]],
  [KeyType.QGROUP_STATUS, [QUOTA], roots.checkQuotaStatus],
  [KeyType.QGROUP_INFO, [QUOTA], roots.checkQuotaGroup],
  [KeyType.QGROUP_LIMIT, [QUOTA], roots.checkQuotaGroup],
  [KeyType.QGROUP_RELATION, [QUOTA], roots.checkQuotaRelation],
  [KeyType.TEMPORARY_ITEM, [ROOT]],
  [KeyType.PERSISTENT_ITEM, [DEV]],
  [KeyType.DEV_REPLACE, [DEV]],
  [KeyType.UUID_KEY_SUBVOL, [UUID], roots.checkUuidItem],
  [KeyType.UUID_KEY_RECEIVED_SUBVOL, [UUID], roots.checkUuidItem],
];

const NAMED_TYPES: ReadonlySet<number> = new Set(Object.values(KeyType));
const rulesByTree = new Map(
  [...new Set(TYPES.flatMap(([, trees]) => trees))].map((tree) => [tree, tableFor(tree)]),
);

/** The rule for each key type in a tree's leaves; undefined for a tree that is unknown to us. */
export function rulesFor(owner: number): readonly Rule[] | undefined {
  return rulesByTree.get(isFileTreeId(owner) ? FS : owner);
}

function tableFor(tree: number): Rule[] {
  const rules = Array.from({ length: KEY_TYPE_COUNT }, (_, type) => strangerRule(type));
  for (const [type, trees, rule] of TYPES) {
    if (trees.includes(tree)) rules[type] = rule ?? (() => {});
  }
  return rules;
}

function strangerRule(type: number): Rule {
  if (NAMED_TYPES.has(type)) return reportMisplaced;
  if (SYNOLOGY.keyTypes.has(type)) return (_item, check) => check.vendorMark("key type");
  return (_item, check) => check.report("key-type-unknown", { found: type });
}

function reportMisplaced({ leaf, objectid, type }: ItemView, check: ItemCheck): void {
  // Old versions of mkfs made the UUID tree from a copy of the empty top-level subvolume.
  const isOfRootDirectory = objectid === ObjectId.FIRST_FREE && type <= KeyType.INODE_REF;
  if (leaf.owner === UUID && isOfRootDirectory) return;
  check.report("key-misplaced", { found: formatKeyType(type), tree: formatObjectId(leaf.owner) });
}
