/** A member of an md array that returns wrong bytes is outvoted by the checksums of btrfs. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { KIB } from "../../src/base/numbers.ts";
import { DataReader, Sector } from "../../src/files/data-reader.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { Volume } from "../../src/volume/volume.ts";
import { addressOf, NOISE, photoAddress } from "../fsck/cases/targets.ts";
import { failingDisk } from "../support/failing-disk.ts";
import { ask, askJson } from "../support/in-process.ts";
import { readReport } from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { fileOf, find, volume } from "./support/disks.ts";
import { CHUNK, dealOut, halvesOf, member } from "./support/md.ts";

const content = volume({ size: 1536 * KIB });
const PHOTO = "data/photo.bin";
/** The rows before this depth hold the superblock, by which the filesystem is found. */
const SPOILT_FROM = 96 * KIB;

/** How many chunks come out wrong as usual, and how many in every way that there is. */
async function wrongChunks(level, layout, spoilt, absent) {
  const paths = dealOut(content, level, layout).map((area, role) => {
    const bytes = Buffer.from(area);
    if (spoilt.includes(role)) bytes.fill(`wrong on ${role}`, SPOILT_FROM);
    return fileOf(member(bytes, { level, layout, role }));
  });
  const { device } = await find(paths.filter((_, role) => role !== absent));
  const chunk = Buffer.alloc(CHUNK);
  const isRight = (at, alternative) =>
    !device.read(chunk, at, alternative) && chunk.equals(content.subarray(at, at + CHUNK));
  const ways = [...Array(device.alternatives + 1).keys()];
  const starts = [...Array(content.length / CHUNK).keys()].map((index) => index * CHUNK);
  return {
    usually: starts.filter((at) => !isRight(at, 0)).length,
    always: starts.filter((at) => !ways.some((way) => isRight(at, way))).length,
  };
}

test.for([
  [1, 0, [0, 1, 2]],
  [1, 0, [1], 0],
  [4, 0, [1]],
  [5, 0, [0]],
  [5, 2, [3]],
  [6, 0, [2]],
  [6, 2, [0, 1]],
  [6, 2, [1, 3]],
  [6, 2, [0], 2],
  [6, 2, [3], 0],
  [10, 258, [0, 2]],
])("RAID%i (layout %i) has a way around the members %j", async (array) => {
  const { usually, always } = await wrongChunks(...array);
  expect([usually > 0, always]).toEqual([true, 0]);
});

test.for([
  [0, 0, [1]],
  [5, 2, [0, 1]],
  [5, 2, [0], 1],
  [10, 258, [0, 1]],
])("RAID%i (layout %i) has no way around the members %j", async (array) => {
  expect((await wrongChunks(...array)).always).toBeGreaterThan(0);
});

/** Each damage goes to one member. */
async function mirror(...damages) {
  const images = [];
  for (const damage of damages) {
    images.push(await sample("basic"));
    damage(images.at(-1));
  }
  const paths = halvesOf(images);
  const { folder, paths: sound } = await sample("basic");
  return { paths, folder, photo: (await ask("cat", sound, PHOTO)).bytes };
}

const spoilSector = (sector) => (image) =>
  image.writeLogical(photoAddress(image) + sector * 4 * KIB, NOISE);
const spoilLeaf = (image) => image.zeroBlock(image.blocksOf(TreeId.FS).at(-1).address);

test("a file comes back whole from two mirrors that are wrong in different places", async () => {
  const { paths, folder, photo } = await mirror(spoilSector(1), spoilSector(2));
  const [report, out] = [join(folder, "report"), join(folder, "out")];
  expect((await ask("restore --path", PHOTO, "--report", report, paths, out)).status).toBe(0);
  expect(readFileSync(join(out, PHOTO)).equals(photo)).toBe(true);
  expect(readReport(report)).toEqual([]);

  const { status, stdout } = await ask("check --check-data-csum", paths);
  expect(status).toBe(1);
  expect(stdout.replace(/\s+/g, " ")).toMatch(
    /holds wrong bytes for 4.0 KiB of data.*data\/photo.bin/,
  );
  expect(stdout).not.toMatch(/data-damaged|data-copy-damaged|--repair/);
});

test("a check of the data compares the members, and names the one that is wrong", async () => {
  const spoilBoth = (image) => {
    spoilSector(1)(image);
    image.zeroBlock(image.blocksOf(TreeId.FS).at(-1).address, 1);
  };
  const { paths } = await mirror(() => {}, spoilBoth);
  expect((await ask("check", paths)).status).toBe(0);
  const { status, stdout } = await ask("check --check-data-csum", paths);
  expect(status).toBe(1);
  const wrong = `the array, ${paths[1]}, holds wrong bytes for 4.0 KiB of`;
  expect(stdout.replace(/\s+/g, " ")).toContain(`${wrong} metadata`);
  expect(stdout.replace(/\s+/g, " ")).toMatch(new RegExp(`${wrong} data.*data/photo.bin`));
});

test("members that differ in a file without checksums are told of, but not in unwritten space", async () => {
  const spoil = (path) => (image) =>
    image.writeLogical(addressOf(image.itemsOf(path, KeyType.EXTENT_DATA).at(-1)), NOISE);
  const idsAfter = async (path) => {
    const { paths } = await mirror(() => {}, spoil(path));
    return (await askJson("check --check-data-csum", paths)).findings.map(({ id }) => id);
  };
  expect(await idsAfter("data/nodatacow.bin")).toEqual(["array-members-differ"]);
  expect(await idsAfter("data/prealloc.bin")).toEqual([]);
});

test("a sector that is wrong on every mirror is reported", async () => {
  const { paths } = await mirror(spoilSector(1), spoilSector(1));
  expect((await ask("cat", paths, PHOTO)).status).toBe(1);
  const { findings } = await askJson("check --check-data-csum", paths);
  expect(findings.map(({ id }) => id)).toEqual(["data-damaged"]);
});

test("a leaf of which one mirror has lost both copies costs nothing", async () => {
  const { paths } = await mirror(spoilLeaf, () => {});
  const { findings } = await askJson("check", paths);
  expect(findings.map(({ id }) => id)).toEqual(["array-member-wrong"]);
  const listing = await ask("ls -R", paths, "/");
  expect(listing).toMatchObject({ status: 0, stdout: (await ask("ls -R", paths[1])).stdout });
  expect((await ask("ls -R --no-salvage", paths[0])).status).toBe(1);
});

test("a leaf that both mirrors have lost is told of as on one disk", async () => {
  const { paths } = await mirror(spoilLeaf, spoilLeaf);
  const summaries = async (...devices) =>
    (await askJson("check", devices)).findings.flatMap((each) =>
      each.accident ? [] : each.summary,
    );
  expect(await summaries(...paths)).toEqual(await summaries(paths[0]));
  expect((await summaries(...paths)).join()).toContain("every copy is all zeros");
});

test("a bad sector is not tried again for an array's alternatives", async () => {
  const image = await sample("basic");
  const disk = failingDisk(devicesAt(image.paths)[0]);
  const address = photoAddress(image);
  const { offset } = image.pristine.chunks.find(address).locate(address, 0);
  disk.bad.add(offset, offset + 1);
  const volume = await Volume.open([{ ...disk.device, alternatives: 2 }]);
  const { states } = new DataReader(volume).read(address, 1, undefined);
  expect([states[0], disk.failures.length]).toEqual([Sector.UNREADABLE, 1]);
});
