import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { describeTree } from "../../images/manifest.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { readMapfile } from "../../src/devices/mapfile.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { nodeSlot } from "../../src/ondisk/tree-block.ts";
import { convert, disk, fileOf, volume } from "../devices/support/disks.ts";
import { mirrorOf } from "../devices/support/md.ts";
import { launcher } from "../support/cli.ts";
import { regular } from "../support/damage.ts";
import { ask, askJson } from "../support/in-process.ts";
import { toolTest } from "../support/oracles.ts";
import { converge, Rescue } from "../support/rescue-loop.ts";
import { differencesFrom } from "../support/restoring.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const PHOTO = "data/photo.bin";
const MAP = "inspect-internal rescue-map";

function photoAt(image) {
  const { view, at } = regular(image);
  return fileExtent.diskBytenr.get(view, at);
}

function placeOf({ pristine }, address, copy, length = 4 * KIB) {
  const { devid, offset } = pristine.chunks.find(address).locate(address, copy);
  return { index: devid - 1, range: [offset, offset + length] };
}

async function restoreFrom(rescues, ...flags) {
  const out = join(scratchFolder(), "out");
  const answer = await ask("restore", flags, ...rescues.map(({ words }) => words), out);
  return { ...answer, out };
}

/** The restore needs no salvage, and gives what it gives from the whole disks. */
async function expectWhole(name, rescues, path) {
  const { status, stdout, stderr, out } = await restoreFrom(rescues, "--path", path);
  expect([status, stderr], stdout).toEqual([
    0,
    expect.not.stringMatching(/salvage|warning: (?!the dest)/),
  ]);
  const tree = describeTree(out);
  const chosen = Object.entries(sampleManifest(name)).filter(
    ([each, { hash }]) => hash && `${each}/`.startsWith(`${path}/`),
  );
  expect(chosen.length).toBeGreaterThan(0);
  expect(chosen.filter(([each, { hash }]) => tree[each]?.hash !== hash)).toEqual([]);
}

test.for([
  ["basic", "data"],
  ["basic", "many/c"],
  ["legacy", PHOTO],
  ["mixed", "docs"],
  ["log", "data"],
  ["raid0", "data"],
  ["raid5", "data"],
])("from an empty copy of %s, a few rounds get all that %s needs", async ([name, path]) => {
  const rescues = (await sample(name)).paths.map((each) => new Rescue(each));
  const { status, stderr, rounds } = await converge(rescues, "--path", path);
  expect([status, stderr]).toEqual([0, "Nothing is left to read.\n"]);
  expect(rounds).toBeLessThanOrEqual(12);
  await expectWhole(name, rescues, path);
});

test("for one file, neither other files' data nor mirrors are read", async () => {
  const image = await sample("basic");
  const rescue = new Rescue(image.paths[0]);
  await converge([rescue], "--path", "docs/a.txt");
  const { address } = image.pristine.rootPointers.root;
  expect(rescue.tried.overlaps(...placeOf(image, photoAt(image), 0).range)).toBe(false);
  expect(rescue.tried.overlaps(...placeOf(image, address, 1).range)).toBe(false);
  expect(rescue.tried.total).toBeLessThan(MIB);
});

test("with no path, the loop gets everything, and with --metadata no data", async () => {
  const image = await sample("basic");
  const rescue = new Rescue(image.paths[0]);
  await converge([rescue], "--metadata");
  expect(rescue.tried.overlaps(...placeOf(image, photoAt(image), 0).range)).toBe(false);
  const listing = async (...words) => (await ask("ls -lR", ...words, "/")).stdout;
  expect(await listing(rescue.words)).toBe(await listing(image.paths));

  expect((await converge([rescue])).rounds).toBe(1);
  const { status, out } = await restoreFrom([rescue], "-s");
  expect([status, differencesFrom(sampleManifest("basic"), out)]).toEqual([0, []]);
});

