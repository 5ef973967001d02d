/** Each case is the one problem that it must provoke, a story, the damage, and a sample if not `basic`. */
import { chunkItem, devExtent, devItem } from "../../src/ondisk/device-items.ts";
import {
  blockGroupItem,
  extentDataRef,
  extentItem,
  freeSpaceInfo,
  inlineDataRef,
  inlineRef,
} from "../../src/ondisk/extent-items.ts";
import {
  dirEntry,
  fileExtent,
  InodeFlag,
  inodeItem,
  inodeRef,
  inodeRefs,
} from "../../src/ondisk/file-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../../src/ondisk/key.ts";
import { qgroupStatus, rootItem, uuidEntry } from "../../src/ondisk/root-items.ts";
import { Incompat, superblockLayout, SuperFlag } from "../../src/ondisk/superblock.ts";
import { leafSlot, nodeSlot } from "../../src/ondisk/tree-block.ts";
import {
  append,
  blockExtent,
  blockGroup,
  chunk,
  compressed,
  dataExtent,
  deviceExtent,
  edit,
  editHeader,
  editInode,
  editSlot,
  editSuperblock,
  entry,
  fileLeaf,
  fileNode,
  first,
  index,
  inline,
  inTree,
  last,
  lastLogged,
  ofFile,
  reference,
  regular,
  rekey,
  rewrite,
  root,
  toggle,
  xattr,
} from "../support/damage.ts";

const FUTURE = 1 << 20;
const FIRST_REF = extentItem.byteLength;

const twice = (data) => Buffer.concat([data, data]);
const named = (name) =>
  rewrite(reference, () => inodeRefs.encode(inodeRef.encode({ index: 2 }), Buffer.from(name)));
const withRefs = (pick, flags, layout, ...refs) =>
  rewrite(pick, () =>
    Buffer.concat([extentItem.encode({ refs: refs.length, flags }), ...refs.map(layout.encode)]),
  );

/** Makes room first, by dropping the items that follow in the leaf. */
const roomy = (pick, damage) => (image) => {
  const { leaf, slot } = pick(image);
  for (let other = slot + 1; other < leaf.count; other++) {
    image.removeItem({ leaf, key: () => leaf.key(other) });
  }
  damage(image);
};

