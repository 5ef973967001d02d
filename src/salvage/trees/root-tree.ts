/**
 * Rebuilds a lost part of the root tree. Its older versions point at older trees, so they supply
 * only names and settings, and each tree's top is found anew.
 */
import { viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import {
  dirEntries,
  dirEntry,
  FileType,
  inodeRef,
  inodeRefs,
  inodeItem,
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
import { rangeOf, topPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { CheckedBlock, Doubt } from "../../volume/checked-block.ts";
import { looksLikeSnapshot } from "../snapshot-signs.ts";
import { Drafter } from "./drafts.ts";
import type { Evidence } from "./evidence.ts";
import { pieceTogether } from "./piece-together.ts";
import { subvolumeReferences } from "./subvolume-names.ts";
import { newestTop } from "./tops.ts";

/** The superblock names the first three, and a relocation can be given up. */
const UNLISTED: readonly number[] = [TreeId.ROOT, TreeId.CHUNK, TreeId.LOG, TreeId.RELOC];
const FOLDER_MODE = modeOfFileType(FileType.DIR) | 0o755;

const UNCONFIRMED_TOP: Doubt = {
  kind: "guess",
  reason: "the root tree is lost, and nothing shows that its subvolume had no newer state",
};

export function rebuildRootTree(evidence: Evidence, lost: BlockPointer): CheckedBlock | undefined {
  const { volume } = evidence;
  const drafter = new Drafter(volume, TreeId.ROOT, lost.generation);
  const pieced = pieceTogether(evidence, lost);
  const current: Item[] = [];
  const outdated: Item[] = [];
  const cursor = pieced && volume.treeAt(drafter.pointerTo(pieced)).items();
  while (cursor?.next()) {
    (cursor.doubt ? outdated : current).push({ key: cursor.item.key(), data: cursor.item.data() });
  }
  if (cursor?.gaps.length === 0 && outdated.length === 0) return pieced;

  const tops = topsOfTrees(evidence, [...current, ...outdated]);
  if (tops.size === 0) return pieced;
  const references = subvolumeReferences(evidence, tops);
  const candidates = [
    ...current,
    ...[...tops].map(([id, top]) => rootItemFor(evidence, id, top, references)),
    ...references,
    ...outdated.filter(isOfRootFolder),
    ...rootFolder(lost.generation),
  ];
  const range = rangeOf(lost);
  const items = candidates
    .filter((item) => rangeHolds(range, item.key))
    .sort((a, b) => compareKeys(a.key, b.key))
    .filter((item, at, all) => at === 0 || compareKeys(all[at - 1]!.key, item.key) !== 0);
  return drafter.treeOf(items, { gaps: evidence.census().isWhole ? [] : [range] });
}

/** The extent tree knows each tree's top. Without it, the newest blocks of each owner must do. */
function topsOfTrees(evidence: Evidence, listed: readonly Item[]): Map<number, BlockPointer> {
  const census = evidence.census();
  const { roots } = evidence.history();
  const lastListed = new Set(
    listed
      .filter(({ key }) => key.type === KeyType.ROOT_ITEM)
      .map(({ key }) => signed(key.objectid)),
  );
  const tops = new Map<number, BlockPointer>();
  const ids = census.isWhole ? census.tops.keys() : [...evidence.catalog().owners, ...lastListed];
  for (const id of new Set(ids)) {
    if (UNLISTED.includes(id) || roots.get(id)?.isDead) continue;
    const wasDeleted = !census.isWhole && roots.has(id) && !lastListed.has(id);
    const top = wasDeleted ? undefined : topOf(evidence, id);
    if (top) tops.set(id, top);
  }
  return tops;
}

function topOf(evidence: Evidence, id: number): BlockPointer | undefined {
  const census = evidence.census();
  const live = census.isWhole ? census.tops.get(id) : undefined;
  if (live) {
    const top = topPointer(id, live.address, live.level, live.generation);
    return mayBeSuperseded(evidence, top) ? unconfirmed(evidence, top) : top;
  }
  const certain = evidence.statedTop(id);
  if (certain) return certain;

  const found = newestTop(evidence, id);
  const known = evidence.history().roots.get(id)?.top;
  const top = known && known.generation >= (found?.generation ?? 0) ? known : found;
  return top && unconfirmed(evidence, top);
}

/** An extent tree that only a scan found may be a version from the middle of the last transaction. */
function mayBeSuperseded(evidence: Evidence, top: BlockPointer): boolean {
  if (evidence.statedTop(TreeId.EXTENT)) return false;
  return evidence
    .catalog()
    .ownedBy(top.tree, top.level)
    .some(
      ({ address, generation }) => generation === evidence.generation && address !== top.address,
    );
}

function unconfirmed({ volume }: Evidence, top: BlockPointer): BlockPointer {
  if (!isSubvolumeId(top.tree)) return top;
  const read = volume.blocks.read(top);
  if (!read.ok) return top;
  const { bytes, gaps, level, generation } = read.block;
  const marked = volume.blocks.addDraft(new Uint8Array(bytes), { gaps, doubt: UNCONFIRMED_TOP });
  return topPointer(top.tree, marked.address, level, generation);
}

function rootItemFor(evidence: Evidence, id: number, top: BlockPointer, references: Item[]): Item {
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
  const { address: bytenr, level, generation } = top;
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
  const isSnapshot = mayBeSnapshot && looksLikeSnapshot(evidence.volume.treeAt(top), holds);
  return { key: key(id, KeyType.ROOT_ITEM, isSnapshot ? generation : 0), data };
}

/** The rest of an old root tree is caches and unfinished work, which no longer fit. */
function isOfRootFolder({ key }: Item): boolean {
  return signed(key.objectid) === ObjectId.ROOT_TREE_DIR;
}

/** The folder whose one entry names the subvolume to mount by default, as mkfs makes it. */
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
