/** Feature bits that nothing else in the filesystem bears out. Each is one flipped bit away. */
import { viewOf } from "../base/bytes.ts";
import { isPowerOfTwo, MIB } from "../base/numbers.ts";
import { BlockGroupFlag, chunkItem, CONTENT_MASK, RemapFlag } from "../ondisk/device-items.ts";
import { keysOf, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import { CompatRo, Incompat, Superblock, superblockLayout } from "../ondisk/superblock.ts";
import type { Chunk } from "./chunk.ts";
import { lookUp, readRange } from "./tree.ts";
import type { Volume } from "./volume.ts";

const SMALLEST_ZONE = 4 * MIB;

/** Where the evidence is lost, a feature is taken for real. */
const IS_REFUTED: readonly (readonly [feature: bigint, test: (volume: Volume) => boolean])[] = [
  [Incompat.MIXED_GROUPS, cannotBeMixed],
  [Incompat.ZONED, hasNoZones],
  [Incompat.EXTENT_TREE_V2, hasOneExtentTree],
  [Incompat.RAID_STRIPE_TREE, hasNoStripeTree],
  [Incompat.REMAP_TREE, hasNoRemapTree],
];

/** The incompat bits that are set on a filesystem without the feature. */
export function strayFeatures(volume: Volume): bigint {
  return IS_REFUTED.filter(
    ([feature, isRefuted]) => volume.superblock.hasIncompat(feature) && isRefuted(volume),
  ).reduce((stray, [feature]) => stray | feature, 0n);
}

/** The superblock with only the features that the filesystem has. Its checksum is left as it was. */
export function withoutStrayFeatures(volume: Volume): Superblock {
  const { superblock } = volume;
  const stray = strayFeatures(volume);
  if (stray === 0n) return superblock;
  const bytes = new Uint8Array(superblock.bytes);
  superblockLayout.incompatFlags.write(viewOf(bytes), 0, superblock.fields.incompatFlags & ~stray);
  return new Superblock(bytes);
}

/** The converse: the tree is there, and its bit is not. A mount that wants one fails to make it. */
export function hasUnannouncedFreeSpaceTree(volume: Volume): boolean {
  const { superblock } = volume;
  return (
    superblock.hasCompatRo(CompatRo.FREE_SPACE_TREE_VALID) &&
    !superblock.hasCompatRo(CompatRo.FREE_SPACE_TREE) &&
    volume.root(TreeId.FREE_SPACE) !== undefined
  );
}

function cannotBeMixed({ superblock, chunks }: Volume): boolean {
  const mixed = BlockGroupFlag.DATA | BlockGroupFlag.METADATA;
  return (
    superblock.nodeSize !== superblock.sectorSize &&
    chunks.all.every(({ flags }) => (flags & CONTENT_MASK) !== mixed)
  );
}

/** Every stripe fills one zone, also where zones are emulated. One misfit may be damage itself. */
function hasNoZones({ members, chunks }: Volume): boolean {
  if ([...members.values()].some(({ device }) => device.superblockPlaces)) return false;
  const fills = (zone: number, { stripeSize, stripes }: Chunk): boolean =>
    stripeSize === zone && stripes.every(({ offset }) => offset % zone === 0);
  const zones = [...new Set(chunks.all.map(({ stripeSize }) => stripeSize))].filter(
    (size) => size >= SMALLEST_ZONE && isPowerOfTwo(size),
  );
  return (
    chunks.all.length > 1 &&
    zones.every((zone) => chunks.all.filter((chunk) => !fills(zone, chunk)).length > 1)
  );
}

function hasOneExtentTree({ superblock, rootTree }: Volume): boolean {
  const { readable, gaps } = readRange(rootTree, keysOf(TreeId.EXTENT, KeyType.ROOT_ITEM));
  return superblock.fields.globalRootCount === 0n && readable.length === 1 && gaps.length === 0;
}

/** On zones, the data cannot be found without it, so there its absence is a loss. */
function hasNoStripeTree(volume: Volume): boolean {
  if (volume.superblock.hasIncompat(Incompat.ZONED) && !hasNoZones(volume)) return false;
  return lookUp(volume.rootTree, keysOf(TreeId.RAID_STRIPE, KeyType.ROOT_ITEM)).state === "absent";
}

/** The remap tree has chunks of its own. */
function hasNoRemapTree({ chunkTree }: Volume): boolean {
  const keys = keysOf(ObjectId.FIRST_CHUNK_TREE, KeyType.CHUNK_ITEM);
  const { readable, gaps } = readRange(chunkTree, keys);
  const marks = RemapFlag.REMAPPED | RemapFlag.METADATA_REMAP;
  return (
    gaps.length === 0 && readable.every(({ view, at }) => !(chunkItem.type.low(view, at) & marks))
  );
}
