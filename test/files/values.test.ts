import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { describeTree } from "../../images/manifest.ts";
import { Task } from "../../src/base/task.ts";
import { ContentReader } from "../../src/files/content.ts";
import { FileSystem } from "../../src/files/file-system.ts";
import { readInode } from "../../src/files/inode.ts";
import { FileExtent } from "../../src/files/values/file-extent.ts";
import { InodeCorrector } from "../../src/files/values/inode-corrector.ts";
import { Verdict } from "../../src/files/verdict.ts";
import { lengthInFile } from "../../src/ondisk/file-extents.ts";
import { fileExtent, FileType, InodeFlag } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { linksIn } from "../../src/ondisk/links.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { EditedTree, emptyTree } from "../../src/volume/edited-tree.ts";
import { causesIn, differencesFrom, restored } from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";

const PHOTO = "data/photo.bin";
const SECTOR = 4096;
const OLDER = { doubt: { kind: "older-generation", reason: "it is old" }, suspect: false };

async function restoredFrom(image, paths?) {
  return restored(await openVolume(devicesAt(image.paths), {}, new Task()), { paths });
}

/** Reads a file of a sample whose subvolume has `standIns(tree)` put in. */
function readWith(image, path, standIns) {
  const volume = image.pristine;
  const { subvolume: id, inode } = image.inodeOf(path);
  const tree = new EditedTree(volume.tree(id));
  standIns(tree);
  const files = new FileSystem(volume, new Task(), {
    subvolumes: new Map([[id, tree]]),
    checksums: [],
  });
  const [subvolume, verdict] = [files.subvolume(id), new Verdict()];
  const file = { subvolume, verdict, inode: readInode(subvolume, inode, FileType.FILE, verdict) };
  return { extents: [...new ContentReader(volume).extents(file)], verdict };
}

test("a flipped bit in an address is set right, and proven by the back reference", async () => {
  const image = await sample("basic");
  const [item] = image.itemsOf(PHOTO, KeyType.EXTENT_DATA);
  image.editItem(item, fileExtent, { diskBytenr: FileExtent.of(item).address ^ (2 * SECTOR) });
  const { out, report } = await restoredFrom(image, [PHOTO]);
  expect([describeTree(out)[PHOTO].hash, report]).toEqual([
    sampleManifest("basic")[PHOTO].hash,
    {},
  ]);
});

test.each(["zlib/book.txt", "zstd/book.txt", "data/overwritten.bin", "data/sparse.bin"])(
  "each extent of %s comes back from its back reference",
  async (path) => {
    const items = (await sample("basic")).itemsOf(path, KeyType.EXTENT_DATA);
    for (const item of items.slice(0, 3)) {
      const { out } = await restoredFrom((await sample("basic")).removeItem(item), [path]);
      expect(describeTree(out)[path].hash).toBe(sampleManifest("basic")[path].hash);
    }
  },
);

test("a file of which only back references are left comes back in lost+found", async () => {
  const image = await sample("basic");
  const entries = [KeyType.DIR_ITEM, KeyType.DIR_INDEX].flatMap((type) =>
    image.itemsOf("data", type),
  );
  for (const item of entries.filter((each) => linksIn(each)[0].name.toString() === "photo.bin")) {
    image.removeItem(item);
  }
  for (const { leaf } of image.itemsOf(PHOTO)) image.zeroBlock(leaf.address);
  const { out, report } = await restored(await image.open());
  const path = `lost+found/inode-${image.inodeOf(PHOTO).inode}`;
  expect(describeTree(out)[path].hash).toBe(sampleManifest("basic")[PHOTO].hash);
  expect(causesIn(report)[path]).toEqual(
    expect.arrayContaining(["nameless", "inode-lost", "guess"]),
  );
});

