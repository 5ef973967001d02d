/**
 * Damage that shows only when items are compared. Each case is a problem that it must provoke, a
 * story, the damage, and a sample if not `basic`.
 */
import { copyFileSync, truncateSync } from "node:fs";
import {
  chunkItem,
  chunkStripe,
  devExtent,
  devItem,
  devStats,
} from "../../src/ondisk/device-items.ts";
import {
  blockGroupItem,
  extentItem,
  freeSpaceInfo,
  inlineDataRef,
} from "../../src/ondisk/extent-items.ts";
import {
  dirEntry,
  ExtentType,
  fileExtent,
  InodeFlag,
  inodeItem,
  inodeRef,
} from "../../src/ondisk/file-items.ts";
import { NameEdits } from "../../src/files/log/name-edits.ts";
import { linksIn } from "../../src/ondisk/links.ts";
import { key, keysOf, KeyType, ObjectId, TreeId } from "../../src/ondisk/key.ts";
import {
  qgroupInfo,
  qgroupStatus,
  QgroupStatusFlag,
  rootItem,
  rootRef,
} from "../../src/ondisk/root-items.ts";
import {
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
  superblockLayout,
} from "../../src/ondisk/superblock.ts";
import { viewOf } from "../../src/base/bytes.ts";
import { eachItem } from "../../src/volume/tree.ts";
import {
  all,
  append,
  blockExtent,
  blockGroup,
  compressed,
  dataExtent,
  deviceExtent,
  edit,
  editHeader,
  editInode,
  editSuperblock,
  entry,
  fileLeaf,
  first,
  index,
  inTree,
  last,
  ofFile,
  reference,
  regular,
  rekey,
  remove,
} from "../support/damage.ts";
import { rewrite } from "../support/repair.ts";

const [FIRST_COPY, SECOND_COPY] = SUPERBLOCK_OFFSETS;
const SECTOR = 4096;
const MIB = 1 << 20;
const NOISE = new Uint8Array(SECTOR).fill(0x5a);

const inRootTree = (type, path) => (image) =>
  [...eachItem(image.pristine.rootTree)].find(
    (item) =>
      item.type === type &&
      (type === KeyType.ROOT_REF ? item.offset : item.objectid) === image.inodeOf(path).subvolume,
  );
const home = inRootTree(KeyType.ROOT_ITEM, "home");
const monday = inRootTree(KeyType.ROOT_ITEM, "snapshots/monday");
const mondayRef = inRootTree(KeyType.ROOT_REF, "snapshots/monday");
const mondayBackref = inRootTree(KeyType.ROOT_BACKREF, "snapshots/monday");
const lastChunk = last(TreeId.CHUNK);
const device = first(TreeId.CHUNK);
const lastOfType = (tree, type) => (image) => image.itemsIn(tree, type).at(-1);
const addressOf = ({ view, at }) => fileExtent.diskBytenr.get(view, at);
const photoAddress = (image) => addressOf(regular(image));
const entryFor = (path, type) => (image) => {
  const { subvolume, inode } = image.inodeOf(path);
  const wanted = inode === ObjectId.FIRST_FREE ? subvolume : inode;
  const [name] = path.split("/").slice(-1);
  return image
    .itemsIn(TreeId.FS, type)
    .find((item) =>
      linksIn(item).some((link) => link.target === wanted && `${link.name}` === name),
    );
};
const removeEntries = (path) =>
  all(remove(entryFor(path, KeyType.DIR_ITEM)), remove(entryFor(path, KeyType.DIR_INDEX)));
const generationOf = (image) => image.pristine.superblock.generation;
const loggedExtent = ({ pristine }) =>
  pristine
    .logRoots()
    .flatMap(({ top }) => [...eachItem(pristine.treeAt(top))])
    .find(
      (item) =>
        item.type === KeyType.EXTENT_DATA && item.size === fileExtent.byteLength && addressOf(item),
    );

/** For damage that takes more room than a leaf has. */
const renaming = (change) => (image) =>
  rewrite(image.paths, (plan) => {
    const linkOf = (path) => linksIn(image.itemsOf(path, KeyType.INODE_REF)[0])[0];
    const inode = (path) => image.inodeOf(path).inode;
    change(
      new NameEdits(plan.tree(TreeId.FS), plan.volume.superblock),
      linkOf,
      inode,
      plan.tree(TreeId.FS),
    );
  });

