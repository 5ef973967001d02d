import { expect, test } from "vitest";
import { viewOf } from "../../src/base/bytes.ts";
import { Task } from "../../src/base/task.ts";
import { ContentReader } from "../../src/files/content.ts";
import { FileSystem } from "../../src/files/file-system.ts";
import { readInode } from "../../src/files/inode.ts";
import { Verdict } from "../../src/files/verdict.ts";
import { fileExtent, FileType, InodeFlag, inodeItem } from "../../src/ondisk/file-items.ts";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { VirtualTreeBuilder } from "../../src/salvage/trees/virtual-tree.ts";
import { sample } from "../support/sample.ts";

const SECTOR = 4096;
const PHOTO = "data/photo.bin";

/** A tree that counts the items that its cursors give. */
function counting(tree) {
  const counted = {
    id: tree.id,
    visits: 0,
    items(range) {
      const cursor = tree.items(range);
      const next = cursor.next.bind(cursor);
      return Object.assign(cursor, { next: () => next() && ++counted.visits > 0 });
    },
  };
  return counted;
}

function fileAt(volume, { subvolume: id, inode }, tree?) {
  const files = new FileSystem(volume, new Task());
  const subvolume = tree ? files.subvolumeOn(tree) : files.subvolume(id);
  const verdict = new Verdict();
  return { subvolume, inode: readInode(subvolume, inode, FileType.FILE, verdict), verdict };
}

function read(file, content, range = { start: 0, end: file.inode.size }) {
  const bytes = Buffer.alloc(Math.min(range.end, file.inode.size) - range.start);
  const own = { ...file, verdict: new Verdict() };
  for (const piece of content.pieces(own, content.extents(own, range))) {
    bytes.set(piece.bytes, piece.offset - range.start);
  }
  return { bytes, caveats: own.verdict.caveats };
}

test("any range of a file of 100,000 extents takes a handful of items", async () => {
  const image = await sample("basic");
  const [model] = image.itemsOf(PHOTO, KeyType.EXTENT_DATA);
  const data = new Uint8Array(model.data());
  fileExtent.write(viewOf(data), 0, { numBytes: SECTOR });
  const size = 100_000 * SECTOR;
  const inode = model.objectid;
  const items = [
    {
      key: key(inode, KeyType.INODE_ITEM, 0),
      data: inodeItem.encode({ mode: 0o100644, nlink: 1, size, nbytes: size }),
    },
    ...Array.from({ length: size / SECTOR }, (_, index) => ({
      key: key(inode, KeyType.EXTENT_DATA, index * SECTOR),
      data,
    })),
  ];
  const volume = await image.open();
  const builder = new VirtualTreeBuilder(volume, TreeId.FS, volume.superblock.generation);
  const tree = counting(volume.treeAt(builder.pointerTo(builder.treeOf(items))));
  const file = fileAt(volume, { inode }, tree);
  const content = new ContentReader(volume);
  for (const start of [size - 10, size / 2 + SECTOR - 5, 0]) {
    tree.visits = 0;
    const extents = [...content.extents(file, { start, end: start + 10 })];
    expect([extents[0].start, extents.at(-1).end]).toEqual([start, start + 10]);
    expect(tree.visits).toBeLessThan(8);
  }
  expect(file.verdict.caveats).toEqual([]);
});

test.each(["zlib/book.txt", "data/overwritten.bin", "data/prealloc.bin", "docs/a.txt"])(
  "a range of %s has the bytes that a whole read has there",
  async (path) => {
    const image = await sample("basic");
    const file = fileAt(image.pristine, image.inodeOf(path));
    const content = new ContentReader(image.pristine);
    const whole = read(file, content);
    const { size } = file.inode;
    for (let start = 1; start < size; start += Math.ceil(size / 13)) {
      const end = start + Math.ceil(size / 5);
      const part = read(file, content, { start, end });
      expect(part.bytes.equals(whole.bytes.subarray(start, end))).toBe(true);
      expect(part.caveats).toEqual([]);
    }
  },
);

test("a range does not take a lost extent for a hole", async () => {
  const image = await sample("basic");
  const [, lost] = image.itemsOf("zlib/book.txt", KeyType.EXTENT_DATA);
  const address = fileExtent.diskBytenr.get(lost.view, lost.at);
  const record = image.itemsIn(TreeId.EXTENT).find(({ objectid }) => objectid === address);
  const volume = await image.removeItem(lost).removeItem(record).open();
  const file = fileAt(volume, image.inodeOf("zlib/book.txt"));
  const content = new ContentReader(volume);
  const start = lost.offset;
  expect(read(file, content, { start: start - 9, end: start }).caveats).toEqual([]);
  expect(read(file, content, { start: start - 9, end: start + 9 }).caveats).toMatchObject([
    { cause: "extents-lost", ranges: [[start, start + 9]] },
  ]);
});

test("data past the size is healthy, unless the size has lost a bit", async () => {
  const image = await sample("basic");
  const causesWith = async (size) => {
    const volume = await image.editInode(PHOTO, { size }).open();
    const file = fileAt(volume, image.inodeOf(PHOTO));
    const { caveats } = read(file, new ContentReader(volume));
    return [...file.verdict.caveats, ...caveats].map(({ cause }) => cause);
  };
  const { size } = fileAt(image.pristine, image.inodeOf(PHOTO)).inode;
  expect(await causesWith(0)).toEqual([]);
  expect(await causesWith(2 * SECTOR)).toEqual([]);
  expect(await causesWith(size - 2 ** Math.floor(Math.log2(size)))).toEqual(["inode-suspect"]);
});

test("an inode gives all its fields", async () => {
  const image = await sample("basic");
  const time = (seconds) => ({ seconds, nanoseconds: 7 });
  const fields = { generation: 2, transid: 3, sequence: 4, flags: InodeFlag.NODUMP };
  image.editInode(PHOTO, { ...fields, mode: 0o104755, ctime: time(5), otime: time(6) });
  expect(fileAt(await image.open(), image.inodeOf(PHOTO)).inode.attributes).toMatchObject({
    ...fields,
    mode: 0o104755,
    changed: time(5),
    created: time(6),
  });
});