test.for(["legacy", "raid1", "raid6"])(
  "without a mapfile, one round gets every copy of all that %s uses",
  async (name) => {
    const { paths } = await sample(name);
    const rescues = paths.map((each) => new Rescue(each));
    for (const rescue of rescues) {
      rescue.read((await ask(MAP, "--device", rescue.disk, paths)).stdout);
      expect(rescue.tried.total).toBeLessThan(statSync(rescue.disk).size / 10);
    }
    const { status, stdout } = await ask(
      "check --check-data-csum",
      ...rescues.map((each) => each.words),
    );
    expect(status, stdout).toBe(0);
  },
);

test.for(["raid1", "raid5"])("on %s, the other disks step in for just what fails", async (name) => {
  const image = await sample(name);
  const rescues = image.paths.map((each) => new Rescue(each));
  const sector = photoAt(image) + 8 * KIB;
  for (const address of [sector, image.pristine.tree(TreeId.FS).rootPointer.address]) {
    const { index, range } = placeOf(image, address, 0);
    rescues[index].bad.add(...range);
  }
  expect((await converge(rescues, "--path", PHOTO)).status).toBe(0);
  await expectWhole(name, rescues, PHOTO);
  if (name !== "raid1") return;
  const { index, range } = placeOf(image, sector + 4 * KIB, 1);
  expect(rescues[index].tried.overlaps(...range)).toBe(false);
});

test("what a sound mirror holds is not asked of the failing disk", async () => {
  const image = await sample("raid1");
  const { index, range } = placeOf(image, photoAt(image), 0);
  const rescue = new Rescue(image.paths[index]);
  await converge([rescue], image.paths[1 - index]);
  expect(rescue.tried.overlaps(...range)).toBe(false);
});

test("data that fails in every copy ends the loop, with a warning", async () => {
  const image = await sample("legacy");
  const rescue = new Rescue(image.paths[0]);
  rescue.bad.add(...placeOf(image, photoAt(image), 0).range);
  expect(await converge([rescue], "--path", PHOTO)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("4.0 KiB could not be read from any copy"),
  });
});

test("below a lost node, the files are found once the metadata chunks are copied", async () => {
  const image = await sample("basic");
  const { address, level } = image.pristine.tree(TreeId.FS).rootPointer;
  expect(level).toBeGreaterThan(0);
  const rescue = new Rescue(image.paths[0]);
  for (const copy of [0, 1]) rescue.bad.add(...placeOf(image, address, copy).range);
  await converge([rescue], "--path", PHOTO);
  const { out } = await restoreFrom([rescue], "--path", PHOTO);
  expect(describeTree(out)[PHOTO].hash).toBe(sampleManifest("basic")[PHOTO].hash);

  const { status, stderr } = await ask(MAP, image.zeroBlock(address).paths);
  expect([status, stderr]).toEqual([1, expect.stringContaining("tree blocks are lost")]);
});

test("a pointer that has to be put right does not cost a round for each candidate", async () => {
  const image = await sample("basic");
  const [node] = image.blocksOf(TreeId.ROOT);
  image.editBlock(node.address, (_, view) => nodeSlot.child.write(view, node.slotAt(0), 3 * MIB));
  const rescue = new Rescue(image.paths[0]);
  expect((await converge([rescue], "--path", PHOTO)).rounds).toBeLessThanOrEqual(12);
  const { out } = await restoreFrom([rescue], "--path", PHOTO);
  expect(describeTree(out)[PHOTO].hash).toBe(sampleManifest("basic")[PHOTO].hash);
});

