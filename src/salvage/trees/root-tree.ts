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
  keysOf,
  KeyType,
  MAX_U64,
  ObjectId,
  onlyKey,
  rangeHolds,
  rangesOverlap,
  signed,
  TreeId,
  type KeyRange,
} from "../../ondisk/key.ts";
import { linksIn } from "../../ondisk/links.ts";
import { rootItem, rootRef, rootRefs, uuidEntry } from "../../ondisk/root-items.ts";
import { rangeOf, rootBlockPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { isVirtualAddress } from "../../volume/block-store.ts";
import type { CheckedBlock, Doubt } from "../../volume/checked-block.ts";
import { emptyTree } from "../../volume/edited-tree.ts";
import { Root } from "../../volume/root.ts";
import { isProven, lookUp, LOST, readRange, type Tree, type TreeItem } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { looksLikeSnapshot } from "../snapshot-signs.ts";
import type { Evidence } from "./evidence.ts";
import type { Judge } from "./judge.ts";
import { pieceTogether, pieceTree } from "./piece-together.ts";
import { soleRootBlock } from "./root-blocks.ts";
import { subvolumeReferences } from "./subvolume-names.ts";
import { copyOf, VirtualTreeBuilder } from "./virtual-tree.ts";

/** The superblock names the first three, and a relocation can be given up. */
const UNLISTED: readonly number[] = [TreeId.ROOT, TreeId.CHUNK, TreeId.LOG, TreeId.RELOC];
const DIRECTORY_MODE = modeOfFileType(FileType.DIR) | 0o755;

const UNNAMED: Doubt = {
  kind: "guess",
  reason: "the root tree is lost, and nothing shows that its subvolume had not been deleted",
};

export function rebuildRootTree(judge: Judge, lost: BlockPointer): CheckedBlock | undefined {
  const { evidence } = judge;
  const { volume } = evidence;
  const builder = new VirtualTreeBuilder(volume, TreeId.ROOT, lost.generation);
  const pieced = pieceTogether(judge, lost);
  const found = pieced ? volume.treeAt(builder.pointerTo(pieced)) : emptyTree(TreeId.ROOT);
  const { readable, gaps } = readRange(found);
  if (pieced && gaps.length === 0 && readable.every(({ doubt }) => !doubt)) return pieced;

  const range = rangeOf(lost);
  const rootBlocks = findRootBlocks(judge, found, pieced && range);
  if (rootBlocks.size === 0) return pieced;
  const references = subvolumeReferences(evidence, rootBlocks);
  const doubtAbout = doubtsAboutExistence(evidence, found, rootBlocks, references);
  const candidates = [
    ...readable.filter(({ doubt }) => !doubt).map(copyOf),
    ...[...rootBlocks].map(([id, rootBlock]) =>
      rootItemFor(evidence, id, doubted(volume, rootBlock, doubtAbout(id)), references),
    ),
    ...references,
    ...readable.map(copyOf).filter(isOfRootDirectory),
    ...rootDirectory(lost.generation),
  ];
  const items = candidates
    .filter((item) => rangeHolds(range, item.key))
    .sort((a, b) => compareKeys(a.key, b.key))
    .filter((item, at, all) => at === 0 || compareKeys(all[at - 1]!.key, item.key) !== 0);
  return builder.treeOf(items, { gaps: judge.inventory().isWhole ? [] : [range] });
}

/** `found` is the best that could be made of the root tree's keys in `range`, if anything could. */
function findRootBlocks(judge: Judge, found: Tree, range?: KeyRange): Map<number, BlockPointer> {
  const { catalog, history } = judge.evidence;
  const inventory = judge.inventory();
  const rootBlocks = new Map<number, BlockPointer>();
  const ids = inventory.isWhole ? [] : [...catalog().owners, ...history().roots.keys()];
  for (const id of new Set([...inventory.rootBlocks.keys(), ...ids])) {
    if (UNLISTED.includes(id) || history().roots.get(id)?.isDead) continue;
    const keys = keysOf(id, KeyType.ROOT_ITEM);
    const item = range && rangesOverlap(keys, range) ? lookUp(found, keys) : LOST;
    // Its blocks may be left over from a tree that was deleted.
    const isGone =
      item.state === "absent" &&
      (item.doubt?.asOf ?? Infinity) >= catalog().tally(id).lastGeneration;
    if (isGone && !inventory.rootBlocks.has(id)) continue;
    const stated = item.state === "found" && !item.value.doubt && new Root(item.value).pointer;
    const rootBlock =
      stated ||
      (judge.statedRootBlock(id) ??
        (inventory.isWhole ? inventory.rootBlocks.get(id) : rootBlockOf(judge, id)));
    if (rootBlock) rootBlocks.set(id, rootBlock);
  }
  return rootBlocks;
}

/** The newest root block that is proven, or else a stand-in in which each leaf has its own doubt. */
function rootBlockOf(judge: Judge, id: number): BlockPointer | undefined {
  const { catalog, history, generation } = judge.evidence;
  const inUse = catalog()
    .ownedBy(id)
    .filter((block) => !judge.isDead(block));
  const newest = soleRootBlock(inUse, generation);
  const named = history().roots.get(id)?.pointer;
  const proposals = [newest && newest.level >= Math.max(named?.level ?? 0, 1) && newest, named];
  const proven = proposals.find((each) => each && judge.proves({ ...each, owner: id }, id));
  return proven || (pieceTree(judge, id) ?? named);
}

/** The blocks of a deleted subvolume stay in use for a while, so they do not show that it exists. */
function doubtsAboutExistence(
  { volume, plain, generation }: Evidence,
  found: Tree,
  rootBlocks: ReadonlyMap<number, BlockPointer>,
  references: readonly Item[],
): (id: number) => Doubt | undefined {
  const provenIn = (tree: Tree): TreeItem[] => readRange(tree).readable.filter(isProven);
  const listed = new Set([TreeId.FS, ...plain.roots().map(({ id }) => id)]);
  const uuids = rootBlocks.get(TreeId.UUID);
  for (const { type, view, at } of uuids ? provenIn(volume.treeAt(uuids)) : []) {
    if (type === KeyType.UUID_KEY_SUBVOL) listed.add(uuidEntry.subvolume.get(view, at));
  }
  for (const { type, objectid, offset } of provenIn(found)) {
    listed.add(type === KeyType.ROOT_REF ? offset : objectid);
  }
  return (id) => {
    if (!isSubvolumeId(id) || listed.has(id)) return undefined;
    const reference = references.find(
      (each) => each.key.type === KeyType.ROOT_BACKREF && each.key.objectid === BigInt(id),
    );
    if (!reference) return UNNAMED;
    const parent = volume.treeAt(rootBlocks.get(Number(reference.key.offset))!);
    const { dirid, sequence } = rootRef.read(viewOf(reference.data), 0);
    const name = rootRefs.name(viewOf(reference.data), 0);
    const [index, item] = [
      key(dirid, KeyType.DIR_INDEX, sequence),
      key(dirid, KeyType.DIR_ITEM, nameHash(name)),
    ].map((entry) => lookUp(parent, entry));
    const isNamed =
      item?.state === "found" &&
      !item.value.doubt &&
      linksIn(item.value).some(({ target }) => target === id);
    const doubt = isNamed ? undefined : index?.state === "found" ? index.value.doubt : UNNAMED;
    // If the last commit wrote to it, its files are current, and only its name is in question.
    const { address, generation: written } = rootBlocks.get(id)!;
    const isCurrent = written === generation && !isVirtualAddress(address);
    const keys = onlyKey(key(ObjectId.FIRST_FREE, KeyType.INODE_ITEM, 0));
    return doubt && isCurrent ? { ...doubt, keys } : doubt;
  };
}

function doubted({ blocks }: Volume, rootBlock: BlockPointer, doubt?: Doubt): BlockPointer {
  const read = doubt && blocks.read(rootBlock);
  if (!read?.ok || (read.block.doubt && !read.block.doubt.keys)) return rootBlock;
  const { bytes, gaps, level, generation } = read.block;
  const copy = blocks.addVirtual(new Uint8Array(bytes), { gaps, doubt });
  return rootBlockPointer(rootBlock.tree, copy.address, level, generation);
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
      inode: { generation: 1, size: 3, nbytes: nodeSize, nlink: 1, mode: DIRECTORY_MODE },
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
function isOfRootDirectory({ key }: Item): boolean {
  return signed(key.objectid) === ObjectId.ROOT_TREE_DIR;
}

/** The directory whose one entry names the subvolume to mount by default, as mkfs makes it. */
function rootDirectory(generation: number): Item[] {
  const directory = ObjectId.ROOT_TREE_DIR;
  const name = Buffer.from("default");
  const location = key(TreeId.FS, KeyType.ROOT_ITEM, MAX_U64);
  const reference = (own: Uint8Array): Uint8Array => inodeRefs.encode(inodeRef.encode({}), own);
  return [
    { key: key(TreeId.FS, KeyType.INODE_REF, directory), data: reference(name) },
    {
      key: key(directory, KeyType.INODE_ITEM, 0),
      data: inodeItem.encode({ generation, nlink: 1, mode: DIRECTORY_MODE }),
    },
    { key: key(directory, KeyType.INODE_REF, directory), data: reference(Buffer.from("..")) },
    {
      key: key(directory, KeyType.DIR_ITEM, nameHash(name)),
      data: dirEntries.encode(dirEntry.encode({ location, type: FileType.DIR }), name),
    },
  ];
}
