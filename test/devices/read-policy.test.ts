import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { fromText } from "../../src/base/byte-string.ts";
import { IntervalSet } from "../../src/base/interval-set.ts";
import { GIB, KIB, MIB } from "../../src/base/numbers.ts";
import { Task } from "../../src/base/task.ts";
import { DiskGuard } from "../../src/devices/host/disk-guard.ts";
import { FileSystem } from "../../src/files/file-system.ts";
import { Namespace } from "../../src/files/namespace.ts";
import { diagnose } from "../../src/fsck/diagnose.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { readAroundErrors } from "../../src/salvage/scan/scan.ts";
import { Volume } from "../../src/volume/volume.ts";
import { failingDisk, mostTries } from "../support/failing-disk.ts";
import { differencesFrom, restored } from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const SECTOR = 4 * KIB;

/** Each byte is the low byte of its offset, plus its sector's number. */
function patterned(size = 100 * GIB, name = "/dev/sdb") {
  const read = (target, offset) => {
    if (target.length > 64 * KIB) return;
    for (let at = 0; at < target.length; at++) {
      target[at] = ((offset + at) % 256) + Math.floor((offset + at) / SECTOR);
    }
  };
  return { name, size, placement: { path: name, offset: 0 }, read };
}

function bytesOf(device, offset, length) {
  const bytes = new Uint8Array(length);
  return device.read(bytes, offset) ?? bytes;
}

const easily = ({ policy, device }, offset, length = SECTOR) =>
  policy.easily(() => device.read(new Uint8Array(length), offset));

test("the first read error is told at once, with a command to paste, and no later one", () => {
  const warnings = [];
  const disk = failingDisk(patterned(), new DiskGuard((text) => warnings.push(text)));
  disk.bad.add(MIB, 2 * MIB);
  bytesOf(disk.device, 0, SECTOR);
  expect(warnings).toEqual([]);
  bytesOf(disk.device, MIB, SECTOR);
  expect(warnings[0]).toContain("/dev/sdb gives a read error near byte 1,048,576");
  expect(warnings[0]).toContain("\n  ddrescue --idirect /dev/sdb sdb-copy.img sdb-copy.map\n");
  bytesOf(disk.device, MIB + SECTOR, SECTOR);
  expect(warnings).toHaveLength(1);
});

test("after an error, reads of any size and place still give the right bytes", () => {
  const sound = patterned(10 * MIB + 700);
  const disk = failingDisk(sound);
  disk.bad.add(MIB, MIB + 1);
  expect(bytesOf(disk.device, MIB, 8)).toBe("io-error");
  for (const offset of [0, 511, MIB - 40_000, MIB + SECTOR, MIB + 60_001, sound.size - 40_000]) {
    for (const length of [1, 4097, 40_000]) {
      expect(bytesOf(disk.device, offset, length)).toEqual(bytesOf(sound, offset, length));
    }
  }
  expect(bytesOf(disk.device, sound.size - 1, 2)).toBe("past-end");
});

test("only the read that finds a bad area covers sectors that are asked for again", () => {
  const disk = failingDisk(patterned());
  bytesOf(disk.device, 0, SECTOR);
  disk.bad.add(MIB + 3 * SECTOR, 3 * MIB);
  disk.bad.add(5 * MIB, 5 * MIB + SECTOR);
  const read = (target, offset) => disk.device.read(target, offset);
  for (let pass = 0; pass < 3; pass++) {
    for (let at = MIB; at < 6 * MIB; at += MIB / 2) {
      readAroundErrors(read, new Uint8Array(MIB / 2), at);
    }
  }
  const isSingle = ([start, end]) => end - start === SECTOR;
  expect(disk.failures.filter((range) => !isSingle(range))).toHaveLength(2);
  expect(disk.failures.filter(isSingle)).toHaveLength(disk.bad.total / SECTOR);
  expect(mostTries(disk.failures.filter(isSingle), disk.bad)).toBe(1);
});

test("a sector that read once beside a bad one is not lost when the disk worsens", () => {
  const disk = failingDisk(patterned());
  disk.bad.add(MIB + SECTOR, MIB + 2 * SECTOR);
  bytesOf(disk.device, MIB + SECTOR, SECTOR);
  const first = bytesOf(disk.device, MIB, SECTOR);
  disk.bad.add(MIB, MIB + SECTOR);
  expect(bytesOf(disk.device, MIB, SECTOR)).toEqual(first);
});

test.for([
  ["bad", "forwards", 1],
  ["bad", "backwards", 4095],
  ["bad", "in no order", 1237],
  ["slow", "forwards", 1],
])("a hurried reader crosses a %s area %s in a few strides", ([kind, , step]) => {
  const disk = failingDisk(patterned());
  disk[kind].add(GIB, GIB + 256 * MIB);
  for (let count = 0; count < 4096; count++) {
    easily(disk, GIB + ((count * step) % 4096) * 64 * KIB);
  }
  expect(disk.reads.length).toBeLessThan(20);
  expect(easily(disk, 3 * GIB)).toBeUndefined();
});

