/** Chunks, block groups, devices and their extents. */
import { TWO_32 } from "../../base/numbers.ts";
import {
  BlockGroupFlag,
  chunkItem,
  CONTENT_MASK,
  devExtent,
  devItem,
  fitsProfile,
  PROFILE_MASK,
  profileOf,
  raidStride,
  RemapFlag,
  STRIPE_LENGTH,
  type Profile,
} from "../../ondisk/device-items.ts";
import { blockGroupItem } from "../../ondisk/extent-items.ts";
import { KeyType, MAX_U64, ObjectId, TreeId } from "../../ondisk/key.ts";
import type { U64 } from "../../ondisk/layout.ts";
import { Incompat } from "../../ondisk/superblock.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { FlagSet } from "./flag-set.ts";
import type { FieldProblemId, ItemCheck } from "./item-check.ts";

const { DATA, METADATA, SYSTEM, RAID10 } = BlockGroupFlag;
const GROUP_FLAGS = new FlagSet("type", Object.values(BlockGroupFlag));
const REMAP_GROUP_FLAGS = new FlagSet("type", Object.values({ ...BlockGroupFlag, ...RemapFlag }));
const CONTENTS = [DATA, METADATA, SYSTEM, DATA | METADATA];
/** The kernel counts a chunk's stripes in 32 bits. */
const CHUNK_LENGTH_LIMIT = (TWO_32 - 1) * STRIPE_LENGTH;

export function checkChunk(item: ItemView, check: ItemCheck): void {
  const { view, at } = item;
  const { sectorSize } = check.superblock;
  check.objectidIs(ObjectId.FIRST_CHUNK_TREE, "item-value");
  check.offsetAligned();
  check.aligned("the length", chunkItem.length);
  check.fieldIs("chunk-invalid", "the stripe length", chunkItem.stripeLength, STRIPE_LENGTH);
  const ownSectorSize = chunkItem.sectorSize.get(view, at);
  if (ownSectorSize !== sectorSize) {
    check.wrong("chunk-invalid", "the sector size", ownSectorSize, sectorSize);
  }

  const length = chunkItem.length.get(view, at);
  if (length === 0 || length >= CHUNK_LENGTH_LIMIT) {
    const expected = `above 0 and below ${CHUNK_LENGTH_LIMIT}`;
    check.wrongField("chunk-invalid", "the length", chunkItem.length, expected);
  } else if (item.offset + length > Number.MAX_SAFE_INTEGER) {
    const room = MAX_U64 - BigInt(length);
    if (item.key().offset > room) check.wrongOffset(`at most ${room}`, "item-overflow");
  }
  check.claimsRange(KeyType.CHUNK_ITEM, item.objectid, item.offset, length, "chunk-invalid");

  const profile = checkGroupType(item, "chunk-invalid", chunkItem.type, check);
  if (profile) checkStripeCount(item, profile, check);
  const isMixed = (chunkItem.type.low(view, at) & CONTENT_MASK) === (DATA | METADATA);
  if (isMixed && !check.hasFeature(Incompat.MIXED_GROUPS)) {
    check.report("feature-missing", { feature: "MIXED_GROUPS" });
  }
}

function checkStripeCount({ view, at }: ItemView, profile: Profile, check: ItemCheck): void {
  const count = chunkItem.stripeCount.get(view, at);
  if (count === 0 && chunkItem.type.low(view, at) & RemapFlag.REMAPPED) return;
  if (!fitsProfile(profile, count)) {
    const expected = profile.striped ? `one that suits ${profile.name}` : profile.copies;
    check.wrong("chunk-invalid", "the number of stripes", count, expected);
  }
  const subStripes = chunkItem.subStripes.get(view, at);
  if (profile.flag === RAID10 && subStripes !== profile.copies) {
    check.wrong("chunk-invalid", "sub_stripes", subStripes, profile.copies);
  }
}

/** A chunk and its block group hold one kind of content, in one profile. */
function checkGroupType(
  item: ItemView,
  id: FieldProblemId,
  field: U64,
  check: ItemCheck,
): Profile | undefined {
  const flags = field.low(item.view, item.at);
  const mayRemap = check.hasFeature(Incompat.REMAP_TREE);
  check.knownFlags(id, field, mayRemap ? REMAP_GROUP_FLAGS : GROUP_FLAGS);
  const isOfRemapTree = mayRemap && flags & RemapFlag.METADATA_REMAP;
  if (!isOfRemapTree && !CONTENTS.includes(flags & CONTENT_MASK)) {
    const expected = "1 (data), 2 (system), 4 (metadata) or 5 (mixed)";
    check.wrong(id, "the content in the type", flags & CONTENT_MASK, expected);
  }
  const profile = profileOf(flags);
  if (!profile) check.wrong(id, "the profile in the type", flags & PROFILE_MASK, "one bit at most");
  return profile;
}

export function checkBlockGroup(item: ItemView, check: ItemCheck): void {
  const { used, chunkObjectid, flags } = blockGroupItem;
  const id = "block-group-invalid";
  check.objectidAligned(id);
  check.offsetAligned(id);
  if (item.offset === 0) check.wrongOffset("a length above 0");
  // With several extent trees, the field says which of them holds the group.
  if (!check.hasFeature(Incompat.EXTENT_TREE_V2)) {
    check.fieldIs(id, "chunk_objectid", chunkObjectid, ObjectId.FIRST_CHUNK_TREE);
  }
  if (used.get(item.view, item.at) > item.offset) {
    check.wrongField(id, "the used space", used, `at most its length, ${item.offset}`);
  }
  checkGroupType(item, id, flags, check);
}

export function checkDevice(item: ItemView, check: ItemCheck): void {
  const id = "device-item-invalid";
  check.objectidIs(ObjectId.DEV_ITEMS);
  check.fieldIs(id, "the devid", devItem.devid, item.offset);
  const total = devItem.totalBytes.get(item.view, item.at);
  if (devItem.bytesUsed.get(item.view, item.at) > total) {
    check.wrongField(id, "bytes_used", devItem.bytesUsed, `at most total_bytes, ${total}`);
  }
}

export function checkDeviceExtent(item: ItemView, check: ItemCheck): void {
  const id = "device-extent-invalid";
  check.fieldIs(id, "chunk_tree", devExtent.chunkTree, TreeId.CHUNK);
  check.fieldIs(id, "chunk_objectid", devExtent.chunkObjectid, ObjectId.FIRST_CHUNK_TREE);
  check.offsetAligned();
  check.aligned("the chunk's address", devExtent.chunkOffset);
  check.aligned("the length", devExtent.length);
  const length = devExtent.length.get(item.view, item.at);
  if (length === 0) check.wrong(id, "the length", 0, "at least a sector");
  check.claimsRange(KeyType.DEV_EXTENT, item.objectid, item.offset, length);
}

/** A RAID_STRIPE item lists where each copy of the range in its key lies. */
export function checkRaidStripe(item: ItemView, check: ItemCheck): void {
  if (!check.hasFeature(Incompat.RAID_STRIPE_TREE)) {
    check.report("feature-missing", { feature: "RAID_STRIPE_TREE" });
  }
  check.objectidAligned();
  check.claimsRange(KeyType.RAID_STRIPE, 0, item.objectid, item.offset, "item-value");
  if (item.size === 0 || item.size % raidStride.byteLength !== 0) {
    const expected = `a multiple of ${raidStride.byteLength} above 0`;
    check.wrong("item-value", "the item's size", item.size, expected);
  }
}
