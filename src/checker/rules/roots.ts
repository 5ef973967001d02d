/** Root items, and the trees that keep books on subvolumes: quotas and UUIDs. */
import { diskKey, isSubvolumeId, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import {
  freeSpaceHeader,
  qgroupStatus,
  QgroupStatusFlag,
  RootFlag,
  rootItem,
  uuidEntry,
} from "../../ondisk/root-items.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { SYNOLOGY } from "../vendor-marks.ts";
import { FlagSet } from "./flag-set.ts";
import type { ItemCheck } from "./item-check.ts";

export const ROOT_FLAGS = new FlagSet("root flag", Object.values(RootFlag), SYNOLOGY.rootFlags);
const QUOTA_FLAGS = new FlagSet("quota flag", Object.values(QgroupStatusFlag));
const QUOTA_VERSION = 1;
/** Where a quota group's level starts in the high half of its id. */
const QGROUP_LEVEL_SHIFT = 16;

export function checkRootItem(item: ItemView, check: ItemCheck): void {
  const { view, at } = item;
  checkRootKey(item, check);
  check.notInFuture("the generation", rootItem.generation);
  check.notInFuture("last_snapshot", rootItem.lastSnapshot);
  if (item.size === rootItem.byteLength) check.notInFuture("generation_v2", rootItem.generationV2);
  check.aligned("the top block's address", rootItem.bytenr);
  check.isLevel("the level", rootItem.level.get(view, at));
  check.isLevel("drop_level", rootItem.dropLevel.get(view, at));
  checkDropProgress(item, check);
  check.knownFlags("item-flags", rootItem.flags, ROOT_FLAGS);
}

/** A deletion notes its progress as a key in a node, so never at the level of the leaves. */
function checkDropProgress({ view, at }: ItemView, check: ItemCheck): void {
  const { objectid } = rootItem.dropProgress;
  if (rootItem.dropLevel.get(view, at) !== 0 || objectid.get(view, at) === 0) return;
  check.report("root-drop-progress", { found: objectid.read(view, at), expected: 0 });
}

/** The key of a log or a relocation tree names the subvolume that it serves. */
function checkRootKey(item: ItemView, check: ItemCheck): void {
  if (item.leaf.owner === TreeId.LOG) {
    check.objectidIs(TreeId.LOG, "item-value");
    if (!isSubvolumeId(item.offset)) check.wrongOffset("a subvolume's id", "item-value");
  } else if (item.objectid === 0) {
    check.wrongObjectid("a tree's id");
  } else if (item.objectid === TreeId.RELOC && item.offset === 0) {
    check.wrongOffset("a tree's id");
  } else if (SYNOLOGY.trees.has(item.objectid)) {
    check.vendorMark("tree");
  }
}

/** The header of a v1 free space cache leads to the inode that holds the cache. */
export function checkCacheHeader(item: ItemView, check: ItemCheck): void {
  if (item.objectid !== ObjectId.FREE_SPACE) {
    check.report("key-type-unknown", { found: item.type });
    return;
  }
  const type = freeSpaceHeader.location.type.get(item.view, item.at);
  if (type !== KeyType.INODE_ITEM) {
    check.wrong("item-value", "the location's type", type, KeyType.INODE_ITEM);
  }
}

export function checkQuotaStatus({ view, at }: ItemView, check: ItemCheck): void {
  check.objectidIs(0, "quota-item");
  check.offsetIs(0, "quota-item");
  check.fieldIs("quota-item", "the version", qgroupStatus.version, QUOTA_VERSION);
  check.notInFuture("the generation", qgroupStatus.generation, "quota-item");
  check.knownFlags("quota-item", qgroupStatus.flags, QUOTA_FLAGS);
  const flags = qgroupStatus.flags.low(view, at);
  const isSimple = (flags & QgroupStatusFlag.SIMPLE_MODE) !== 0;
  if (flags & QgroupStatusFlag.SCANNING && (isSimple || !(flags & QgroupStatusFlag.ON))) {
    check.report("quota-rescan-impossible", { quotas: isSimple ? "simple" : "off" });
  }
}

/** QGROUP_INFO and QGROUP_LIMIT name their group in the key's offset alone. */
export function checkQuotaGroup(_item: ItemView, check: ItemCheck): void {
  check.objectidIs(0, "quota-item");
}

/** A quota group is a member only of groups at higher levels. Each tie is stored both ways. */
export function checkQuotaRelation({ view, keyAt }: ItemView, check: ItemCheck): void {
  const level = diskKey.objectid.high(view, keyAt) >>> QGROUP_LEVEL_SHIFT;
  if (diskKey.offset.high(view, keyAt) >>> QGROUP_LEVEL_SHIFT !== level) return;
  check.wrong("quota-item", "the level of both groups", level, "two different levels");
}

export function checkUuidItem(item: ItemView, check: ItemCheck): void {
  const { subvolume, byteLength } = uuidEntry;
  for (let at = item.at; at < item.end; at += byteLength) {
    if (isSubvolumeId(subvolume.get(item.view, at))) continue;
    check.wrongField("uuid-item", "an entry", subvolume, "a subvolume's id", at);
  }
}
