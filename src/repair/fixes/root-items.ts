/** The values in the root tree that neither follow from the blocks nor name a subvolume. */
import { viewOf } from "../../base/bytes.ts";
import { ROOT_FLAGS } from "../../checker/rules/roots.ts";
import { entryIn } from "../../files/log/name-edits.ts";
import { isDeletedSubvolume } from "../../files/names/subvolume-places.ts";
import { isAcceptable, plausibleGeneration } from "../../files/values/possible-values.ts";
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
  isSubvolumeId,
  key,
  keysOf,
  KeyType,
  MAX_U64,
  ObjectId,
  TreeId,
} from "../../ondisk/key.ts";
import type { InputOf } from "../../ondisk/layout.ts";
import { DEFAULT_SUBVOLUME_NAME, rootItem } from "../../ondisk/root-items.ts";
import { MAX_LEVELS } from "../../ondisk/tree-block.ts";
import { formatKey, formatObjectId } from "../../print-tree/key-text.ts";
import { rootsIn, type Root } from "../../volume/root.ts";
import { readRange } from "../../volume/tree.ts";
import type { Plan } from "../plan.ts";
import type { Scope } from "./scope.ts";

const DIRECTORY_MODE = modeOfFileType(FileType.DIR) | 0o755;
const OWN_FIX: readonly number[] = [KeyType.ROOT_ITEM, KeyType.ROOT_REF, KeyType.ROOT_BACKREF];

export function fixRootItems(scope: Scope): void {
  const { plan } = scope;
  for (const root of rootsIn(plan.tree(TreeId.ROOT))) {
    const refs = settleRefs(plan, root);
    if (root.isDead && refs > 0 && isSubvolumeId(root.id)) scope.open(root.id);
    fixFields(plan, root, refs);
  }
  if (!scope.liveRoots().has(TreeId.FS)) startTopLevelEmpty(scope);
  fixDirectory(scope, removeRejectedItems(plan));
}

function settleRefs(plan: Plan, root: Root): number {
  if (root.id === TreeId.RELOC) return root.fields.refs;
  const isDeleted = isDeletedSubvolume(plan.tree(TreeId.ROOT), root);
  return isSubvolumeId(root.id) && isDeleted ? 0 : 1;
}

function fixFields(plan: Plan, root: Root, refs: number): void {
  const { fields } = root;
  const data = new Uint8Array(root.data);
  const values: InputOf<typeof rootItem> = {
    refs,
    flags: fields.flags & ROOT_FLAGS.known,
    lastSnapshot: plausibleGeneration(
      fields.lastSnapshot,
      plan.volume.superblock.fields.generation,
    ),
    dropLevel: fields.dropLevel % MAX_LEVELS,
  };
  rootItem.write(viewOf(data), 0, values);
  // A deleted subvolume with such a key is not kept.
  if (refs > 0 && values.dropLevel === 0 && fields.dropProgress.objectid !== 0n) {
    rootItem.write(viewOf(data), 0, { dropProgress: key(0, 0, 0) });
  }
  if (Buffer.compare(data, root.data) === 0) return;
  plan.tree(TreeId.ROOT).put(root.key, data);
  plan.fix(
    `set the reference count, flags, last snapshot or drop progress of tree ${formatObjectId(root.id)} right`,
  );
}

/** The inode fixes give it a root directory. */
function startTopLevelEmpty(scope: Scope): void {
  const id = TreeId.FS;
  const data = rootItem.encode({ refs: 1, rootDirid: ObjectId.FIRST_FREE });
  scope.plan.tree(TreeId.ROOT).put(key(id, KeyType.ROOT_ITEM, 0), data);
  scope.plan.restart(id);
  scope.open(id);
  scope.plan.lose("the top-level subvolume, of which nothing was found; it starts empty");
}

/** Says whether any was an item of the root tree's directory. */
function removeRejectedItems(plan: Plan): boolean {
  const tree = plan.tree(TreeId.ROOT);
  const rejected = tree
    .editableIn()
    .filter(
      (item) =>
        !OWN_FIX.includes(item.type) &&
        !isAcceptable({ key: item.key(), data: item.data() }, TreeId.ROOT, plan.volume.superblock),
    );
  for (const item of rejected) {
    tree.remove(item.key());
    plan.fix(`remove the damaged item ${formatKey(item.key())} from the root tree`);
  }
  return rejected.some(({ objectid }) => objectid === ObjectId.ROOT_TREE_DIR);
}

/** The root tree has one directory, with one entry, which names the subvolume that a mount shows. */
function fixDirectory(scope: Scope, isDamaged: boolean): void {
  const { plan } = scope;
  const directory = ObjectId.ROOT_TREE_DIR;
  const tree = plan.tree(TreeId.ROOT);
  const isLive = (id: number): boolean => scope.liveRoots().has(id);
  const entry = entryIn(tree, directory, DEFAULT_SUBVOLUME_NAME);
  const inodeKey = key(directory, KeyType.INODE_ITEM, 0);
  if (entry && isLive(entry.target) && !isDamaged) return;

  const old = readRange(plan.volume.rootTree, keysOf(directory, KeyType.DIR_ITEM)).readable;
  const stated = old
    .map(({ view, at }) => dirEntry.location.objectid.signed(view, at))
    .find(isLive);
  const { generation } = plan.volume.superblock;
  for (const item of tree.editableIn(keysOf(directory))) tree.remove(item.key());
  tree.put(inodeKey, inodeItem.encode({ generation, mode: DIRECTORY_MODE, nlink: 1 }));
  tree.put(
    key(directory, KeyType.INODE_REF, directory),
    inodeRefs.encode(inodeRef.encode({}), Buffer.from("..")),
  );
  const header = dirEntry.encode({
    location: key(stated ?? TreeId.FS, KeyType.ROOT_ITEM, MAX_U64),
    type: FileType.DIR,
  });
  tree.put(
    key(directory, KeyType.DIR_ITEM, nameHash(DEFAULT_SUBVOLUME_NAME)),
    dirEntries.encode(header, DEFAULT_SUBVOLUME_NAME),
  );
  if (stated) plan.fix("write the entry for the default subvolume anew");
  else plan.lose("which subvolume is the default; a mount will show the top-level one");
}