export const damageCases = [
  [
    "block-item-count",
    "an empty device tree",
    editHeader((image) => first(TreeId.DEV)(image).leaf, { itemCount: 0 }),
  ],
  ["block-not-written", "no flags", editHeader(fileLeaf, { flags: 1n << 56n })],
  ["block-generation", "a leaf from the future", editHeader(fileLeaf, { generation: FUTURE })],
  [
    "block-generation",
    "a pointer from the future",
    editSlot(fileNode, nodeSlot, { generation: FUTURE }),
  ],
  ["child-address", "an odd address", editSlot(fileNode, nodeSlot, { child: 4097 })],
  ["key-order", "a key far too high", rekey(reference, { objectid: 1n << 40n })],
  ["item-position", "data beyond the leaf", editSlot(fileLeaf, leafSlot, { dataOffset: 1 << 20 })],

  ["item-size", "a short root item", rewrite(root, (data) => data.subarray(1))],
  ["record-overrun", "a name longer than its item", edit(reference, inodeRef, { nameLength: 200 })],
  ["key-type-unknown", "type 14", rekey(reference, { type: 14 })],
  ["key-misplaced", "a string among files", rekey(regular, { type: KeyType.STRING_ITEM })],
  [
    "key-invalid",
    "an inode with an offset",
    rekey(ofFile("docs/a.txt", KeyType.INODE_ITEM), { offset: 1 }),
  ],
  ["key-invalid", "inline data past a file's start", rekey(inline, { offset: 4096 })],
  ["key-invalid", "checksums under another objectid", rekey(last(TreeId.CSUM), { objectid: -9 })],
  ["item-generation", "an inode", editInode("docs", { transid: FUTURE })],
  ["item-generation", "a root", edit(root, rootItem, { lastSnapshot: FUTURE })],
  ["item-generation", "an extent", edit(dataExtent, extentItem, { generation: FUTURE })],
  [
    "item-alignment",
    "an odd address past 2^53",
    edit(regular, fileExtent, { diskBytenr: 2n ** 60n + 1n }),
  ],
  [
    "item-overlap",
    "file extents",
    rekey((image) => image.itemsOf("zlib/book.txt", KeyType.EXTENT_DATA)[1], { offset: 4096 }),
  ],
  ["item-overlap", "extents", rekey(dataExtent, { offset: 1 << 30 })],
  ["item-overlap", "device extents", edit(deviceExtent, devExtent, { length: 1 << 30 })],
  [
    "item-overlap",
    "checksums",
    (image) =>
      image.replaceItem(last(TreeId.CSUM)(image), (old) =>
        [0n, 4096n].map((shift) => ({
          key: { ...old.key, offset: old.key.offset + shift },
          data: new Uint8Array(8),
        })),
      ),
  ],
  ["item-overflow", "an extent at the last sector", rekey(regular, { offset: -4096 })],
  ["item-level", "a root at level 8", edit(root, rootItem, { level: 8 })],
  ["item-flags", "an inode", editInode("docs", { flags: 1 << 20 })],
  ["item-flags", "a root", edit(root, rootItem, { flags: 1n << 63n })],
  [
    "item-value",
    "ram_bytes too large, and not relied on",
    edit(regular, fileExtent, { ramBytes: 1 << 20 }),
  ],
  [
    "item-value",
    "an orphan under an inode's number",
    append(TreeId.DATA_RELOC, key(300, KeyType.ORPHAN_ITEM, 257)),
  ],
  [
    "item-value",
    "an empty verity descriptor",
    append(TreeId.DATA_RELOC, key(256, KeyType.VERITY_DESC_ITEM, 0)),
  ],
  ["item-value", "another encoding", edit(regular, fileExtent, { otherEncoding: 1 })],
  [
    "item-value",
    "a logged range that ends before it starts",
    (image) =>
      image.replaceItem(lastLogged(image), (old) => [
        old,
        { key: key(1e6, KeyType.DIR_LOG_INDEX, 9), data: new Uint8Array(8) },
      ]),
    "log",
  ],

  ["inode-mode", "no file type", editInode("docs/a.txt", { mode: 0o644 })],
  ["inode-mode", "a bit above the type", editInode("docs/a.txt", { mode: 0o1100644 })],
  ["directory-nlink", "two links", editInode("docs", { nlink: 2 })],
  [
    "symlink-flags",
    "immutable",
    editInode("docs/a.txt", { mode: 0o120777, flags: InodeFlag.IMMUTABLE }),
  ],
  [
    "inode-cache",
    "its inode",
    append(
      TreeId.DATA_RELOC,
      key(ObjectId.FREE_INO, KeyType.INODE_ITEM, 0),
      inodeItem.encode({ mode: 0o100600 }),
    ),
  ],
  [
    "item-without-inode",
    "the inode is gone",
    (image) => image.removeItem(inTree(TreeId.FS, KeyType.INODE_ITEM)(image)),
  ],
  ["entry-invalid", "an xattr in a directory", edit(entry, dirEntry, { type: 8 })],
  ["entry-invalid", "an entry for inode 3", edit(index, dirEntry, { location: { objectid: 3 } })],
  [
    "entry-invalid",
    "an xattr that leads somewhere",
    edit(xattr, dirEntry, { location: { type: 1 } }),
  ],
  ["name-length", "no name", named("")],
  ["name-illegal", "a slash", named("a/b")],
  ["name-illegal", "a zero", named("a\0")],
  ["name-illegal", "two dots", named("..")],
  ["name-hash", "a changed name", rewrite(entry, (data) => data.with(-1, 0x21))],
  [
    "extref-hash",
    "a changed name",
    rewrite(inTree(TreeId.FS, KeyType.INODE_EXTREF), (data) => data.with(-1, 0x21)),
  ],
  ["name-repeated", "an entry twice", roomy(entry, rewrite(entry, twice))],
  ["record-surplus", "two names at one index", roomy(index, rewrite(index, twice))],
  ["file-extent-type", "type 3", edit(regular, fileExtent, { type: 3 })],
  ["file-extent-encoding", "compression 4", edit(compressed, fileExtent, { compression: 4 })],
  [
    "file-extent-range",
    "a part past the extent's end",
    edit(regular, fileExtent, { offset: 4096 }),
  ],
  [
    "file-extent-range",
    "more bytes than on disk",
    edit(regular, fileExtent, { ramBytes: 1 << 20, numBytes: 1 << 20 }),
  ],
  [
    "file-extent-range",
    "a huge compressed extent",
    edit(compressed, fileExtent, { ramBytes: 1 << 20 }),
  ],
  ["inline-extent-size", "a wrong length", edit(inline, fileExtent, { ramBytes: 1 })],

  ["extent-kind", "both data and tree block", edit(blockExtent, extentItem, { flags: 3 })],
  ["extent-inline-refs", "a count of 0", edit(dataExtent, extentItem, { refs: 0 })],
  ["backref-type", "type 1", edit(blockExtent, inlineRef, { type: 1 }, FIRST_REF)],
  [
    "backref-kind",
    "data held as a tree block",
    withRefs(dataExtent, 1, inlineRef, { type: KeyType.TREE_BLOCK_REF, target: 5 }),
  ],
  [
    "backref-invalid",
    "data of the chunk tree",
    withRefs(dataExtent, 1, inlineDataRef, {
      type: KeyType.EXTENT_DATA_REF,
      ref: { root: 3, objectid: 257, count: 1 },
    }),
  ],
  [
    "backref-order",
    "rising roots",
    roomy(
      blockExtent,
      withRefs(
        blockExtent,
        2,
        inlineRef,
        { type: KeyType.TREE_BLOCK_REF, target: 5 },
        { type: KeyType.TREE_BLOCK_REF, target: 256 },
      ),
    ),
  ],
  [
    "backref-order",
    "falling types",
    roomy(
      blockExtent,
      withRefs(
        blockExtent,
        2,
        inlineRef,
        { type: KeyType.SHARED_BLOCK_REF, target: 4096 },
        { type: KeyType.TREE_BLOCK_REF, target: 5 },
      ),
    ),
  ],
  [
    "backref-hash",
    "a keyed reference at offset 1",
    (image) =>
      image.replaceItem(dataExtent(image), (old) => [
        {
          key: key(old.key.objectid, KeyType.EXTENT_DATA_REF, 1),
          data: extentDataRef.encode({ root: 5, objectid: 257, count: 1 }),
        },
      ]),
  ],
  ["chunk-invalid", "a short stripe", edit(chunk, chunkItem, { stripeLength: 4096 })],
  ["chunk-invalid", "RAID1C4 without four stripes", edit(chunk, chunkItem, { type: 0x401 })],
  [
    "block-group-invalid",
    "more used than there is",
    edit(blockGroup, blockGroupItem, { used: 2 ** 40 }),
  ],
  ["block-group-invalid", "two profiles", edit(blockGroup, blockGroupItem, { flags: 0x31 })],
  ["block-group-invalid", "an odd length", rekey(blockGroup, { offset: 2 ** 30 + 1 })],
  ["device-item-invalid", "another devid", edit(first(TreeId.CHUNK), devItem, { devid: 3 })],
  ["device-extent-invalid", "another chunk tree", edit(deviceExtent, devExtent, { chunkTree: 7 })],
  [
    "free-space-item",
    "an unknown flag",
    edit(first(TreeId.FREE_SPACE), freeSpaceInfo, { flags: 4 }),
  ],
  [
    "free-space-item",
    "a bitmap without bits",
    rekey(last(TreeId.FREE_SPACE), { type: KeyType.FREE_SPACE_BITMAP }),
  ],
  ["quota-item", "version 3", edit(first(TreeId.QUOTA), qgroupStatus, { version: 3 })],
  [
    "quota-item",
    "a group within its peer",
    append(TreeId.QUOTA, key(9n << 48n, KeyType.QGROUP_RELATION, (9n << 48n) + 1n)),
  ],
  ["uuid-item", "the extent tree's UUID", edit(last(TreeId.UUID), uuidEntry, { subvolume: 2 })],

  ["superblock-field", "no devices", editSuperblock({ deviceCount: 0 })],
  ["superblock-field", "an odd log root", editSuperblock({ logRoot: 1 })],
  ["system-chunk-array", "half an entry", editSuperblock({ sysChunkArraySize: 40 })],
  [
    "system-chunk-array",
    "a short stripe",
    (image) => {
      const { superblock } = image.pristine;
      const copy = new DataView(new Uint8Array(superblock.bytes).buffer);
      chunkItem.write(copy, superblock.systemChunks().entries[0].at, { stripeLength: 1 });
      image.editSuperblock({ sysChunkArray: superblockLayout.sysChunkArray.read(copy, 0) });
    },
  ],
  ["feature-unknown", "incompat bit 40", toggle("incompatFlags", 1n << 40n)],
  ["feature-unknown-compatible", "compat_ro bit 9", toggle("compatRoFlags", 1n << 9n)],
  [
    "feature-experimental",
    "a RAID stripe tree",
    toggle("incompatFlags", Incompat.RAID_STRIPE_TREE),
  ],
  ["superblock-error-flag", "set", toggle("flags", SuperFlag.ERROR)],
  ["log-on-seed", "made a seed after a crash", toggle("flags", SuperFlag.SEEDING), "log"],
  ["root-drop-progress", "at level 0", edit(root, rootItem, { dropProgress: { objectid: 1 } })],
  ["quota-rescan-impossible", "quotas off", edit(first(TreeId.QUOTA), qgroupStatus, { flags: 2 })],
  ["vendor-mark", "a deduplicated extent", edit(regular, fileExtent, { otherEncoding: 1 << 8 })],
  ["vendor-mark", "the compat bit for locked files", toggle("compatRoFlags", 1n << 59n)],
  ["feature-missing", "skinny items", toggle("incompatFlags", Incompat.SKINNY_METADATA)],
  ["conversion-unfinished", "a new UUID", toggle("flags", SuperFlag.CHANGING_FSID)],
  ["vendor-mark", "a compat bit", toggle("compatFlags", 1n << 62n)],
  ["vendor-mark", "an inode flag", editInode("docs", { flags: 1 << 30 })],
  ["vendor-mark", "a root flag", edit(root, rootItem, { flags: 1n << 34n })],
  ["vendor-mark", "an extent flag", edit(dataExtent, extentItem, { flags: (1n << 59n) | 1n })],
  ["vendor-mark", "a key type", rekey(regular, { type: 138 })],
  ["vendor-mark", "a tree", editHeader(fileLeaf, { owner: 202 })],
];
