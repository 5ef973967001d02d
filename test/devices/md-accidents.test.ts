/** What md's records do not say, or say wrongly, is settled by the checksums of btrfs. */
import { readFileSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { writeAt } from "../../images/content.ts";
import { contentHash } from "../../images/manifest.ts";
import { visitNonZeroFileBlocks } from "../../images/sparse.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { MdFeature, mdSuperblock } from "../../src/devices/md/member.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { addressOf, NOISE } from "../fsck/cases/targets.ts";
import { ask, askJson } from "../support/in-process.ts";
import { causesIn, readReport } from "../support/restoring.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { bytesIn, disk, fileOf } from "./support/disks.ts";
import { KEY, luksDisk } from "./support/luks.ts";
import { arrayOf, CHUNK, DATA_OFFSET, halvesOf, member, PERIOD } from "./support/md.ts";

const [PHOTO, UNSUMMED] = ["data/photo.bin", "data/nodatacow.bin"];
const RAID5 = { level: 5, layout: 2 };
const RAID6 = { level: 6, layout: 2 };

const MANIFEST = sampleManifest("basic");

/** Restores two files, one without checksums, and says whether each is as the sample has it. */
async function restore(paths) {
  const [report, out] = ["report", "out"].map((name) => join(scratchFolder(), name));
  const wanted = ["--path", PHOTO, "--path", UNSUMMED];
  const { status, stderr } = await ask("restore --report", report, wanted, paths, out);
  const areRight = [];
  for (const path of status === 2 ? [] : [PHOTO, UNSUMMED]) {
    areRight.push(contentHash(readFileSync(join(out, path))) === MANIFEST[path].hash);
  }
  return { status, stderr, areRight, causes: causesIn(readReport(report)) };
}

const WHOLE = { areRight: [true, true], causes: { [UNSUMMED]: ["no-checksums"] } };

async function accidents(paths) {
  const ids = (await askJson("check", paths)).findings.map(({ id }) => id);
  return ids.filter((id) => id !== "array-degraded");
}

async function array(options) {
  return arrayOf(await sample("basic"), options);
}

function eraseSuperblock(path, format = "1.2") {
  const at = format === "1.2" ? 4 * KIB : statSync(path).size - 64 * KIB;
  writeAt(path, at, Buffer.alloc(format === "1.2" ? 4 * KIB : 64 * KIB));
}

function blankLike(path) {
  return disk(statSync(path).size);
}

function unsummedAddress(image) {
  return addressOf(image.itemsOf(UNSUMMED, KeyType.EXTENT_DATA)[0]);
}

function eraseData(path) {
  const { size } = statSync(path);
  truncateSync(path, DATA_OFFSET);
  truncateSync(path, size);
}

test.for([
  ["RAID1", { level: 1 }, [0]],
  ["RAID5", RAID5, [2]],
  ["RAID6", RAID6, [0, 1]],
  ["RAID10", { level: 10, layout: 258 }, [0]],
])("%s members that hold only zeros are named, and not read", async ([, options, roles]) => {
  const paths = await array(options);
  for (const role of roles) eraseData(paths[role]);
  const result = await restore(paths);
  expect(result).toMatchObject(WHOLE);
  for (const role of roles) {
    expect(result.stderr).toContain(`array-member-failing: the member ${paths[role]} fails`);
  }
});

test("members that differ only in space that was never written are sound", async () => {
  const paths = await array(RAID5);
  writeAt(paths[3], DATA_OFFSET, Buffer.alloc(CHUNK, "never synced"));
  expect(await accidents(paths)).toEqual([]);
});

test("with nothing to compare, a member that fails all over is not believed without checksums", async () => {
  const image = await sample("basic");
  const address = unsummedAddress(image);
  const chunk = image.pristine.chunks.find(address);
  const { offset } = chunk.locate(address, 0);
  const role = Math.floor(offset / CHUNK) % 4;
  const paths = arrayOf(image, { level: 0 });
  const start = Math.floor(chunk.locate(chunk.start, 0).offset / 4 / CHUNK) * CHUNK;
  writeAt(paths[role], DATA_OFFSET + start, Buffer.alloc(MIB, "wrong"));
  expect((await restore(paths)).causes[UNSUMMED]).toContain("array-uncertain");
  const { findings } = await askJson("check --check-data-csum", paths);
  expect(findings.map(({ summary }) => summary).join()).toContain(`holds them is ${paths[role]}`);
});

test("a mirror that dropped out neither disputes nor replaces a file without checksums", async () => {
  const [old, fresh] = [await sample("basic"), await sample("basic")];
  old.writeLogical(unsummedAddress(old), NOISE);
  const paths = halvesOf([old, fresh], { changes: { 1: { events: 11, failed: [0] } } });
  expect(await restore(paths)).toMatchObject({ ...WHOLE, status: 0 });
  expect((await ask("check --check-data-csum", paths)).status).toBe(0);
});

test("a mirror that dropped out is read where the other holds nothing, with every file in doubt", async () => {
  const paths = await array({ level: 1, changes: { 1: { events: 11, failed: [0] } } });
  eraseData(paths[1]);
  const { status, areRight, causes } = await restore(paths);
  expect([status, areRight, causes[PHOTO]]).toEqual([1, [true, true], ["guess"]]);
});

test("where the array needs a member that dropped out, only what no checksum proves is marked", async () => {
  const image = await sample("basic");
  const address = unsummedAddress(image);
  const { offset } = image.pristine.chunks.find(address).locate(address, 0);
  const badBlocks = [[offset, 4 * KIB]];
  const [path] = arrayOf(image, { level: 1, changes: { 0: { badBlocks } } });
  const { status, causes } = await restore([path]);
  expect([status, causes]).toEqual([1, { [UNSUMMED]: ["stale-device", "no-checksums"] }]);
});

test("a superblock that missed writes puts every file in doubt", async () => {
  const badBlocks = [64 * KIB, 64 * MIB].map((start) => [start, 4 * KIB]);
  const [path] = await array({ level: 1, changes: { 0: { badBlocks } } });
  const { status, causes } = await restore([path]);
  expect([status, causes[PHOTO]]).toEqual([1, ["guess"]]);
});

/** Two states of the sample, in each of which one file was changed in the last commit. */
async function divergedHalves() {
  const halves = [await sample("basic"), await sample("basic")];
  const transid = halves[0].pristine.superblock.generation;
  halves[0].editInode(PHOTO, { transid, ctime: { seconds: 1 } });
  halves[1].editInode("docs/a.txt", { transid, ctime: { seconds: 2 } });
  return halves;
}

test("a split says what each side has, and how to get it", async () => {
  const changes = { 0: { failed: [1], events: 20 }, 1: { failed: [0], updatedLow: 86_400 } };
  const paths = halvesOf(await divergedHalves(), { changes });
  const { status, stdout } = await ask("check", paths);
  expect(status).toBe(1);
  expect(stdout.replace(/\s+/g, " ")).toMatch(
    new RegExp(`is split.*: ${paths[1]} has generation \\d+, as of 1970-01-02 00:00:00 UTC`),
  );
  expect(stdout).toMatch(/docs\/a.txt[^]*data\/photo.bin/);
  expect(stdout).toContain(`btrfs-doctor restore ${paths[1]} recovered-1/`);
  expect(stdout).toContain(`btrfs-doctor restore ${paths[0]} recovered-2/`);
  expect((await ask("check --repair --yes", paths)).stderr).toContain(
    `could destroy all that was written to ${paths[0]} alone`,
  );
  expect((await restore(paths)).status).toBe(1);
  expect(await restore([paths[0]])).toMatchObject({ ...WHOLE, status: 0 });
});

test("a half that fell behind without md knowing is out of date, after a crash too", async () => {
  const [old, fresh] = [await sample("basic"), await sample("basic")];
  const { superblock } = old.pristine;
  const generation = superblock.generation - 1;
  const backup = superblock
    .backupRoots()
    .find((each) => Number(each.treeRootGeneration) === generation);
  old.editSuperblock({ generation, root: backup.treeRoot, rootLevel: backup.treeRootLevel });
  const paths = halvesOf([old, fresh], {
    format: "1.0",
    changes: Array(2).fill({ resyncOffset: 0 }),
  });
  const { findings } = await askJson("check", paths);
  expect(findings).toMatchObject([
    { id: "array-member-stale", summary: expect.stringContaining(`without ${paths[0]}`) },
  ]);
});

test("a failing member is found under LUKS, whose header it holds", async () => {
  const image = await sample("basic");
  const locked = luksDisk(image.paths[0]);
  const paths = arrayOf({ paths: [locked] }, RAID5);
  writeAt(paths[0], DATA_OFFSET, Buffer.alloc(MIB));
  const { stderr } = await ask("ls --key-file", fileOf(Buffer.from(KEY)), paths, "/");
  expect(stderr).toContain(`array-member-failing: the member ${paths[0]}`);
});

test("halves that hold different filesystems behind md's back are split too", async () => {
  const [first] = await array({ level: 1, format: "1.0" });
  const [, second] = arrayOf(await sample("node64k"), { level: 1, format: "1.0" });
  expect(await accidents([first, second])).toContain("array-split");
});

test.for([
  ["RAID1", { level: 1 }, [0], []],
  ["RAID5 of format 0.90", { ...RAID5, format: "0.90" }, [2], []],
  ["RAID5 that needs one", RAID5, [3, 2], []],
  ["RAID0", { level: 0 }, [2, 1], []],
])("a member of a %s is placed without its superblock", async ([, options, erased, absent]) => {
  const paths = await array(options);
  for (const role of erased) eraseSuperblock(paths[role], options.format);
  const given = paths.filter((_, role) => !absent.includes(role)).reverse();
  const result = await restore(given);
  expect(result).toMatchObject({ ...WHOLE, status: 0 });
  for (const role of erased) {
    expect(result.stderr).toContain(
      `no md superblock on ${paths[role]}, but its content proves it to be member ${role}`,
    );
  }
});

test("a member is placed though another fails, and so bears nobody out", async () => {
  const paths = await array(RAID6);
  eraseSuperblock(paths[0]);
  eraseData(paths[1]);
  expect(await restore(paths.slice(0, 3))).toMatchObject(WHOLE);
});

test("a member is placed though its superblock names another array", async () => {
  const paths = await array({ level: 0 });
  writeAt(paths[0], 4 * KIB + mdSuperblock.arrayUuid.start, Buffer.from("damage"));
  expect(await accidents(paths)).toEqual(["array-superblock-lost"]);
});

test("a copy that ends before its superblock is no second copy of the filesystem", async () => {
  const paths = await array({ level: 1, format: "1.0" });
  truncateSync(paths[0], statSync(paths[0]).size / 2);
  expect(await restore(paths)).toMatchObject(WHOLE);
});

test("a disk from another array does not stop this one", async () => {
  const options = { ...RAID5, role: 0, arrayUuid: Buffer.from("some other array") };
  const stranger = fileOf(member(Buffer.alloc(CHUNK), options));
  expect(await accidents([stranger, ...(await array({ level: 1 }))])).toEqual(["disk-left-out"]);
});

test("an offset leads no write past md, unless the array is given up", async () => {
  const [path] = await array({ level: 1 });
  const flags = `--offset ${DATA_OFFSET} --yes --undo-file`;
  const rebuild = (...more) =>
    ask(`check --init-csum-tree ${flags}`, join(scratchFolder(), "undo"), ...more, path);
  expect(await accidents(["--offset", String(DATA_OFFSET), path])).toEqual(["array-bypassed"]);
  expect((await rebuild()).stderr).toMatch(/nothing was written[^]*--give-up md/);
  expect((await rebuild("--give-up", "md")).status).toBe(0);
});

test.for([
  ["blank", blankLike],
  ["full of noise", (path) => disk(statSync(path).size, { 0: Buffer.alloc(2 * MIB, "noise") })],
])("a disk that is %s is left out, and gets no place", async ([, replace]) => {
  const paths = await array(RAID5);
  paths[1] = replace(paths[1]);
  const result = await restore(paths);
  expect(result).toMatchObject({ ...WHOLE, status: 0 });
  expect(result.stderr).toContain(`nothing of this filesystem was found on ${paths[1]}`);
  expect(await accidents(paths)).toEqual(["disk-left-out"]);
  expect((await restore(paths.slice(1))).stderr).toContain("cannot be read from 2 of 4 members");
});

test("a blank disk beside a bare filesystem is left out, but not beside one that lacks a device", async () => {
  const { paths } = await sample("basic");
  expect(await accidents([blankLike(paths[0]), ...paths])).toEqual(["disk-left-out"]);
  const { paths: pair } = await sample("raid1");
  expect(await accidents([pair[0], blankLike(pair[1])])).toContain("device-unrecognised");
});

test("another device of the filesystem is not taken for the missing half of a mirror", async () => {
  const image = await sample("raid1");
  const [half] = arrayOf(image, { level: 1, format: "1.0" });
  expect(await accidents([half, image.paths[1]])).toEqual([]);
});

test.for([
  ["RAID1", { level: 1, format: "0.90" }, [0, 1]],
  ["RAID5", { ...RAID5, format: "0.90" }, [0]],
  ["RAID5 of format 1.0", { ...RAID5, format: "1.0" }, [0, 1, 2, 3]],
])("%s members are found on larger disks (%#)", async ([, options, copied]) => {
  const paths = await array(options);
  for (const role of copied) {
    truncateSync(paths[role], statSync(paths[role]).size + (role + 7) * MIB);
  }
  expect(await restore(paths)).toMatchObject({ ...WHOLE, status: 0 });
  expect(await accidents(paths)).toEqual(copied.map(() => "array-superblock-misplaced"));
});

test("they are found without the member that tells their size", async () => {
  const paths = (await array({ ...RAID5, format: "0.90" })).toSpliced(2, 1);
  for (const path of paths) truncateSync(path, 2 * statSync(path).size);
  expect(await restore(paths)).toMatchObject({ ...WHOLE, status: 0 });
});

test("a superblock that is left from an array does not cut short the btrfs on a disk", async () => {
  const { paths } = await sample("basic");
  const { size } = statSync(paths[0]);
  const options = { format: "0.90", level: 1, role: 0, count: 2, usedKib: 16 * KIB };
  writeAt(paths[0], size / 4, member(Buffer.alloc(0), options));
  expect(await accidents([...paths, blankLike(paths[0])])).toEqual(["disk-left-out"]);
});

/** Two members go on after the first has ended, from an odd chunk of the array. */
function zonedRaid0(image, isOriginal) {
  const { size } = statSync(image.paths[0]);
  const sizes = [3 * CHUNK, size / 2, size / 2];
  const paths = sizes.map((dataSize, role) => {
    const options = { level: 0, role, count: 3, dataSize: dataSize / 512 };
    return disk(DATA_OFFSET + dataSize, { 0: member(Buffer.alloc(0), options) });
  });
  const chunks = new Set();
  visitNonZeroFileBlocks(image.paths[0], (offset) => chunks.add(Math.floor(offset / CHUNK)));
  for (const chunk of chunks) {
    const bytes = bytesIn(image.paths[0], chunk * CHUNK, CHUNK);
    const role = chunk < 9 ? chunk % 3 : 1 + ((isOriginal ? chunk : chunk - 9) % 2);
    const row = chunk < 9 ? Math.floor(chunk / 3) : 3 + Math.floor((chunk - 9) / 2);
    writeAt(paths[role], DATA_OFFSET + row * CHUNK, bytes);
  }
  return paths;
}

test.for([true, false])(
  "checksums tell the layout of a RAID0 (original: %s)",
  async (isOriginal) => {
    const paths = zonedRaid0(await sample("basic"), isOriginal);
    expect(await restore(paths)).toMatchObject({ ...WHOLE, status: 0 });
  },
);

/** A RAID5 whose layout changes in place. md may have recorded less than it has moved. */
function reshapedInPlace(image, recorded, moved) {
  const reshape = {
    features: MdFeature.RESHAPING,
    reshapePosition: recorded / 512,
    newLayout: 1,
    newChunkSize: CHUNK / 512,
  };
  const layoutAt = (offset) => (offset < moved ? reshape.newLayout : RAID5.layout);
  return arrayOf(image, { ...RAID5, changes: Array(4).fill(reshape), layoutAt });
}

test("a file without checksums that a reshape had in flight is marked", async () => {
  const image = await sample("basic");
  const address = unsummedAddress(image);
  const { offset } = image.pristine.chunks.find(address).locate(address, 0);
  const position = offset - (offset % PERIOD);
  expect(await restore(reshapedInPlace(image, position, position))).toMatchObject({
    status: 1,
    areRight: [true, true],
    causes: { [UNSUMMED]: ["array-uncertain", "no-checksums"] },
  });
});

test("what a reshape has moved without recording it is found, the superblock too", async () => {
  const { areRight } = await restore(reshapedInPlace(await sample("basic"), 0, 24 * PERIOD));
  expect(areRight[0]).toBe(true);
});
