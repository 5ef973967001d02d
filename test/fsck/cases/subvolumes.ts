/** Damage to subvolumes and the log. */
import { dirEntry, fileExtent } from "../../../src/ondisk/file-items.ts";
import { keysOf, KeyType, ObjectId, TreeId } from "../../../src/ondisk/key.ts";
import { rootItem, rootRef } from "../../../src/ondisk/root-items.ts";
import { readRange } from "../../../src/volume/tree.ts";
import { all, edit, editHeader, fileLeaf, inTree, last, remove } from "../../support/damage.ts";
import { addressOf, photoAddress, removeEntries, SECTOR } from "./targets.ts";

const inRootTree = (type, path) => (image) =>
  readRange(image.pristine.rootTree).readable.find(
    (item) =>
      item.type === type &&
      (type === KeyType.ROOT_REF ? item.offset : item.objectid) === image.inodeOf(path).subvolume,
  );

const home = inRootTree(KeyType.ROOT_ITEM, "home");
const monday = inRootTree(KeyType.ROOT_ITEM, "snapshots/monday");
const mondayRef = inRootTree(KeyType.ROOT_REF, "snapshots/monday");
const mondayBackref = inRootTree(KeyType.ROOT_BACKREF, "snapshots/monday");

const loggedExtent = ({ pristine }) =>
  pristine
    .logRoots()
    .flatMap(({ pointer }) => readRange(pristine.treeAt(pointer)).readable)
    .find(
      (item) =>
        item.type === KeyType.EXTENT_DATA && item.size === fileExtent.byteLength && addressOf(item),
    );

export const subvolumeCases = [
  ["root-missing", "a snapshot", remove(monday)],
  ["root-refs", "a count of 9", edit(home, rootItem, { refs: 9 })],
  ["root-refs", "a named subvolume that counts as deleted", edit(home, rootItem, { refs: 0 })],
  [
    "relocation-root-deleted",
    "a count of 0",
    edit((image) => image.itemsIn(TreeId.ROOT, KeyType.ROOT_ITEM).at(-1), rootItem, { refs: 0 }),
  ],
  ["root-ref-incomplete", "no back reference", remove(mondayBackref)],
  ["root-ref-incomplete", "neither reference", all(remove(mondayRef), remove(mondayBackref))],
  ["root-ref-incomplete", "no entry", removeEntries("snapshots/monday")],
  ["root-ref-mismatch", "another index", edit(mondayRef, rootRef, { sequence: 99 })],
  ["root-ref-dangling", "no subvolume", all(remove(monday), remove(mondayBackref))],
  [
    "root-orphan-missing",
    "deleted, and not queued",
    all(
      remove(mondayRef),
      remove(mondayBackref),
      removeEntries("snapshots/monday"),
      edit(monday, rootItem, { refs: 0 }),
    ),
  ],
  [
    "subvolume-unreachable",
    "no name at all",
    all(remove(mondayRef), remove(mondayBackref), removeEntries("snapshots/monday")),
  ],
  [
    "default-subvolume",
    "one that is not there",
    edit(inTree(TreeId.ROOT, KeyType.DIR_ITEM), dirEntry, { location: { objectid: 999 } }),
  ],
  ["uuid-missing", "an entry gone", remove(last(TreeId.UUID))],
  ["shared-block-too-new", "never snapshotted", edit(home, rootItem, { lastSnapshot: 0 })],
  [
    "block-owner",
    "another subvolume's id",
    (image) => editHeader(fileLeaf, { owner: image.inodeOf("home").subvolume })(image),
  ],
  [
    "log-unusable",
    "a lost leaf",
    (image) => image.zeroBlock(loggedExtent(image).leaf.address),
    "log",
  ],
  [
    "log-checksum-missing",
    "logged data without checksums",
    (image) => {
      for (const { pointer } of image.pristine.logRoots()) {
        for (const item of readRange(image.pristine.treeAt(pointer), keysOf(ObjectId.EXTENT_CSUM))
          .readable) {
          image.removeItem(item);
        }
      }
    },
    "log",
  ],
  [
    "log-space-conflict",
    "logged data in no chunk",
    (image) => image.editItem(loggedExtent(image), fileExtent, { diskBytenr: 2 ** 40 }),
    "log",
  ],
  [
    "log-space-conflict",
    "logged data on a file",
    (image) =>
      image.editItem(loggedExtent(image), fileExtent, { diskBytenr: photoAddress(image) + SECTOR }),
    "log",
  ],
];
