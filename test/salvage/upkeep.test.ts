/** The disks of a replace, a seed that has changed, and full metadata. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { btrfs, createDevice, makeFilesystem, run, withLoopDevices } from "../../images/kernel.ts";
import { MIB } from "../../src/base/numbers.ts";
import { upkeepProblems } from "../../src/checker/problems/upkeep.ts";
import { devItem, ReplaceState } from "../../src/ondisk/device-items.ts";
import { InodeFlag } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { photoAddress, SECTOR } from "../fsck/cases/targets.ts";
import { ask, askJson } from "../support/in-process.ts";
import { kernelTest, withMount } from "../support/oracles.ts";
import { digestOfFiles, rewrite } from "../support/repair.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import {
  abandonedTarget,
  clearSeedFlag,
  cloneDevice,
  eraseMagic,
  fillMetadata,
  recordReplacement,
  runningTarget,
} from "../support/upkeep.ts";

const PHOTO = "data/photo.bin";
const provoked = new Set();

/** The findings that follow from no other. */
async function causesIn(...paths) {
  const { findings } = await askJson("check", ...paths);
  const ids = findings.filter(({ followsFrom }) => !followsFrom).map(({ id }) => id);
  for (const id of ids) provoked.add(id);
  return ids;
}

function repairing(paths, ...flags) {
  const journal = join(scratchFolder(), "undo");
  const undo = () => ask("rescue undo --yes", journal, paths);
  return ask("check --repair --yes --undo-file", journal, flags, paths).then((done) => ({
    ...done,
    undo,
  }));
}

test("the target of a running replace is a note, and does not count as a device", async () => {
  const image = await sample("raid1");
  const paths = [runningTarget(image, 2), ...image.paths];
  const { status, stdout } = await ask("check", paths);
  expect([status, stdout]).toEqual([0, expect.stringContaining("2 of 2 devices")]);
  expect(await causesIn(paths)).toEqual(["replace-running"]);
  expect(await causesIn(paths.filter((path) => path !== image.pathOf(2)))).toEqual([
    "replace-running",
    "device-missing",
  ]);
});

test.each(["kept", "erased"])(
  "an abandoned target with its magic %s is written only by name",
  async (magic) => {
    const image = await sample("node64k");
    const target = abandonedTarget(image);
    if (magic === "erased") eraseMagic(image, target);
    const paths = [target, ...image.paths];
    expect(await causesIn(paths)).toEqual(["replace-abandoned"]);
    expect((await ask("check", paths)).stdout.includes("wipefs")).toBe(magic === "kept");
    expect((await ask("cat", paths, PHOTO)).status).toBe(0);

    const [before, own] = [digestOfFiles(paths), digestOfFiles(image.paths)];
    const refused = await repairing(paths, "--force");
    expect([refused.status, refused.stderr]).toEqual([
      1,
      expect.stringContaining("--give-up target"),
    ]);
    expect(digestOfFiles(paths)).toBe(before);

    const done = await repairing(paths, "--give-up", "target");
    expect([done.status, digestOfFiles(image.paths)]).toEqual([0, own]);
    expect((await ask("dump-super", target)).status).not.toBe(0);
    expect([(await done.undo()).status, digestOfFiles(paths)]).toEqual([0, before]);
  },
);

test("a replace of no known device cannot go on, and a repair ends it", async () => {
  const image = await sample("node64k");
  const paths = [runningTarget(image), ...image.paths];
  recordReplacement({ state: ReplaceState.STARTED, sourceDevid: 5 })(image);
  expect(await causesIn(paths)).toEqual(["replace-abandoned", "replacement-source"]);
  expect((await repairing(paths, "--give-up", "target")).status).toBe(0);
  expect(await causesIn(image.paths)).toEqual([]);
});

test("a target alone is read as the old device, with every file marked", async () => {
  const image = await sample("raid1");
  const photo = (await ask("cat", image.paths, PHOTO)).bytes;
  const target = abandonedTarget(image, 2);
  eraseMagic(image, target);
  const { stdout } = await ask("check", target);
  expect(stdout.replace(/\s+/g, " ")).toMatch(/abandoned target.* copy of device 2/);
  expect(await causesIn(target)).toEqual(["replace-partial"]);
  const read = await ask("cat", target, PHOTO);
  expect([read.status, read.bytes.equals(photo)]).toEqual([1, true]);
  expect((await repairing([target], "--degraded")).stderr).toContain("--give-up target");
});

test("a target stands in for a dead source, and what it lacks is not taken for data", async () => {
  const image = await sample("raid0");
  const photo = (await ask("cat", image.paths, PHOTO)).bytes;
  const paths = [image.pathOf(1), runningTarget(image, 2)];
  expect(await causesIn(paths)).toEqual(["replace-partial"]);
  const read = await ask("cat", paths, PHOTO);
  expect([read.status, read.bytes.equals(photo)]).toEqual([0, true]);
  expect((await repairing(paths, "--give-up", "target")).status).toBe(0);
  expect(await causesIn(paths)).toEqual([]);
});

test("a retired disk is named, left out beside its successor, and can be revived", async () => {
  const image = await sample("node64k");
  recordReplacement({ state: ReplaceState.STARTED, sourceDevid: 1 })(image);
  const old = cloneDevice(image, 1);
  recordReplacement({ state: ReplaceState.FINISHED, timeStopped: 5 })(image);
  const twin = cloneDevice(image, 1, 8);
  await rewrite(image.paths, () => {});
  expect(await causesIn(old, image.paths)).toEqual(["replace-superseded"]);
  expect((await ask("check", twin, image.paths)).stderr).toContain("are both device 1");

  eraseMagic(image, old);
  expect(await causesIn(old, image.paths)).toEqual(["replace-superseded"]);
  expect(await causesIn(old)).toEqual(["replace-retired"]);
  expect((await ask("cat", old, PHOTO)).status).toBe(1);
  expect((await repairing([old])).status).toBe(0);
  expect(await causesIn(old)).toEqual([]);
});