test("offsets are those of the disk, through a partition and an md mirror", async () => {
  const image = await sample("legacy");
  const { size, parts } = mirrorOf(image, 0);
  const table = Buffer.alloc(512);
  table[450] = 0xfd;
  table.writeUInt32LE(63, 454);
  table.writeUInt32LE(size / 512, 458);
  table.writeUInt16LE(0xaa55, 510);
  const shifted = Object.entries(parts).map(([at, bytes]) => [63 * 512 + Number(at), bytes]);
  const rescue = new Rescue(disk(MIB + size, { 0: table, ...Object.fromEntries(shifted) }));
  await converge([rescue], "--path", "data");
  const { out } = await restoreFrom([rescue], "--path", "data");
  expect(describeTree(out)[PHOTO].hash).toBe(sampleManifest("legacy")[PHOTO].hash);
  expect(rescue.tried.total).toBeLessThan(3 * MIB);
});

toolTest(["qemu-img"])("offsets are those of the file, in a virtual disk", async () => {
  const rescue = new Rescue(convert((await sample("legacy")).paths[0], "qcow2"));
  await converge([rescue], "--path", PHOTO);
  await expectWhole("legacy", [rescue], PHOTO);
});

test("JSON has the same ranges", async () => {
  const { paths, folder } = await sample("legacy");
  writeFileSync(join(folder, "map"), (await ask(MAP, "--metadata", paths)).stdout);
  const { ranges } = await askJson(MAP, "--metadata", paths);
  expect(ranges.map(({ start, end }) => [Number(start), Number(end)])).toEqual([
    ...readMapfile(join(folder, "map")).rescued,
  ]);
});

test("what cannot be mapped is refused, and nothing is scanned", async () => {
  const [{ paths }, legacy] = [await sample("raid1"), await sample("legacy")];
  const refusals = [
    [paths, /for one device; name one of .* with --device/],
    [["--path", "data/nothing", ...legacy.paths], /"data\/nothing" matches nothing/],
    [[fileOf(gzipSync(volume()))], /is compressed/],
  ];
  for (const [words, message] of refusals) {
    const { status, stdout, stderr } = await ask(MAP, words);
    expect([status, stdout, stderr]).toEqual([2, "", expect.stringMatching(message)]);
  }
  const blank = new Rescue(disk(500 * MIB));
  expect((await converge([blank])).stderr).toMatch(/no valid btrfs[^]*copy all of the disk/);
  // The first mebibyte may hold the metadata of an LVM disk that has lost its label.
  expect(blank.tried.total).toBeLessThan(2 * MIB);
});

toolTest(["ddrescue"])(
  "the guide's loop works with ddrescue, around bad sectors",
  async () => {
    const image = await sample("basic");
    const guide = readFileSync(new URL("../../docs/failing-disks.md", import.meta.url), "utf8");
    const [, script] = /```bash\n(while [^]*?)```/.exec(guide);
    const cwd = scratchFolder();
    const { size } = statSync(image.paths[0]);
    const [start, end] = placeOf(image, image.pristine.rootPointers.root.address, 0).range;
    writeFileSync(
      join(cwd, "faults"),
      `0 +\n0 ${start} +\n${start} 4096 -\n${end} ${size - end} +\n`,
    );
    symlinkSync(image.paths[0], join(cwd, "sdb"));
    const setting = `
    btrfs-doctor() { "${process.execPath}" "${launcher}" "$@"; }
    sudo() { "$@" --quiet --test-mode=faults; }`;
    const adapted = script.replaceAll("/dev/sdb", "sdb").replaceAll("home/ann/photos", "data");
    const { status, stderr } = spawnSync("bash", ["-c", `${setting}\n${adapted}`], { cwd });
    expect(status, stderr.toString()).toBe(0);
    expect(describeTree(join(cwd, "recovered"))[PHOTO].hash).toBe(
      sampleManifest("basic")[PHOTO].hash,
    );
    const { rescued, bad } = readMapfile(join(cwd, "disk.map"));
    expect([...bad]).toEqual([[start, end]]);
    const stored = execFileSync("du", ["-sk", "recovered"], { cwd }).toString();
    expect(rescued.total).toBeLessThan(parseInt(stored) * KIB + MIB);
  },
  60_000,
);
