/** Extent items and their back references, inline and keyed. */
import { TWO_32 } from "../../base/numbers.ts";
import {
  extentDataRef,
  ExtentFlag,
  extentItem,
  firstInlineRef,
  inlineDataRef,
  inlineRef,
  inlineRefSize,
  inlineSharedDataRef,
  sharedDataRef,
  treeBlockInfo,
} from "../../ondisk/extent-items.ts";
import { dataRefHash, dataRefHashHigh, dataRefHashLow } from "../../ondisk/key-hashes.ts";
import { diskKey, isSubvolumeId, KeyType, TreeId } from "../../ondisk/key.ts";
import { Incompat } from "../../ondisk/superblock.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { formatKeyType } from "../../print-tree/key-text.ts";
import { SYNOLOGY } from "../vendor-marks.ts";
import { FlagSet } from "./flag-set.ts";
import { isOrdinaryObjectId, type ItemCheck } from "./item-check.ts";

const EXTENT_FLAGS = new FlagSet("extent flag", Object.values(ExtentFlag), SYNOLOGY.extentFlags);
const KIND_FLAGS = ExtentFlag.DATA | ExtentFlag.TREE_BLOCK;
/** A keyed reference whose hash is taken moves on to the next free offset, so never far. */
const MAX_HASH_COLLISIONS = 256;

export function checkExtentItem(item: ItemView, check: ItemCheck): void {
  const flags = extentItem.flags.low(item.view, item.at);
  const isSkinny = item.type === KeyType.METADATA_ITEM;
  check.objectidAligned();
  check.notInFuture("the generation", extentItem.generation);
  check.knownFlags("item-value", extentItem.flags, EXTENT_FLAGS);
  const length = isSkinny ? check.superblock.nodeSize : item.offset;
  check.claimsRange(KeyType.EXTENT_ITEM, 0, item.objectid, length);

  const kind = flags & KIND_FLAGS;
  if (kind === ExtentFlag.TREE_BLOCK) checkBlockExtent(item, check);
  else if (kind === ExtentFlag.DATA && !isSkinny) checkDataExtent(item, flags, check);
  else {
    const expected = isSkinny ? ExtentFlag.TREE_BLOCK : "1 (data) or 2 (tree block)";
    check.wrong("extent-kind", "the kind in the flags", kind, expected);
    return;
  }
  checkInlineRefs(item, kind, check);
}

function checkBlockExtent(item: ItemView, check: ItemCheck): void {
  if (item.type === KeyType.EXTENT_ITEM) {
    check.offsetIs(check.superblock.nodeSize);
    check.isLevel("the level", treeBlockInfo.level.get(item.view, item.at + extentItem.byteLength));
    return;
  }
  check.isLevel("the level in the key", item.offset);
  if (!check.hasFeature(Incompat.SKINNY_METADATA)) {
    check.report("feature-missing", { feature: "SKINNY_METADATA" });
  }
}

function checkDataExtent(item: ItemView, flags: number, check: ItemCheck): void {
  check.offsetAligned();
  if (item.offset === 0) check.wrongOffset("a length above 0", "item-value");
  if (flags & ExtentFlag.FULL_BACKREF) {
    check.wrong("extent-kind", "the extent flag field", flags, flags ^ ExtentFlag.FULL_BACKREF);
  }
}

/** Inline references suit their extent, are in order, and add up to no more than its count. */
function checkInlineRefs(item: ItemView, kind: number, check: ItemCheck): void {
  const { view } = item;
  let total = 0;
  let previous = 0;
  for (let at = firstInlineRef(item); at < item.end;) {
    const type = inlineRef.type.get(view, at);
    const isForBlock = type === KeyType.TREE_BLOCK_REF || type === KeyType.SHARED_BLOCK_REF;
    if (isForBlock !== (kind === ExtentFlag.TREE_BLOCK)) {
      const expected = isForBlock ? "one for data" : "one for a tree block";
      check.wrong("backref-kind", "a back reference's type", formatKeyType(type), expected);
    }
    if (previous > 0) checkOrder(view, previous, at, check);
    total += checkInlineRef(item, type, at, check);
    previous = at;
    at += inlineRefSize(type);
  }
  const least = Math.max(total, 1);
  if (extentItem.refs.get(view, item.at) < least) {
    check.wrongField("extent-inline-refs", "the count", extentItem.refs, `at least ${least}`);
  }
}