export const crossCases = [
  ["device-missing", "one mirror", (image) => image.paths.pop(), "raid1"],
  [
    "device-stale",
    "a mirror that missed a commit",
    async (image) => {
      copyFileSync(image.paths[1], `${image.paths[1]}.old`);
      await rewrite(image.paths, () => {});
      copyFileSync(`${image.paths[1]}.old`, image.paths[1]);
    },
    "raid1",
  ],
  ["device-truncated", "half an image", (image) => truncateSync(image.paths[0], 70 * MIB)],
  ["device-size", "a terabyte too many", edit(device, devItem, { totalBytes: 2 ** 40 })],
  ["device-unknown", "another UUID", edit(device, devItem, { uuid: NOISE.subarray(0, 16) })],
  ["device-errors", "flush errors", edit(first(TreeId.DEV), devStats, { flushErrors: 3 })],
  [
    "superblock-damaged",
    "zeros",
    (image) => image.writePhysical(image.paths[0], FIRST_COPY, new Uint8Array(SUPERBLOCK_SIZE)),
  ],
  ["superblock-copy", "noise", (image) => image.writePhysical(image.paths[0], SECOND_COPY, NOISE)],
  [
    "superblock-outdated",
    "a lost write",
    (image) =>
      image.editSuperblock({ generation: generationOf(image) - 1 }, { offsets: [FIRST_COPY] }),
  ],
  [
    "superblock-lagging",
    "a cut between copies",
    (image) =>
      image.editSuperblock({ generation: generationOf(image) - 1 }, { offsets: [SECOND_COPY] }),
  ],
  ["block-unreadable", "a leaf of zeros", (image) => image.zeroBlock(fileLeaf(image).address)],
  ["parent-transid", "an older leaf", editHeader(fileLeaf, { generation: 2 })],
  ["block-mismatch", "another tree's leaf", editHeader(fileLeaf, { owner: TreeId.CSUM })],
  ["mirror-damaged", "the second copy", (image) => image.zeroBlock(fileLeaf(image).address, 1)],
  ["block-copy", "the first copy", (image) => image.zeroBlock(fileLeaf(image).address, 0)],
  [
    "vendor-format",
    "marks on many inodes",
    all(...["docs", "data", "many", "links"].map((path) => editInode(path, { flags: 1 << 30 }))),
  ],

  ["inode-missing", "a file", remove(ofFile("data/photo.bin", KeyType.INODE_ITEM))],
  ["inode-missing", "a directory", remove(ofFile("many", KeyType.INODE_ITEM))],
  ["inode-nlink", "three links", editInode("docs/a.txt", { nlink: 3 })],
  ["inode-nameless", "all three records gone", all(remove(reference), removeEntries("docs/a.txt"))],
  ["inode-nbytes", "too many", editInode("data/photo.bin", { nbytes: MIB })],
  ["inode-mode-items", "a file turned fifo", editInode("data/photo.bin", { mode: 0o10644 })],
  ["inode-mode-items", "a directory turned file", editInode("many", { mode: 0o100755 })],
  ["inode-extent-overlap", "a long first extent", edit(compressed, fileExtent, { numBytes: MIB })],
  [
    "inode-hole-missing",
    "a size past the extents",
    editInode("data/photo.bin", { size: 3 * MIB }),
    "legacy",
  ],
  [
    "orphan-missing",
    "no name and no link",
    all(remove(reference), removeEntries("docs/a.txt"), editInode("docs/a.txt", { nlink: 0 })),
  ],
  ["directory-size", "too large", editInode("docs", { size: 999 })],
  [
    "directory-hard-link",
    "a second name",
    renaming((names, linkOf, inode) =>
      names.put({ ...linkOf("docs"), directory: inode("data"), index: 900 }, 2),
    ),
  ],
  [
    "directory-loop",
    "a folder moved into itself",
    renaming((names, linkOf, inode) => {
      names.remove(linkOf("links"));
      names.put({ ...linkOf("links"), directory: inode("links/extref"), index: 900 }, 2);
    }),
  ],
  ["subvolume-top", "no parent", remove(ofFile("", KeyType.INODE_REF))],
  ["name-incomplete", "no DIR_ITEM", remove(entry)],
  [
    "name-incomplete",
    "only a DIR_ITEM",
    all(remove(reference), remove(entryFor("docs/a.txt", KeyType.DIR_INDEX))),
  ],
  [
    "name-dangling",
    "no items at all",
    all(
      ...[KeyType.INODE_ITEM, KeyType.INODE_REF, KeyType.EXTENT_DATA].map((type) =>
        remove(ofFile("docs/a.txt", type)),
      ),
    ),
  ],
  [
    "name-duplicate",
    "a second index",
    (image) =>
      image.replaceItem(index(image), (old) => [
        old,
        { ...old, key: { ...old.key, offset: old.key.offset + 1n } },
      ]),
    "legacy",
  ],
  ["name-index", "another index", edit(reference, inodeRef, { index: 77 })],
  ["name-type", "a socket by its entry", edit(index, dirEntry, { type: 6 })],
  ["checksum-missing", "an item gone", remove(last(TreeId.CSUM))],
  [
    "checksum-unwanted",
    "NODATASUM set",
    editInode("data/photo.bin", { flags: InodeFlag.NODATASUM }),
  ],
  [
    "compressed-without-checksum",
    "NODATASUM and no checksums",
    (image) => {
      image.editInode("zlib/book.txt", { flags: InodeFlag.NODATASUM });
      return rewrite(image.paths, (plan) => plan.restart(TreeId.CSUM));
    },
  ],

  ["root-missing", "a snapshot", remove(monday)],
  ["root-refs", "a count of 9", edit(home, rootItem, { refs: 9 })],
  ["root-refs", "a named subvolume that counts as deleted", edit(home, rootItem, { refs: 0 })],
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
      for (const { top } of image.pristine.logRoots()) {
        for (const item of eachItem(image.pristine.treeAt(top), keysOf(ObjectId.EXTENT_CSUM))) {
          image.removeItem(item);
        }
      }
    },
    "log",
  ],
  [
    "log-space-conflict",
    "logged data on a file",
    (image) =>
      image.editItem(loggedExtent(image), fileExtent, { diskBytenr: photoAddress(image) + SECTOR }),
    "log",
  ],

  ["backref-missing", "an extent item gone", remove(dataExtent)],
  ["backref-leaked", "a file extent gone", remove(regular)],
  [
    "backref-mismatch",
    "another inode",
    edit(
      inTree(TreeId.EXTENT, KeyType.EXTENT_ITEM),
      inlineDataRef,
      { ref: { objectid: 9999 } },
      extentItem.byteLength,
    ),
  ],
  ["extent-ref-count", "too high", edit(blockExtent, extentItem, { refs: 9 })],
  ["extents-overlap", "a long extent", rekey(dataExtent, { offset: 2 * MIB })],
  [
    "extent-placement",
    "past every chunk",
    rekey(lastOfType(TreeId.EXTENT, KeyType.EXTENT_ITEM), { objectid: 2 ** 40 }),
  ],
  [
    "block-crosses-stripe",
    "half a block further",
    (image) =>
      rekey(lastOfType(TreeId.EXTENT, KeyType.METADATA_ITEM), {
        objectid: lastOfType(TreeId.EXTENT, KeyType.METADATA_ITEM)(image).objectid + SECTOR,
      })(image),
    "node64k",
  ],
  [
    "chunk-overlap",
    "a long chunk",
    edit(inTree(TreeId.CHUNK, KeyType.CHUNK_ITEM), chunkItem, { length: 40 * MIB }),
  ],
  [
    "chunk-device",
    "another device's UUID",
    edit(lastChunk, chunkStripe, { deviceUuid: NOISE.subarray(0, 16) }, chunkItem.byteLength),
  ],
  [
    "system-chunk",
    "a copy that differs",
    (image) => {
      const { superblock } = image.pristine;
      const copy = viewOf(new Uint8Array(superblock.bytes));
      chunkItem.write(copy, superblock.systemChunks().entries[0].at, { length: 4 * MIB });
      image.editSuperblock({ sysChunkArray: superblockLayout.sysChunkArray.read(copy, 0) });
    },
  ],
  ["superblock-device-count", "eight", editSuperblock({ deviceCount: 8 })],
  ["superblock-total-bytes", "too small", editSuperblock({ totalBytes: 64 * MIB })],
  ["superblock-bytes-used", "too large", editSuperblock({ bytesUsed: 64 * MIB })],
  ["device-bytes-used", "too small", edit(device, devItem, { bytesUsed: MIB })],
  ["device-extent-missing", "one gone", remove(deviceExtent)],
  [
    "device-extent-orphan",
    "one too many",
    (image) =>
      append(
        TreeId.DEV,
        key(1, KeyType.DEV_EXTENT, 2 ** 36),
        last(TreeId.DEV)(image).data(),
      )(image),
  ],
  ["device-extent-mismatch", "too short", edit(deviceExtent, devExtent, { length: MIB })],
  ["device-extent-past-end", "a shrunk device", edit(device, devItem, { totalBytes: 32 * MIB })],
  [
    "device-extents-overlap",
    "two chunks in one place",
    (image) => {
      const offset = image.itemsIn(TreeId.DEV, KeyType.DEV_EXTENT).at(-2).offset + MIB;
      const { chunkOffset } = devExtent.read(
        last(TreeId.DEV)(image).view,
        last(TreeId.DEV)(image).at,
      );
      const item = image.itemsIn(TreeId.CHUNK).find((each) => each.offset === Number(chunkOffset));
      const stripe = image.pristine.chunks.find(item.offset).stripes.length - 1;
      image.editItem(
        item,
        chunkStripe,
        { offset },
        chunkItem.byteLength + stripe * chunkStripe.byteLength,
      );
      image.rekeyItem(last(TreeId.DEV)(image), { offset });
    },
  ],
  ["block-group-missing", "one gone", remove(blockGroup)],
  [
    "block-group-orphan",
    "one too many",
    (image) =>
      append(
        TreeId.EXTENT,
        key(2 ** 40, KeyType.BLOCK_GROUP_ITEM, 8 * MIB),
        blockGroupItem.encode({ chunkObjectid: 256, flags: 1 }),
      )(image),
  ],
  ["block-group-mismatch", "another profile", edit(blockGroup, blockGroupItem, { flags: 0x11 })],
  ["block-group-used", "one sector", edit(blockGroup, blockGroupItem, { used: SECTOR })],
  [
    "free-space-in-use",
    "an entry starts early",
    (image) => {
      const item = last(TreeId.FREE_SPACE)(image);
      image.rekeyItem(item, { objectid: item.objectid - SECTOR, offset: item.offset + SECTOR });
    },
  ],
  ["free-space-lost", "an entry gone", remove(last(TreeId.FREE_SPACE))],
  [
    "free-space-count",
    "too many",
    edit(lastOfType(TreeId.FREE_SPACE, KeyType.FREE_SPACE_INFO), freeSpaceInfo, {
      extentCount: 999,
    }),
  ],
  [
    "free-space-stray",
    "past every chunk",
    append(TreeId.FREE_SPACE, key(2 ** 40, KeyType.FREE_SPACE_EXTENT, SECTOR)),
  ],
  [
    "free-space-info-missing",
    "one gone",
    remove(lastOfType(TreeId.FREE_SPACE, KeyType.FREE_SPACE_INFO)),
  ],
  [
    "space-cache-mode",
    "a directory",
    (image) =>
      image.editItem(lastOfType(TreeId.ROOT, KeyType.INODE_ITEM)(image), inodeItem, {
        mode: 0o40600,
      }),
    "legacy",
  ],
  [
    "quota-usage",
    "too much",
    edit(inTree(TreeId.QUOTA, KeyType.QGROUP_INFO), qgroupInfo, { referenced: 2 ** 40 }),
  ],
  [
    "quota-item-missing",
    "a limit without its group",
    remove(inTree(TreeId.QUOTA, KeyType.QGROUP_INFO)),
  ],
  [
    "quota-rescan-due",
    "marked inconsistent",
    edit(first(TreeId.QUOTA), qgroupStatus, {
      flags: QgroupStatusFlag.ON | QgroupStatusFlag.INCONSISTENT,
    }),
  ],
  [
    "checksums-overlap",
    "across two leaves",
    async (image) => {
      // With an item for each sector, the checksums need a second leaf.
      await rewrite(image.paths, (plan) => {
        for (const item of image.itemsIn(TreeId.CSUM)) {
          for (let at = 0; at < item.size; at += 4) {
            const own = key(item.objectid, item.type, item.offset + (at / 4) * SECTOR);
            plan.tree(TreeId.CSUM).put(own, item.data().subarray(at, at + 4));
          }
        }
      });
      const items = [...eachItem((await image.open()).tree(TreeId.CSUM))];
      const closer = items[items.findLastIndex((item) => item.slot === 0) - 1];
      image.replaceItem(closer, (old) => [{ ...old, data: Buffer.concat([old.data, old.data]) }]);
    },
  ],
  [
    "checksum-surplus",
    "past all data",
    append(TreeId.CSUM, key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, 2 ** 40), new Uint8Array(4)),
  ],
  [
    "checksum-preallocated",
    "data turned into preallocation",
    edit(regular, fileExtent, { type: ExtentType.PREALLOC }),
  ],
  ["data-damaged", "a sector of noise", (image) => image.writeLogical(photoAddress(image), NOISE)],
  [
    "data-copy-damaged",
    "one mirror",
    (image) => image.writeLogical(photoAddress(image), NOISE, 1),
    "raid1",
  ],
  [
    "parity-wrong",
    "noise in P",
    (image) => {
      const chunk = image.pristine.chunks.find(photoAddress(image));
      const { devid, offset } = chunk.locateColumn(photoAddress(image), chunk.dataStripes);
      image.writePhysical(image.pathOf(devid), offset, NOISE);
    },
    "raid5",
  ],
];
