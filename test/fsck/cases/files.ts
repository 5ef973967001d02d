/** Damage to inodes and their names. */
import { MIB } from "../../../src/base/numbers.ts";
import { NameEdits } from "../../../src/files/log/name-edits.ts";
import {
  dirEntry,
  fileExtent,
  FileType,
  InodeFlag,
  inodeRef,
} from "../../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { linksIn } from "../../../src/ondisk/links.ts";
import {
  all,
  compressed,
  edit,
  editInode,
  entry,
  index,
  last,
  ofFile,
  reference,
  remove,
} from "../../support/damage.ts";
import { rewrite } from "../../support/repair.ts";
import { entryFor, removeEntries } from "./targets.ts";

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

/** Makes a file a symlink in all its records. */
const asSymlink = (path, values) => (image) => {
  for (const type of [KeyType.DIR_ITEM, KeyType.DIR_INDEX]) {
    image.editItem(entryFor(path, type)(image), dirEntry, { type: FileType.SYMLINK });
  }
  image.editInode(path, { mode: 0o120777, ...values });
};

export const fileCases = [
  ["symlink-not-inline", "too long for a path", asSymlink("data/photo.bin")],
  ["symlink-not-inline", "a short target", asSymlink("data/photo.bin", { size: 8 })],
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
];