test("a retired disk is known among the others of its array, and a wiped one is not taken for it", async () => {
  const image = await sample("raid1");
  recordReplacement({ state: ReplaceState.FINISHED })(image);
  const old = cloneDevice(image, 2);
  eraseMagic(image, old);
  expect(await causesIn(image.pathOf(1), old)).not.toContain("replace-retired");
  await rewrite(image.paths, () => {});
  expect(await causesIn(image.pathOf(1), old)).toEqual(["replace-retired"]);
});

test("a seed without its flag is still read, and a repair gives it back", async () => {
  const image = await sample("sprout");
  const sound = digestOfFiles([image.pathOf(1)]);
  clearSeedFlag(image);
  const before = digestOfFiles(image.paths);
  expect(await causesIn(image.paths)).toEqual(["seed-changed"]);
  expect((await ask("check", image.paths)).stdout).toContain("check --repair --dry-run");
  expect((await ask("cat", image.paths, PHOTO)).status).toBe(0);
  const done = await repairing(image.paths);
  expect([done.status, digestOfFiles([image.pathOf(1)])]).toEqual([0, sound]);
  expect(await causesIn(image.paths)).toEqual([]);
  expect([(await done.undo()).status, digestOfFiles(image.paths)]).toEqual([0, before]);
});

test("a disk of another filesystem is not taken for a seed", async () => {
  const [sprout, other] = [await sample("sprout"), await sample("node64k")];
  const { status, stderr } = await ask("check", sprout.pathOf(2), other.paths);
  expect([status, stderr]).toEqual([2, expect.stringContaining("different filesystems")]);
});

test("the data on a seed that was written to is verified unasked", async () => {
  const image = await sample("sprout");
  image.editItem(image.itemsIn(TreeId.CHUNK, KeyType.DEV_ITEM)[0], devItem, { generation: 1 });
  image.writeLogical(photoAddress(image), new Uint8Array(SECTOR));
  const { findings } = await askJson("check", image.paths);
  expect(findings[0]).toMatchObject({
    id: "seed-changed",
    summary: expect.stringMatching(/were written to/),
  });
  expect(findings[0].files.map(({ path }) => path)).toContain(`/${PHOTO}`);
});

test("what has no checksums on such a seed is marked when it is read", async () => {
  const image = await sample("sprout");
  image.editInode(PHOTO, { flags: InodeFlag.NODATASUM });
  for (const item of image.itemsIn(TreeId.CSUM)) image.removeItem(item);
  const cat = () => ask("cat", image.paths, PHOTO);
  expect((await cat()).stderr).not.toContain("seed-changed");
  image.editItem(image.itemsIn(TreeId.CHUNK, KeyType.DEV_ITEM)[0], devItem, { generation: 1 });
  expect(await cat()).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("lost to an accident"),
  });
  const { stdout } = await ask("check --repair --dry-run", image.paths);
  expect(stdout).toMatch(/gives up[^]*have no checksums[^]*data\/photo.bin/);
});

test("full metadata is a warning only while there is no room for another chunk", async () => {
  const image = await sample("raid1");
  await fillMetadata(image);
  expect(await causesIn(image.paths)).toEqual(["metadata-full"]);
  const { totalBytes } = image.pristine.superblock.fields.devItem;
  image.editSuperblock({ devItem: { totalBytes } });
  expect(await causesIn(image.paths)).not.toContain("metadata-full");
});

test("every one of these accidents has its case", () => {
  expect(Object.keys(upkeepProblems).filter((id) => !provoked.has(id))).toEqual([]);
});

kernelTest("the disks of a replace that Linux finished are told apart", async () => {
  const folder = scratchFolder();
  const [old] = makeFilesystem(folder, { mkfs: "-L replaced", deviceSize: 256 * MIB });
  const successor = createDevice(folder, 2, 256 * MIB);
  withLoopDevices([successor], ([loop]) =>
    withMount([old], "", (top) => {
      writeFileSync(join(top, "early"), "before");
      btrfs("replace", "start", "-B", "-K", "1", loop, top);
      writeFileSync(join(top, "late"), "after");
    }),
  );
  expect(await causesIn(old, successor)).toEqual(["replace-superseded"]);
  expect((await ask("cat", old, successor, "late")).stdout).toBe("after");
  expect(await causesIn(old)).toEqual(["replace-retired"]);
  expect((await repairing([old])).status).toBe(0);
  expect(withMount([old], "", (top) => readFileSync(join(top, "early"), "utf8"))).toBe("before");
});

kernelTest("Linux mounts a sprout again after btrfstune and a repair", async () => {
  const image = await sample("sprout");
  run("btrfstune", "-f", "-S", "0", image.pathOf(1));
  const { stdout } = await ask("check", image.paths);
  expect(stdout.replace(/\s+/g, " ")).toMatch(/lost its seed flag and has gone on.*as they were/);
  expect((await repairing(image.paths)).status).toBe(0);
  const photo = withMount(image.paths, "", (top) => readFileSync(join(top, PHOTO)));
  expect(photo.equals((await ask("cat", image.paths, PHOTO)).bytes)).toBe(true);
});
