/** The superblock of the planned filesystem. */
import { viewOf } from "../../base/bytes.ts";
import { isPowerOfTwo } from "../../base/numbers.ts";
import { incompatNames } from "../../checker/features.ts";
import { BlockGroupFlag } from "../../ondisk/device-items.ts";
import { diskKey, ObjectId, TreeId } from "../../ondisk/key.ts";
import type { InputOf } from "../../ondisk/layout.ts";
import {
  backupRoot,
  CompatRo,
  Incompat,
  Superblock,
  superblockLayout,
  SuperFlag,
} from "../../ondisk/superblock.ts";
import type { Chunk } from "../../volume/chunk.ts";
import {
  hasUnannouncedFreeSpaceTree,
  strayFeatures,
  withoutStrayFeatures,
} from "../../volume/stray-features.ts";
import type { Block } from "../blocks/block.ts";
import type { DeviceLayout } from "../device-layout.ts";
import type { Plan } from "../plan.ts";
import { Refusal } from "../refusal.ts";
import { itemOfChunk } from "./device-trees.ts";

export function editedSuperblock(
  old: Superblock,
  values: InputOf<typeof superblockLayout>,
): Superblock {
  const bytes = new Uint8Array(old.bytes);
  superblockLayout.write(viewOf(bytes), 0, values);
  return new Superblock(bytes);
}

/** The present superblock, with the flags that the filesystem bears out. */
export function superblockToKeep(plan: Plan): Superblock {
  const superblock = withoutStrayFeatures(plan.volume);
  for (const feature of incompatNames(strayFeatures(plan.volume))) {
    plan.fix(`clear the bit of the feature ${feature}, which the filesystem does not have`);
  }
  if (superblock.hasFlag(SuperFlag.ERROR)) plan.fix("clear the superblock's flag ERROR");
  let { incompatFlags, compatRoFlags } = superblock.fields;
  if (superblock.hasWrongUuidFeature) {
    incompatFlags ^= Incompat.METADATA_UUID;
    plan.fix("set the feature METADATA_UUID to suit the UUID that the blocks carry");
  }
  if (hasUnannouncedFreeSpaceTree(plan.volume)) {
    compatRoFlags |= CompatRo.FREE_SPACE_TREE;
    plan.fix("set the feature FREE_SPACE_TREE, since that tree is there");
  }
  const flags = superblock.fields.flags & ~SuperFlag.ERROR;
  return editedSuperblock(superblock, { flags, incompatFlags, compatRoFlags });
}

/** Sets the feature flags that the chunks and the other features call for. */
export function withNeededFeatures(old: Superblock, chunks: readonly Chunk[]): Superblock {
  let { incompatFlags, compatRoFlags } = old.fields;
  const mixed = BlockGroupFlag.DATA | BlockGroupFlag.METADATA;
  if (chunks.some(({ flags }) => (flags & mixed) === mixed)) incompatFlags |= Incompat.MIXED_GROUPS;
  if (old.hasCompatRo(CompatRo.BLOCK_GROUP_TREE)) {
    incompatFlags |= Incompat.NO_HOLES;
    compatRoFlags |= CompatRo.FREE_SPACE_TREE;
  }
  return editedSuperblock(old, { incompatFlags, compatRoFlags });
}

export function deriveSuperblock(
  old: Superblock,
  rootBlocks: ReadonlyMap<number, Block>,
  layout: DeviceLayout,
  bytesUsed: number,
): Superblock {
  const root = rootBlocks.get(TreeId.ROOT)!;
  const chunk = rootBlocks.get(TreeId.CHUNK)!;
  const { flags, compatRoFlags, stripeSize } = old.fields;
  const totals = { totalBytes: layout.totalBytes, bytesUsed, deviceCount: layout.devids.length };
  const sysChunkArray = systemChunkArray(layout, old.sectorSize);
  return editedSuperblock(old, {
    ...totals,
    flags: flags | SuperFlag.WRITTEN,
    generation: root.generation,
    root: root.address,
    rootLevel: root.level,
    chunkRoot: chunk.address,
    chunkRootLevel: chunk.level,
    chunkRootGeneration: chunk.generation,
    ...NO_LOG,
    rootDirObjectid: ObjectId.ROOT_TREE_DIR,
    leafSize: old.nodeSize,
    stripeSize: isPowerOfTwo(stripeSize) ? stripeSize : old.sectorSize,
    sysChunkArray,
    sysChunkArraySize: sysChunkArray.length,
    compatRoFlags: rootBlocks.has(TreeId.FREE_SPACE)
      ? compatRoFlags | CompatRo.FREE_SPACE_TREE_VALID
      : compatRoFlags & ~CompatRo.FREE_SPACE_TREE_VALID,
    uuidTreeGeneration: rootBlocks.has(TreeId.UUID) ? root.generation : 0,
    backupRoots: withBackup(old, { ...totals, ...backupPointers(rootBlocks) }),
  });
}

export const NO_LOG = { logRoot: 0, logRootLevel: 0, logRootTransid: 0 } as const;

function systemChunkArray(layout: DeviceLayout, sectorSize: number): Uint8Array {
  const array = Buffer.concat(
    layout.chunks
      .filter((chunk) => chunk.flags & BlockGroupFlag.SYSTEM)
      .map((chunk) => itemOfChunk(chunk, layout, sectorSize))
      .flatMap(({ key, data }) => [diskKey.encode(key), data]),
  );
  if (array.length > superblockLayout.sysChunkArray.byteLength) {
    throw new Refusal("the superblock has no room to list another system chunk");
  }
  return array;
}

const BACKED_UP_TREES = {
  treeRoot: TreeId.ROOT,
  chunkRoot: TreeId.CHUNK,
  extentRoot: TreeId.EXTENT,
  fsRoot: TreeId.FS,
  devRoot: TreeId.DEV,
  csumRoot: TreeId.CSUM,
};

function backupPointers(rootBlocks: ReadonlyMap<number, Block>): InputOf<typeof backupRoot> {
  return Object.fromEntries(
    Object.entries(BACKED_UP_TREES).flatMap(([field, id]) => [
      [field, rootBlocks.get(id)?.address],
      [`${field}Generation`, rootBlocks.get(id)?.generation],
      [`${field}Level`, rootBlocks.get(id)?.level],
    ]),
  );
}

/** The backup roots are a ring, in which a commit takes the slot after the newest. */
function withBackup(old: Superblock, backup: InputOf<typeof backupRoot>): Uint8Array {
  const slots = old.backupRoots();
  const newest = slots.findIndex((slot) => slot.treeRootGeneration === old.fields.generation);
  const ring = new Uint8Array(old.fields.backupRoots);
  ring.set(backupRoot.encode(backup), ((newest + 1) % slots.length) * backupRoot.byteLength);
  return ring;
}