/** Gives the number of pointers that the reference stands for. */
function checkInlineRef(item: ItemView, type: number, at: number, check: ItemCheck): number {
  switch (type) {
    case KeyType.EXTENT_DATA_REF:
      return checkDataRef(item, at + inlineDataRef.ref.start, check);
    case KeyType.SHARED_DATA_REF:
      check.aligned("a back reference's parent", inlineRef.target, at);
      return checkCount(inlineSharedDataRef.count.get(item.view, at), check);
    case KeyType.SHARED_BLOCK_REF:
      check.aligned("a back reference's parent", inlineRef.target, at);
      return 1;
    case KeyType.EXTENT_OWNER_REF:
      if (!check.hasFeature(Incompat.SIMPLE_QUOTA)) {
        check.wrong(
          "backref-kind",
          "a back reference's type",
          type,
          "no owner without simple quotas",
        );
      }
      return 0;
    default:
      return 1;
  }
}

/** Types rise; within a type, the root, the parent or the hash falls. */
function checkOrder(view: DataView, previous: number, at: number, check: ItemCheck): void {
  const type = inlineRef.type.get(view, at);
  const previousType = inlineRef.type.get(view, previous);
  if (type < previousType) {
    check.wrong("backref-order", "a back reference's type", type, `at least ${previousType}`);
  }
  if (type !== previousType) return;
  if (type === KeyType.EXTENT_DATA_REF) {
    const own = at + inlineDataRef.ref.start;
    const other = previous + inlineDataRef.ref.start;
    const rise =
      dataRefHashHigh(view, own) - dataRefHashHigh(view, other) ||
      dataRefHashLow(view, own) - dataRefHashLow(view, other);
    if (rise <= 0) return;
    const expected = `at most ${dataRefHash(view, other)}`;
    check.wrong("backref-order", "a back reference's hash", dataRefHash(view, own), expected);
    return;
  }
  const { target } = inlineRef;
  const rise =
    target.high(view, at) - target.high(view, previous) ||
    target.low(view, at) - target.low(view, previous);
  if (rise <= 0) return;
  const expected = `at most ${target.read(view, previous)}`;
  check.wrongField("backref-order", "a back reference's root or parent", target, expected, at);
}

/** Data belongs to files: those of subvolumes, of relocation, and the root tree's space caches. */
function checkDataRef({ view }: ItemView, at: number, check: ItemCheck): number {
  const { root, objectid, offset, count } = extentDataRef;
  const tree = root.signed(view, at);
  if (!isSubvolumeId(tree) && tree !== TreeId.DATA_RELOC && tree !== TreeId.ROOT) {
    check.wrongField("backref-invalid", "a back reference's root", root, "a tree with files", at);
  }
  if (!isOrdinaryObjectId(objectid.signed(view, at))) {
    check.wrongField(
      "backref-invalid",
      "a back reference's inode",
      objectid,
      "an inode number",
      at,
    );
  }
  check.aligned("a back reference's offset", offset, at);
  return checkCount(count.get(view, at), check);
}

function checkCount(count: number, check: ItemCheck): number {
  if (count === 0) check.wrong("backref-invalid", "a back reference's count", 0, "at least 1");
  return count;
}

export function checkKeyedDataRef(item: ItemView, check: ItemCheck): void {
  const { view, at, keyAt } = item;
  check.objectidAligned();
  checkDataRef(item, at, check);
  const pastHash =
    (diskKey.offset.high(view, keyAt) - dataRefHashHigh(view, at)) * TWO_32 +
    (diskKey.offset.low(view, keyAt) - dataRefHashLow(view, at));
  if (pastHash < 0 || pastHash > MAX_HASH_COLLISIONS) {
    check.wrongOffset(dataRefHash(view, at), "backref-hash");
  }
}

/** The key's offset is a root in a TREE_BLOCK_REF, and the parent's address in the shared kinds. */
export function checkKeyedRef(item: ItemView, check: ItemCheck): void {
  check.objectidAligned();
  if (item.type !== KeyType.TREE_BLOCK_REF) check.offsetAligned();
  if (item.type === KeyType.SHARED_DATA_REF) {
    checkCount(sharedDataRef.count.get(item.view, item.at), check);
  }
}
