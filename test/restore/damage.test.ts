import { readdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { describeTree } from "../../images/manifest.ts";
import { DiskGuard } from "../../src/devices/host/disk-guard.ts";
import { CAUSES } from "../../src/files/verdict.ts";
import {
  dirEntries,
  dirEntry,
  fileExtent,
  FileType,
  inodeItem,
} from "../../src/ondisk/file-items.ts";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { linksIn } from "../../src/ondisk/links.ts";
import { globPattern } from "../../src/restore/choice/patterns.ts";
import { LOSSES } from "../../src/restore/destination.ts";
import { Volume } from "../../src/volume/volume.ts";
import { failingDisk } from "../support/failing-disk.ts";
import { addressOf, causesIn, differencesFrom, restored } from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";

const PHOTO = "data/photo.bin";
const SECTOR = 4096;

function removeRecordOf(image, path) {
  const address = addressOf(image, path);
  image.removeItem(image.itemsIn(TreeId.EXTENT).find(({ objectid }) => objectid === address));
}

/** The DIR_ITEM and the DIR_INDEX of a name. */
function entriesOf(image, folder, name) {
  return [KeyType.DIR_ITEM, KeyType.DIR_INDEX].map((type) =>
    image.itemsOf(folder, type).find((item) => linksIn(item)[0].name.toString() === name),
  );
}

/** The files whose content is wrong or missing although the report does not name them. */
function silentlyWrong(name, { out, report }) {
  const tree = describeTree(out);
  const found = new Set(Object.values(tree).map(({ hash }) => hash));
  const isNamed = (path) => path in report || (path !== "." && isNamed(dirname(path)));
  return Object.entries(sampleManifest(name))
    .filter(([path, { hash }]) => (tree[path] ? tree[path].hash !== hash : !found.has(hash)))
    .map(([path]) => path)
    .filter((path) => (tree[path] ? !(path in report) : !isNamed(path)));
}

test.each([
  ["raid1", [1]],
  ["raid10", [0, 3]],
  ["raid5", [0, 2]],
  ["raid6", [1, 3]],
])("%s needs only the devices %j", async (name, present) => {
  const image = await sample(name);
  const { out, report } = await restored(await image.open(present.map((at) => image.paths[at])));
  expect(differencesFrom(sampleManifest(name), out)).toEqual([]);
  expect(report).toEqual({});
});

test("mirrors that are each wrong in another sector give a whole file", async () => {
  const image = await sample("raid1");
  for (const copy of [0, 1]) {
    image.writeLogical(addressOf(image, PHOTO) + copy * SECTOR, Buffer.from("wrong"), copy);
  }
  const { out, report } = await restored(await image.open());
  expect([differencesFrom(sampleManifest("raid1"), out), report]).toEqual([[], {}]);
});

test("a wrong sector is reported with its range, and written as it is", async () => {
  const image = await sample("legacy");
  image.writeLogical(addressOf(image, PHOTO) + 3 * SECTOR, Buffer.from("wrong"));
  const { out, report } = await restored(await image.open());
  expect(Object.values(report)).toMatchObject([
    {
      path: PHOTO,
      status: "damaged",
      findings: [{ cause: "checksum-mismatch", ranges: [{ start: "12288", end: "16384" }] }],
    },
  ]);
  expect(readFileSync(join(out, PHOTO)).toString("latin1", 12288, 12293)).toBe("wrong");
});

test("a pointer that leads to another file's sound data is set right, or reported", async () => {
  const image = await sample("basic");
  const [own, other] = ["data/photo.bin", "data/overwritten.bin"].map(
    (path) => image.itemsOf(path, KeyType.EXTENT_DATA)[0],
  );
  image.editItem(own, fileExtent, { diskBytenr: fileExtent.diskBytenr.get(other.view, other.at) });
  const corrected = await restored(await image.open(), { paths: [PHOTO] });
  expect(describeTree(corrected.out)[PHOTO].hash).toBe(sampleManifest("basic")[PHOTO].hash);

  removeRecordOf(image, PHOTO);
  const { report } = await restored(await image.open());
  expect(causesIn(report)["data/photo.bin"]).toContain("extent-suspect");
  expect(report["data/overwritten.bin"]).toBeUndefined();
});

test("an extent tree that lists next to nothing casts no doubt on the files", async () => {
  const image = await sample("legacy");
  for (const item of image.itemsIn(TreeId.EXTENT, KeyType.EXTENT_ITEM).slice(1)) {
    image.removeItem(item);
  }
  expect((await restored(await image.open())).report).toEqual({});
});

test("a damaged compressed extent gives its start, and costs no other extent", async () => {
  const image = await sample("basic");
  const paths = ["zlib/book.txt"];
  const whole = readFileSync(join((await restored(image.pristine, { paths })).out, paths[0]));
  image.writeLogical(addressOf(image, paths[0]) + 2 * SECTOR, Buffer.alloc(100, 0xff));
  const { out, report } = await restored(await image.open(), { paths });
  const back = readFileSync(join(out, paths[0]));
  expect(report[paths[0]].findings[0].ranges).toEqual([{ start: "0", end: "131072" }]);
  expect(back.subarray(0, 2 * SECTOR)).toEqual(whole.subarray(0, 2 * SECTOR));
  expect(back.subarray(131072).equals(whole.subarray(131072))).toBe(true);
});

test("a read error costs one sector, which is touched three times at most", async () => {
  const image = await sample("legacy");
  const address = addressOf(image, PHOTO) + 20 * SECTOR;
  const { offset } = image.pristine.chunks.find(address).locate(address, 0);
  const disk = failingDisk(devicesAt(image.paths)[0]);
  disk.bad.add(offset + 512, offset + 1024);
  const result = await restored(await Volume.open([disk.device]));
  expect(result.report[PHOTO].findings).toMatchObject([
    { cause: "unreadable", ranges: [{ start: `${20 * SECTOR}`, end: `${21 * SECTOR}` }] },
  ]);
  expect(Object.keys(result.report)).toEqual([PHOTO]);
  expect(disk.failures.length).toBeLessThanOrEqual(2);
});

test("a mirror that gives errors is left alone while the other one serves", async () => {
  const image = await sample("raid1");
  const chunk = image.pristine.chunks.find(addressOf(image, PHOTO));
  const { devid, offset } = chunk.stripes[0];
  const policy = new DiskGuard();
  const disks = devicesAt(image.paths).map((device) => failingDisk(device, policy));
  disks[devid - 1].bad.add(offset, offset + chunk.length);
  const { report } = await restored(await Volume.open(disks.map(({ device }) => device)));
  expect(report).toEqual({});
  expect(disks[devid - 1].failures.length).toBeLessThanOrEqual(5);
});

test("neighbouring files are read together, and forwards", async () => {
  const image = await sample("basic");
  const [device] = devicesAt(image.paths);
  const chunk = image.pristine.chunks.find(addressOf(image, PHOTO));
  const start = chunk.stripes[0].offset;
  const offsets = [];
  const read = (target, offset) => {
    if (offset >= start && offset < start + chunk.length) offsets.push(offset);
    return device.read(target, offset);
  };
  const { paths } = await restored(await Volume.open([{ ...device, read }]), { paths: ["data"] });
  expect(offsets).toEqual(offsets.toSorted((a, b) => a - b));
  expect(offsets.length).toBeGreaterThan(0);
  expect(offsets.length).toBeLessThan(paths.length - 2);
});

test("an image that ends early gives all that lies before its end", async () => {
  const image = await sample("legacy");
  const volume = await image.open();
  const address = addressOf(image, PHOTO) + 10 * SECTOR;
  const chunk = volume.chunks.find(address);
  const cut = chunk.locate(address, 0).offset;
  const [device] = devicesAt(image.paths);
  const isCut = (at, length) => at + length > cut && at < chunk.stripes[0].offset + chunk.length;
  const read = (target, at) => (isCut(at, target.length) ? "past-end" : device.read(target, at));
  const result = await restored(await Volume.open([{ ...device, read }]));
  expect(result.report[PHOTO].findings[0].ranges[0].start).toBe(`${10 * SECTOR}`);
  expect(silentlyWrong("legacy", result)).toEqual([]);
});

test("whichever leaf is lost, no file is wrong or gone without a word", async () => {
  const image = await sample("legacy");
  const leaves = image.blocksOf(TreeId.FS).filter(({ isLeaf }) => isLeaf);
  expect(leaves.length).toBeGreaterThan(3);
  for (const { address, bytes } of leaves) {
    const result = await restored(await image.zeroBlock(address).open());
    expect(silentlyWrong("legacy", result), `leaf ${address}`).toEqual([]);
    image.writeLogical(address, bytes);
  }
});

test.each([0, 1, 2])("record %i of a name's three is enough to name the file", async (kept) => {
  const image = await sample("legacy");
  const records = [
    ...entriesOf(image, "data", "photo.bin"),
    ...image.itemsOf(PHOTO, KeyType.INODE_REF),
  ];
  for (const item of records.toSpliced(kept, 1)) image.removeItem(item);
  const { out } = await restored(await image.open());
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

test("with no name left, a file goes to lost+found", async () => {
  const image = await sample("legacy");
  const records = [
    ...entriesOf(image, "data", "photo.bin"),
    ...image.itemsOf(PHOTO, KeyType.INODE_REF),
  ];
  for (const item of records) image.removeItem(item);
  const { out, report } = await restored(await image.open());
  const path = `lost+found/inode-${image.inodeOf(PHOTO).inode}`;
  expect(causesIn(report)).toEqual({ data: ["names-lost"], [path]: ["nameless"] });
  expect(describeTree(out)[path].hash).toBe(sampleManifest("legacy")[PHOTO].hash);
});

test("a subvolume that its folder no longer lists is found, whatever else is excluded", async () => {
  const image = await sample("basic");
  const [size] = image
    .itemsOf("home", KeyType.INODE_ITEM)
    .map(({ view, at }) => inodeItem.size.get(view, at));
  for (const item of entriesOf(image, "home", "nested")) image.removeItem(item);
  image.editInode("home", { size: size - 2 * "nested".length });
  const { paths } = await restored(await image.open(), { excludes: [globPattern("/many")] });
  expect(paths).toContain(
    `lost+found/subvolume-${image.inodeOf("home/nested").subvolume}/file-000.txt`,
  );
});

test("a file without its inode item is rebuilt from its extents", async () => {
  const image = await sample("legacy");
  const whole = readFileSync(join((await restored(image.pristine)).out, PHOTO));
  image.removeItem(image.itemsOf(PHOTO, KeyType.INODE_ITEM)[0]);
  const { out, report } = await restored(await image.open());
  expect(causesIn(report)).toEqual({ [PHOTO]: ["inode-lost"] });
  expect(readFileSync(join(out, PHOTO)).subarray(0, whole.length).equals(whole)).toBe(true);
});

test("without the checksum tree, files come back unverified", async () => {
  const image = await sample("legacy");
  const { out, report } = await restored(
    await image.zeroBlock(image.blocksOf(TreeId.CSUM)[0].address).open(),
  );
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
  expect(report[PHOTO]).toMatchObject({
    status: "unverified",
    findings: [{ cause: "checksums-lost" }],
  });
});

test.each(["../../x", "..", "a\0b"])("the name %j is escaped", async (name) => {
  const image = await sample("legacy");
  for (const item of entriesOf(image, "docs", "a.txt")) {
    image.replaceItem(item, (old) => [
      {
        ...old,
        data: dirEntries.encode(old.data.subarray(0, dirEntry.byteLength), Buffer.from(name)),
      },
    ]);
  }
  const { out } = await restored(await image.open());
  expect(readdirSync(dirname(out))).toEqual(["out"]);
  expect(readdirSync(join(out, "docs")).map(decodeURIComponent)).toContain(name);
});

test.each([
  [
    "a folder inside itself",
    "docs",
    (image) => key(image.inodeOf("docs").inode, KeyType.INODE_ITEM, 0),
  ],
  ["the top inside a folder", "docs", () => key(256, KeyType.INODE_ITEM, 0)],
  ["the top-level subvolume inside itself", "docs", () => key(5, KeyType.ROOT_ITEM, -1)],
  [
    "a subvolume inside itself",
    "home",
    (image) => key(image.inodeOf("home").subvolume, KeyType.ROOT_ITEM, -1),
  ],
])("%s is not entered again", async (_, folder, locationIn) => {
  const image = await sample("legacy");
  const name = linksIn(image.itemsOf(folder, KeyType.DIR_INDEX)[0])[0].name.toString();
  for (const item of entriesOf(image, folder, name)) {
    image.editItem(item, dirEntry, { location: locationIn(image), type: FileType.DIR });
  }
  const { out } = await restored(await image.open());
  const hashes = (tree) =>
    Object.values(tree)
      .flatMap(({ hash }) => hash ?? [])
      .sort();
  expect(hashes(describeTree(out))).toEqual(hashes(sampleManifest("legacy")));
});

test.each([2n ** 52n, 2n ** 60n, 2n ** 64n - 1n])(
  "a size of %i costs neither time nor room",
  async (size) => {
    const image = await sample("legacy");
    const { out, report } = await restored(await image.editInode(PHOTO, { size }).open());
    const status = statSync(join(out, PHOTO));
    expect(status.blocks * 512).toBeLessThan(1 << 20);
    expect(status.size).toBeGreaterThanOrEqual(sampleManifest("legacy")[PHOTO].size);
    // Only some destinations hold the first of these.
    if (BigInt(status.size) !== size) expect(causesIn(report)[PHOTO]).toContain("cut-short");
  },
);

test("an extent of gigabytes at an address that does not exist is passed in one step", async () => {
  const image = await sample("legacy");
  removeRecordOf(image, PHOTO);
  const length = 2 ** 33;
  const values = { diskBytenr: 2 ** 50, diskNumBytes: length, numBytes: length, ramBytes: length };
  image.editItem(image.itemsOf(PHOTO, KeyType.EXTENT_DATA)[0], fileExtent, values);
  const { out, report } = await restored(
    await image.editInode(PHOTO, { size: length, nbytes: length }).open(),
  );
  expect(report[PHOTO].findings).toMatchObject([
    { cause: "extent-suspect" },
    { message: "no chunk holds its address", ranges: [{ start: "0", end: `${length}` }] },
  ]);
  expect(statSync(join(out, PHOTO)).blocks * 512).toBeLessThan(1 << 20);
});

test("the manual explains every cause and loss that a report can hold", () => {
  const manual = readFileSync(new URL("../../docs/json.md", import.meta.url), "utf8");
  const ids = [...Object.keys(CAUSES), ...Object.keys(LOSSES)];
  expect(ids.filter((id) => !manual.includes(`\`${id}\``))).toEqual([]);
});
