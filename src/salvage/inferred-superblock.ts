/** Works out what the superblock said from the blocks that a scan found. */
import { CHECKSUM_TYPES } from "../ondisk/checksum.ts";
import { BlockGroupFlag, chunkItem, CONTENT_MASK } from "../ondisk/device-items.ts";
import { isInline } from "../ondisk/file-extents.ts";
import { fileExtent } from "../ondisk/file-items.ts";
import { diskKey, isSubvolumeId, KeyType, ObjectId, TreeId, unsigned } from "../ondisk/key.ts";
import { qgroupStatus, QgroupStatusFlag } from "../ondisk/root-items.ts";
import {
  CompatRo,
  Incompat,
  isBlockSize,
  MAGIC,
  MIN_BLOCK_SIZE,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
  superblockLayout,
  SuperFlag,
  type Superblock,
} from "../ondisk/superblock.ts";
import { MAX_LEVELS } from "../ondisk/tree-block.ts";
import type { BlockPointer } from "../volume/block-pointer.ts";
import type { Chunk } from "../volume/chunk.ts";
import { isOfFilesystem, type Assembly } from "../volume/members.ts";
import type { Volume } from "../volume/volume.ts";
import type { DeviceItem } from "./chunks/chunk-tree.ts";
import type { FoundFilesystem } from "./filesystems.ts";
import { superblockFor, superblockWith } from "./superblocks.ts";
import type { Catalog } from "./trees/catalog.ts";
import { isWrittenByCommit } from "./trees/judge.ts";
import { soleRootBlock } from "./trees/root-blocks.ts";

/** These only allow things, so it does no harm to claim them for a filesystem that lacked them. */
const PERMISSIVE_FEATURES =
  Incompat.MIXED_BACKREF |
  Incompat.DEFAULT_SUBVOL |
  Incompat.COMPRESS_LZO |
  Incompat.COMPRESS_ZSTD |
  Incompat.BIG_METADATA |
  Incompat.EXTENDED_IREF |
  Incompat.NO_HOLES;

/** A root block that was not found may have been of any level. */
const LOST_ROOT_BLOCK = { address: 0, level: MAX_LEVELS - 1 };

/**
 * All but the chunks and the devices. The last commit is taken to be the newest that left a block.
 * Without `mapped` to read it by, the root block is provisional.
 */
export function inferSuperblock(
  found: FoundFilesystem,
  catalog: Catalog,
  mapped?: Volume,
): Promise<Superblock> {
  const newestOf = (tree: number): number => catalog.tally(tree).lastGeneration;
  // The log belongs to the transaction after the last commit.
  const trees = catalog.owners.filter((owner) => owner !== TreeId.LOG);
  const generation = trees.reduce((newest, tree) => Math.max(newest, newestOf(tree)), 0);
  const newestRoot = soleRootBlock(catalog.ownedBy(TreeId.ROOT), generation);
  const isCurrent =
    newestRoot?.generation === generation &&
    spansRootTree(newestRoot, catalog) &&
    (!mapped || isWrittenByCommit(mapped, newestRoot));
  const root = isCurrent ? newestRoot : LOST_ROOT_BLOCK;
  const chunk = soleRootBlock(catalog.ownedBy(TreeId.CHUNK), generation) ?? {
    ...LOST_ROOT_BLOCK,
    generation,
  };
  const extentItems = [...found.sampleItems((owner) => owner === TreeId.EXTENT)];
  const isSkinny = extentItems.some(({ type }) => type === KeyType.METADATA_ITEM);
  const hasSimpleQuotas = [...found.sampleItems((owner) => owner === TreeId.QUOTA)].some(
    ({ type, view, at, size }) =>
      type === KeyType.QGROUP_STATUS &&
      size === qgroupStatus.byteLength &&
      qgroupStatus.flags.low(view, at) & QgroupStatusFlag.SIMPLE_MODE,
  );
  // Every commit changes the free space tree, so an older one was given up.
  const hasFreeSpaceTree = newestOf(TreeId.FREE_SPACE) >= generation - 1;
  const sectorSize = sectorSizeOf(found);
  return superblockWith(new Uint8Array(SUPERBLOCK_SIZE), {
    fsid: found.fsid,
    bytenr: SUPERBLOCK_OFFSETS[0],
    flags: SuperFlag.WRITTEN,
    magic: MAGIC,
    generation,
    root: root.address,
    rootLevel: root.level,
    chunkRoot: chunk.address,
    chunkRootLevel: chunk.level,
    chunkRootGeneration: chunk.generation,
    rootDirObjectid: ObjectId.ROOT_TREE_DIR,
    sectorSize,
    stripeSize: sectorSize,
    nodeSize: found.nodeSize,
    leafSize: found.nodeSize,
    csumType: found.checksumType,
    incompatFlags:
      PERMISSIVE_FEATURES |
      (isSkinny ? Incompat.SKINNY_METADATA : 0n) |
      (hasSimpleQuotas ? Incompat.SIMPLE_QUOTA : 0n) |
      (newestOf(TreeId.RAID_STRIPE) > 0 ? Incompat.RAID_STRIPE_TREE : 0n),
    compatRoFlags:
      (hasFreeSpaceTree ? CompatRo.FREE_SPACE_TREE | CompatRo.FREE_SPACE_TREE_VALID : 0n) |
      (newestOf(TreeId.BLOCK_GROUP) > 0 ? CompatRo.BLOCK_GROUP_TREE : 0n),
  });
}

