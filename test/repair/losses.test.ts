/** What a repair could lose on its way to a clean filesystem, and must keep, list or refuse to. */
import { writeFileSync, writeSync } from "node:fs";
import { expect, test } from "vitest";
import { makeFilesystem, mounted } from "../../images/kernel.ts";
import { withWritableFile } from "../../images/system-calls.ts";
import { MIB } from "../../src/base/numbers.ts";
import { Task } from "../../src/base/task.ts";
import { diagnose } from "../../src/fsck/diagnose.ts";
import { ExtentType, fileExtent } from "../../src/ondisk/file-items.ts";
import { keysOf, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { readJournal } from "../../src/repair/commit/journal.ts";
import { planUndo } from "../../src/repair/commit/undo.ts";
import { proposeRepair } from "../../src/repair/repair.ts";
import { readRange } from "../../src/volume/tree.ts";
import { Volume } from "../../src/volume/volume.ts";
import { contentsOf } from "../support/contents.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { kernelTest } from "../support/oracles.ts";
import { proposalFor, repair } from "../support/repair.ts";
import { devicesAt, inodeAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const PHOTO = "data/photo.bin";
const [FIRST_SUPERBLOCK] = SUPERBLOCK_OFFSETS;

function firstExtentOf(image, path) {
  const [item] = image.itemsOf(path, KeyType.EXTENT_DATA);
  return { item, address: fileExtent.diskBytenr.get(item.view, item.at) };
}

/** An address one bit away, in the same chunk and past all its data. */
function oneBitIntoFreeSpace(image, address) {
  const { end } = image.pristine.chunks.find(address);
  const extents = image.itemsIn(TreeId.EXTENT, KeyType.EXTENT_ITEM);
  const last = extents.findLast(({ objectid }) => objectid < end);
  const flips = Array.from({ length: 30 }, (_, bit) => address ^ (1 << bit));
  const found = flips.find((each) => each >= last.objectid + last.offset && each < end);
  expect(found).toBeDefined();
  return found;
}

async function withStrayPointer() {
  const image = await sample("basic");
  const { item, address } = firstExtentOf(image, PHOTO);
  return image.editItem(item, fileExtent, { diskBytenr: oneBitIntoFreeSpace(image, address) });
}

function withBadSector(device, bad) {
  const read = (target, offset) =>
    offset <= bad && bad < offset + target.length ? "io-error" : device.read(target, offset);
  return { ...device, read };
}

const lossesOf = (plan) => plan.lost.map(({ text }) => text).join();

test.for([
  ["zeroed", new Uint8Array(4096), 0],
  ["scrambled past its generation", Buffer.alloc(64, "x"), 2048],
])("the log outlasts the repair of a first superblock that is %s", async ([, bytes, at]) => {
  const image = await sample("log");
  await repair(image.writePhysical(image.paths[0], FIRST_SUPERBLOCK + at, bytes).paths);
  expect((await image.open()).rootPointers.log).toEqual(image.pristine.rootPointers.log);
});

test("a superblock that lags is no start for a repair", async () => {
  const { paths } = (await sample("log")).editInode("docs/a.txt", { nlink: 3 });
  const { stderr } = await doctorInProcess(["check", "--repair", "--dry-run", "-s", "1", ...paths]);
  expect(stderr).toContain("later than the chosen one");
});

test("a single step does not free the data of a file whose pointer is wrong", async () => {
  const { paths } = await withStrayPointer();
  const { stderr } = await doctorInProcess(["rescue", "clear-uuid-tree", "--dry-run", ...paths]);
  expect(stderr).toContain("would free data");
});

test("new checksums are computed only after the old ones have set a pointer right", async () => {
  const image = await withStrayPointer();
  await repair(image.paths, { initChecksumTree: true, verifyData: true });
  expect(contentsOf(await image.open())).toEqual(contentsOf(image.pristine));
});

test("a file without checksums does not follow its extent item into free space", async () => {
  const image = await sample("basic");
  const { address } = firstExtentOf(image, "data/nodatacow.bin");
  const record = image.itemsIn(TreeId.EXTENT).find(({ objectid }) => objectid === address);
  const data = new Uint8Array(record.data());
  const moved = { ...record.key(), objectid: BigInt(oneBitIntoFreeSpace(image, address)) };
  const before = image.itemsIn(TreeId.EXTENT).findLast(({ objectid }) => objectid < moved.objectid);
  image.replaceItem(before, (old) => [old, { key: moved, data }]).removeItem(record);
  await repair(image.paths);
  expect(contentsOf(await image.open())).toEqual(contentsOf(image.pristine));
});

test("space that is reserved past a file's end does not hide a lost extent", async () => {
  const image = await sample("basic");
  const written = image
    .itemsOf("data/prealloc.bin", KeyType.EXTENT_DATA)
    .find(({ view, at }) => fileExtent.type.get(view, at) === ExtentType.REGULAR);
  await repair(image.removeItem(written).paths);
  expect(contentsOf(await image.open())).toEqual(contentsOf(image.pristine));

  // Without the record in the extent tree, nothing tells what was there.
  const bare = await sample("basic");
  const address = fileExtent.diskBytenr.get(written.view, written.at);
  const record = bare
    .itemsIn(TreeId.EXTENT, KeyType.EXTENT_ITEM)
    .find(({ objectid }) => objectid === address);
  const plan = await repair(bare.removeItem(written).removeItem(record).paths);
  expect(plan.lost).toMatchObject([
    {
      text: expect.stringContaining("will read as zeros"),
      files: [bare.inodeOf("data/prealloc.bin")],
    },
  ]);
});

kernelTest("parity gives way to data without checksums only with a word about it", async () => {
  const paths = makeFilesystem(scratchFolder(), { mkfs: "-d raid5 -m raid1", deviceCount: 3 });
  mounted(paths, "nodatasum", (top) => writeFileSync(`${top}/file`, Buffer.alloc(MIB, "data")));
  const volume = await Volume.open(devicesAt(paths));
  const file = inodeAt(volume, "file");
  const [{ view, at }] = readRange(
    volume.tree(TreeId.FS),
    keysOf(file.inode, KeyType.EXTENT_DATA),
  ).readable;
  const address = fileExtent.diskBytenr.get(view, at) + MIB / 2;
  const { devid, offset } = volume.chunks.find(address).locate(address, 0);
  withWritableFile(volume.members.get(devid).device.name, (descriptor) =>
    writeSync(descriptor, "rot", offset),
  );

  const { plan } = await proposalFor(paths, { verifyData: true });
  expect(plan.lost).toMatchObject([{ text: expect.stringContaining("parity"), files: [file] }]);
});

test("a sector that cannot be read keeps its checksum", async () => {
  const image = await sample("basic");
  const { address } = firstExtentOf(image, PHOTO);
  const { offset } = image.pristine.chunks.find(address).locate(address, 0);
  const volume = await Volume.open([withBadSector(devicesAt(image.paths)[0], offset)]);
  const task = new Task();
  const diagnosis = await diagnose(volume, {}, task);
  const { plan, changes } = await proposeRepair(
    volume,
    diagnosis,
    { initChecksumTree: true },
    task,
  );
  expect(lossesOf(plan)).toBe("data that gives read errors stays unreadable");
  for (const write of [...changes.blocks, ...changes.superblocks]) {
    image.writePhysical(image.paths[0], write.offset, write.bytes);
  }
  expect((await doctorInProcess(["check", "--check-data-csum", ...image.paths])).status).toBe(0);
});

test("a sector that went bad after a repair does not stand in the way of its undo", async () => {
  const { paths, folder } = (await sample("basic")).editInode("docs/a.txt", { nlink: 3 });
  await doctorInProcess(["check", "--repair", "-y", "--undo-file", `${folder}/undo`, ...paths]);
  const journal = readJournal(`${folder}/undo`);
  const [device] = devicesAt(paths);
  const { blocks } = (await planUndo(journal, [device])).changes;
  const { offset } = blocks.find(({ bytes }) => bytes.some(Boolean));
  const { changes } = await planUndo(journal, [withBadSector(device, offset)]);
  expect(changes.blocks).toHaveLength(blocks.length);
});