test("what was put off is not taken for bad, and one slow read is forgiven", () => {
  const disk = failingDisk(patterned());
  disk.slow.add(0, 1);
  easily(disk, 0);
  expect(disk.policy.isTroubled).toBe(false);
  disk.bad.add(MIB, MIB + 1);
  expect([easily(disk, MIB), easily(disk, MIB + SECTOR)]).toEqual(["put-off", "put-off"]);
  expect(bytesOf(disk.device, MIB + SECTOR, SECTOR)).toBeInstanceOf(Uint8Array);
  expect(bytesOf(disk.device, MIB, SECTOR)).toBe("io-error");
  expect(disk.failures).toHaveLength(1);
});

test("a disk whose first sectors have died since is not taken for gone", () => {
  const disk = failingDisk(patterned());
  bytesOf(disk.device, 0, SECTOR);
  disk.bad.add(0, GIB);
  for (let at = 1; at < 20; at++) bytesOf(disk.device, at * SECTOR, SECTOR);
  expect(() => disk.policy.confirm()).not.toThrow();
  expect(mostTries(disk.failures, [[0, MIB]])).toBe(1);
});

test("a check asks a disk that has gone only a few more times", async () => {
  const disk = failingDisk(devicesAt((await sample("basic")).paths)[0]);
  const volume = await openVolume([disk.device], {}, new Task());
  disk.isGone = true;
  await expect(diagnose(volume, { verifyData: true }, new Task())).rejects.toThrow(
    "no longer answers",
  );
  expect(disk.failures.length).toBeLessThanOrEqual(7);
});

test("a bad copy of the metadata is soon left for the other", async () => {
  const image = await sample("basic");
  const { stripes, length } = image.pristine.chunks.find(image.blocksOf(TreeId.FS)[0].address);
  const disk = failingDisk(devicesAt(image.paths)[0]);
  disk.bad.add(stripes[0].offset, stripes[0].offset + length);
  const { out } = await restored(await Volume.open([disk.device]));
  expect(differencesFrom(sampleManifest("basic"), out)).toEqual([]);
  expect(disk.failures.length).toBeLessThan(12);
});

test("a file's bad area is put off without a mark, and costs only itself in the end", async () => {
  const image = await sample("legacy");
  const [{ view, at }] = image.itemsOf("data/photo.bin", KeyType.EXTENT_DATA);
  const address = fileExtent.diskBytenr.get(view, at) + 20 * SECTOR;
  const { offset } = image.pristine.chunks.find(address).locate(address, 0);
  const disk = failingDisk(devicesAt(image.paths)[0]);
  disk.bad.add(offset, offset + SECTOR);
  const namespace = new Namespace(new FileSystem(await Volume.open([disk.device]), new Task()));
  const open = (directory, name) => namespace.lookup(directory, fromText(name)).value;
  const file = open(open(namespace.root(), "data"), "photo.bin");
  const { content } = namespace;

  const later = new IntervalSet();
  Array.from(content.pieces(file, undefined, (_, start, end) => later.add(start, end)));
  expect([later.overlaps(20 * SECTOR, 21 * SECTOR), file.verdict.caveats]).toEqual([true, []]);
  expect(disk.failures).toHaveLength(1);

  for (const [start, end] of later) {
    Array.from(content.pieces(file, content.extents(file, { start, end })));
  }
  expect(file.verdict.caveats).toMatchObject([
    { cause: "unreadable", ranges: [[20 * SECTOR, 21 * SECTOR]] },
  ]);
  expect(disk.failures).toHaveLength(2);
});

test("a restore has taken all that reads easily before it goes back into a bad area", async () => {
  const image = await sample("basic");
  const [{ view, at }] = image.itemsOf("data/photo.bin", KeyType.EXTENT_DATA);
  const address = fileExtent.diskBytenr.get(view, at);
  const { offset } = image.pristine.chunks.find(address).locate(address, 0);
  const disk = failingDisk(devicesAt(image.paths)[0]);
  disk.bad.add(offset, offset + 8 * SECTOR);
  const out = join(scratchFolder(), "out");
  let filesThen;
  disk.onRead = (range) => {
    const isBack = disk.failures.length > 0 && disk.bad.overlaps(...range);
    if (isBack) filesThen ??= readdirSync(join(out, "many"), { recursive: true }).length;
  };
  const { report } = await restored(await Volume.open([disk.device]), { out });
  expect(filesThen).toBe(readdirSync(join(out, "many"), { recursive: true }).length);
  expect(report["data/photo.bin"].findings).toMatchObject([
    { cause: "unreadable", ranges: [{ start: "0", end: `${8 * SECTOR}` }] },
  ]);
  expect(disk.failures).toHaveLength(1 + 8);
});