/** A leaf whose node and siblings are lost looks like a root block, but lacks the first or the last tree. */
function spansRootTree({ address, generation, level }: BlockPointer, catalog: Catalog): boolean {
  const keys = catalog.find(address, generation)?.keys;
  if (!keys || keys.first.objectid > TreeId.EXTENT) return false;
  return level > 0 || keys.last.objectid >= unsigned(TreeId.DATA_RELOC);
}

/** Adds what the chunks and the devices tell to an inferred superblock, and gives one to each device. */
export async function completeAssembly(
  inferred: Superblock,
  { members }: Assembly,
  chunks: readonly Chunk[],
): Promise<Assembly> {
  const itemOf = (devid: number): DeviceItem | undefined =>
    members.get(devid)?.superblock.fields.devItem;
  const devids = new Set([
    ...members.keys(),
    ...chunks.flatMap(({ stripes }) => stripes.map(({ devid }) => devid)),
  ]);
  const systemChunks = chunks
    .filter(({ flags }) => flags & BlockGroupFlag.SYSTEM)
    .map((chunk) =>
      chunk.toItem(inferred.sectorSize, (devid) => itemOf(devid)?.uuid ?? new Uint8Array()),
    )
    .flatMap(({ key, data }) => [diskKey.encode(key), data]);
  const sysChunkArray = Buffer.concat(systemChunks).subarray(
    0,
    superblockLayout.sysChunkArray.byteLength,
  );
  const common = await superblockWith(inferred.bytes, {
    deviceCount: devids.size,
    totalBytes: [...devids].reduce((sum, devid) => sum + (itemOf(devid)?.totalBytes ?? 0n), 0n),
    sysChunkArray,
    sysChunkArraySize: sysChunkArray.length,
    incompatFlags: chunks.reduce(
      (flags, chunk) => flags | featuresOf(chunk),
      inferred.fields.incompatFlags,
    ),
  });
  const completed = await Promise.all(
    [...members.values()].map(async (member) => ({
      ...member,
      superblock: await superblockFor(common, member.superblock.fields.devItem),
    })),
  );
  return {
    superblock: completed.find((member) => isOfFilesystem(member, common))?.superblock ?? common,
    members: new Map(completed.map((member) => [member.devid, member])),
  };
}

function featuresOf({ flags, profile }: Chunk): bigint {
  const isMixed = (flags & CONTENT_MASK) === (BlockGroupFlag.DATA | BlockGroupFlag.METADATA);
  return (
    (isMixed ? Incompat.MIXED_GROUPS : 0n) |
    (profile.parity > 0 ? Incompat.RAID56 : 0n) |
    (profile.copies > 2 ? Incompat.RAID1C34 : 0n)
  );
}

/** Chunk items state it. Without them, it is the largest size that all that is aligned to it allows. */
function sectorSizeOf(found: FoundFilesystem): number {
  for (const { type, size, view, at } of found.sampleItems((owner) => owner === TreeId.CHUNK)) {
    const stated =
      type === KeyType.CHUNK_ITEM &&
      size >= chunkItem.byteLength &&
      chunkItem.sectorSize.get(view, at);
    if (stated && isBlockSize(stated) && stated <= found.nodeSize) return stated;
  }
  const lengths = [];
  for (const { type, size, view, at } of found.sampleItems(isSubvolumeId)) {
    if (type !== KeyType.EXTENT_DATA || size !== fileExtent.byteLength) continue;
    if (!isInline({ view, at })) {
      lengths.push(fileExtent.diskNumBytes.get(view, at));
    }
  }
  let largest = lengths.length > 0 ? found.nodeSize : MIN_BLOCK_SIZE;
  while (
    largest > MIN_BLOCK_SIZE &&
    (lengths.some((length) => length % largest) || checksumsOverlap(found, largest))
  ) {
    largest /= 2;
  }
  return largest;
}

/** Whether a checksum item would reach into the next one, if sectors were of this size. */
function checksumsOverlap(found: FoundFilesystem, sectorSize: number): boolean {
  const sumSize = CHECKSUM_TYPES[found.checksumType]!.size;
  let end = 0;
  for (const { slot, offset, size } of found.sampleItems((owner) => owner === TreeId.CSUM)) {
    if (slot > 0 && offset < end) return true;
    end = offset + (size / sumSize) * sectorSize;
  }
  return false;
}