test("a snapshot takes no back reference from a leaf that it does not share", async () => {
  const image = await sample("basic");
  const { inode } = image.inodeOf(PHOTO);
  const { subvolume: other } = image.inodeOf("home");
  image.removeItem(image.itemsOf(PHOTO, KeyType.EXTENT_DATA)[0]);
  const files = new FileSystem(await image.open(), new Task());
  const address = FileExtent.of(image.itemsOf(PHOTO, KeyType.EXTENT_DATA)[0]).address;
  const addressesIn = (id) => {
    const corrector = new InodeCorrector(emptyTree(id), files.subvolume(id).corrector.evidence);
    return corrector.correct(inode).extents.map((each) => each.address);
  };
  expect(addressesIn(TreeId.FS)).toEqual([address]);
  expect(addressesIn(other)).toEqual([]);
});

test("an older leaf's extent gives way to the live owner of its space", async () => {
  const image = await sample("basic");
  const [own, other] = [PHOTO, "data/overwritten.bin"].map((path) =>
    FileExtent.of(image.itemsOf(path, KeyType.EXTENT_DATA)[0]),
  );
  const older = own.with({ diskBytenr: other.address + SECTOR, generation: 1 });
  const { extents, verdict } = readWith(image, PHOTO, (tree) =>
    tree.put(own.key, older.data, OLDER),
  );
  expect(extents).toEqual([]);
  expect(verdict.caveats.map(({ cause }) => cause)).toContain("space-reused");
});

test("checksums under a wrong key still prove their data", async () => {
  const image = await sample("basic");
  const item = image.itemsIn(TreeId.CSUM).at(-1);
  const { report } = await restoredFrom(image.rekeyItem(item, { offset: item.offset + 2 ** 40 }));
  expect(Object.values(causesIn(report)).flat()).not.toContain("checksums-lost");
});

test.each([
  ["text", "text", 5 * SECTOR + 4],
  ["a format with zeros of its own", "PK\x05\x06\0\0\0\0\x01", 6 * SECTOR],
])("without its inode item, a file that ends in %s gets a fitting size", async (_, tail, size) => {
  const image = await sample("basic");
  const [item] = image.itemsOf(PHOTO, KeyType.EXTENT_DATA);
  const sector = Buffer.alloc(SECTOR);
  sector.write(tail, "latin1");
  image.writeLogical(FileExtent.of(item).address + 5 * SECTOR, sector);
  image.editItem(item, fileExtent, { numBytes: 6 * SECTOR });
  image.removeItem(image.itemsOf(PHOTO, KeyType.INODE_ITEM)[0]);
  const { out, report } = await restoredFrom(image, [PHOTO]);
  expect(readFileSync(join(out, PHOTO))).toHaveLength(size);
  expect(causesIn(report)[PHOTO]).toContain("inode-lost");
});

test("an extent whose key has jumped past the file's end is put back", async () => {
  const image = await sample("basic");
  const item = image.itemsOf("data/overwritten.bin", KeyType.EXTENT_DATA).at(-1);
  const { out } = await restoredFrom(image.rekeyItem(item, { offset: item.offset + 2 ** 33 }));
  expect(differencesFrom(sampleManifest("basic"), out)).toEqual([]);
});

test("a pointer that lands on another piece of the same file is marked", async () => {
  const image = await sample("basic");
  const path = "data/overwritten.bin";
  const items = image.itemsOf(path, KeyType.EXTENT_DATA);
  const [first, second] = items.map(FileExtent.of);
  const stray = first.with({ offset: second.offset, numBytes: lengthInFile(second) });
  image.replaceItem(items[1], (old) => [{ ...old, data: stray.data }]);
  const { report } = await restoredFrom(image, [path]);
  expect(causesIn(report)[path]).toContain("extent-suspect");
});

test("a file that has checksums is verified, whatever a flag says", async () => {
  const image = (await sample("basic")).editInode(PHOTO, { flags: InodeFlag.NODATASUM });
  expect((await restoredFrom(image, [PHOTO])).report).toEqual({});
});

test("two entries outvote a mode, and the extents a size with a flipped bit", async () => {
  const image = await sample("legacy");
  const { size, hash } = sampleManifest("legacy")[PHOTO];
  for (const fields of [{ mode: 0o120644 }, { mode: 0o100644, size: size + 2 ** 30 }]) {
    const { out, report } = await restoredFrom(image.editInode(PHOTO, fields), [PHOTO]);
    expect([describeTree(out)[PHOTO].hash, report[PHOTO].status]).toEqual([hash, "unverified"]);
  }
});
