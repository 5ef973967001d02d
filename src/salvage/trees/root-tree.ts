/**
 * Rebuilds a lost part of the root tree. Its older versions point at older trees, so they supply
 * only names and settings, and each tree's root block is found anew.
 */
import { viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import {
  dirEntries,
  dirEntry,
  FileType,
  inodeItem,
  inodeRef,
  inodeRefs,
  modeOfFileType,
} from "../../ondisk/file-items.ts";
import { nameHash } from "../../ondisk/key-hashes.ts";
import {
  compareKeys,
  isFileTreeId,
  isSubvolumeId,
  key,
  KeyType,
  MAX_U64,
  ObjectId,
  rangeHolds,
  signed,
  TreeId,
} from "../../ondisk/key.ts";
import { rootItem } from "../../ondisk/root-items.ts";
import { rangeOf, rootBlockPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { CheckedBlock, Doubt } from "../../volume/checked-block.ts";
import { looksLikeSnapshot } from "../snapshot-signs.ts";
import type { Evidence } from "./evidence.ts";
import { pieceTogether } from "./piece-together.ts";
import { newestRootBlock } from "./root-blocks.ts";
import { subvolumeReferences } from "./subvolume-names.ts";
import { VirtualTreeBuilder } from "./virtual-tree.ts";

/** The superblock names the first three, and a relocation can be given up. */
const UNLISTED: readonly number[] = [TreeId.ROOT, TreeId.CHUNK, TreeId.LOG, TreeId.RELOC];
const FOLDER_MODE = modeOfFileType(FileType.DIR) | 0o755;

const UNCONFIRMED_TOP: Doubt = {
  kind: "guess",
  reason: "the root tree is lost, and nothing shows that its subvolume had no newer state",
};

export function rebuildRootTree(evidence: Evidence, lost: BlockPointer): CheckedBlock | undefined {
  const { volume } = evidence;
  const builder = new VirtualTreeBuilder(volume, TreeId.ROOT, lost.generation);
  const pieced = pieceTogether(evidence, lost);
  const current: Item[] = [];
  const outdated: Item[] = [];
  const cursor = pieced && volume.treeAt(builder.pointerTo(pieced)).items();
  while (cursor?.next()) {
    (cursor.doubt ? outdated : current).push({ key: cursor.item.key(), data: cursor.item.data() });
  }
  if (cursor?.gaps.length === 0 && outdated.length === 0) return pieced;

  const rootPointers = topsOfTrees(evidence, [...current, ...outdated]);
  if (rootPointers.size === 0) return pieced;
  const references = subvolumeReferences(evidence, rootPointers);
  const candidates = [
    ...current,
    ...[...rootPointers].map(([id, rootBlock]) => rootItemFor(evidence, id, rootBlock, references)),
    ...references,
    ...outdated.filter(isOfRootFolder),
    ...rootFolder(lost.generation),
  ];
  const range = rangeOf(lost);
  const items = candidates
    .filter((item) => rangeHolds(range, item.key))
    .sort((a, b) => compareKeys(a.key, b.key))
    .filter((item, at, all) => at === 0 || compareKeys(all[at - 1]!.key, item.key) !== 0);
  return builder.treeOf(items, { gaps: evidence.inventory().isWhole ? [] : [range] });
}

/** The extent tree knows each tree's root block. Without it, the newest blocks of each owner must do. */
function topsOfTrees(evidence: Evidence, listed: readonly Item[]): Map<number, BlockPointer> {
  const inventory = evidence.inventory();
  const { roots } = evidence.history();
  const lastListed = new Set(
    listed
      .filter(({ key }) => key.type === KeyType.ROOT_ITEM)
      .map(({ key }) => signed(key.objectid)),
  );
  const rootPointers = new Map<number, BlockPointer>();
  const ids = inventory.isWhole
    ? inventory.rootPointers.keys()
    : [...evidence.catalog().owners, ...lastListed];
  for (const id of new Set(ids)) {
    if (UNLISTED.includes(id) || roots.get(id)?.isDead) continue;
    const wasDeleted = !inventory.isWhole && roots.has(id) && !lastListed.has(id);
    const rootBlock = wasDeleted ? undefined : rootBlockOf(evidence, id);
    if (rootBlock) rootPointers.set(id, rootBlock);
  }
  return rootPointers;
}

function rootBlockOf(evidence: Evidence, id: number): BlockPointer | undefined {
  const inventory = evidence.inventory();
  const live = inventory.isWhole ? inventory.rootPointers.get(id) : undefined;
  if (live) {
    const rootBlock = rootBlockPointer(id, live.address, live.level, live.generation);
    return mayBeSuperseded(evidence, rootBlock) ? unconfirmed(evidence, rootBlock) : rootBlock;
  }
  const certain = evidence.statedRootBlock(id);
  if (certain) return certain;

  const found = newestRootBlock(evidence, id);
  const known = evidence.history().roots.get(id)?.pointer;
  const rootBlock = known && known.generation >= (found?.generation ?? 0) ? known : found;
  return rootBlock && unconfirmed(evidence, rootBlock);
}

/** An extent tree that only a scan found may be a version from the middle of the last transaction. */
function mayBeSuperseded(evidence: Evidence, rootBlock: BlockPointer): boolean {
  if (evidence.statedRootBlock(TreeId.EXTENT)) return false;
  return evidence
    .catalog()
    .ownedBy(rootBlock.tree, rootBlock.level)
    .some(
      ({ address, generation }) =>
        generation === evidence.generation && address !== rootBlock.address,
    );
}

function unconfirmed({ volume }: Evidence, rootBlock: BlockPointer): BlockPointer {
  if (!isSubvolumeId(rootBlock.tree)) return rootBlock;
  const read = volume.blocks.read(rootBlock);
  if (!read.ok) return rootBlock;
  const { bytes, gaps, level, generation } = read.block;
  const marked = volume.blocks.addVirtual(new Uint8Array(bytes), { gaps, doubt: UNCONFIRMED_TOP });
  return rootBlockPointer(rootBlock.tree, marked.address, level, generation);
}

function rootItemFor(
  evidence: Evidence,
  id: number,
  rootBlock: BlockPointer,
  references: Item[],
): Item {
  const { nodeSize } = evidence.volume.superblock;
  const old = evidence.history().roots.get(id);
  const data = rootItem.encode(
    old?.fields ?? {
      inode: { generation: 1, size: 3, nbytes: nodeSize, nlink: 1, mode: FOLDER_MODE },
      rootDirid: isFileTreeId(id) ? ObjectId.FIRST_FREE : 0,
      bytesUsed: nodeSize,
      refs: 1,
    },
  );
  const { address: bytenr, level, generation } = rootBlock;
  rootItem.write(viewOf(data), 0, {
    bytenr,
    level,
    generation,
    generationV2: generation,
    // A snapshot may have been taken since, so any block may be shared.
    lastSnapshot: isSubvolumeId(id) ? generation : undefined,
  });
  if (old) return { key: old.key, data };
  const holds = (child: number): boolean =>
    references.some((each) => compareKeys(each.key, key(id, KeyType.ROOT_REF, child)) === 0);
  const mayBeSnapshot = isSubvolumeId(id) && id !== TreeId.FS;
  const isSnapshot = mayBeSnapshot && looksLikeSnapshot(evidence.volume.treeAt(rootBlock), holds);
  return { key: key(id, KeyType.ROOT_ITEM, isSnapshot ? generation : 0), data };
}

/** The rest of an old root tree is caches and unfinished work, which no longer fit. */
function isOfRootFolder({ key }: Item): boolean {
  return signed(key.objectid) === ObjectId.ROOT_TREE_DIR;
}

/** The directory whose one entry names the subvolume to mount by default, as mkfs makes it. */
function rootFolder(generation: number): Item[] {
  const folder = ObjectId.ROOT_TREE_DIR;
  const name = Buffer.from("default");
  const location = key(TreeId.FS, KeyType.ROOT_ITEM, MAX_U64);
  const reference = (own: Uint8Array): Uint8Array => inodeRefs.encode(inodeRef.encode({}), own);
  return [
    { key: key(TreeId.FS, KeyType.INODE_REF, folder), data: reference(name) },
    {
      key: key(folder, KeyType.INODE_ITEM, 0),
      data: inodeItem.encode({ generation, nlink: 1, mode: FOLDER_MODE }),
    },
    { key: key(folder, KeyType.INODE_REF, folder), data: reference(Buffer.from("..")) },
    {
      key: key(folder, KeyType.DIR_ITEM, nameHash(name)),
      data: dirEntries.encode(dirEntry.encode({ location, type: FileType.DIR }), name),
    },
  ];
}
