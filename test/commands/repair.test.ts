import { spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { exclusively, withLoopDevices } from "../../images/kernel.ts";
import { visitNonZeroFileBlocks } from "../../images/sparse.ts";
import { MIB } from "../../src/base/numbers.ts";
import { hasSystemCalls } from "../../src/base/platform.ts";
import { DeviceLock } from "../../src/devices/host/device-lock.ts";
import { inodeItem } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { Incompat } from "../../src/ondisk/superblock.ts";
import { doctor, launcher } from "../support/cli.ts";
import { ask, doctorInProcess } from "../support/in-process.ts";
import { kernelTest, withMount } from "../support/oracles.ts";
import { digestOfFiles, faultsAt, repair } from "../support/repair.ts";
import { sample } from "../support/sample.ts";

async function damaged(name = "legacy") {
  const image = await sample(name);
  return image.zeroBlock(image.pristine.tree(TreeId.EXTENT).rootPointer.address);
}

function run(image, words, paths = image.paths) {
  return doctorInProcess([...words.split(" "), ...paths], { cwd: image.folder });
}

/** Runs a command, and expects it to leave the devices as they were. */
async function runWithoutWriting(image, words, paths) {
  const before = digestOfFiles(image.paths);
  const result = await run(image, words, paths);
  expect(digestOfFiles(image.paths)).toBe(before);
  return result;
}

function journalsIn({ folder }) {
  return readdirSync(folder).filter((name) => name.endsWith(".undo"));
}

describe("check --repair", () => {
  test("repairs behind a new journal, with which undo gives back every byte", async () => {
    const image = await damaged("raid1");
    const before = digestOfFiles(image.paths);
    const { status, stdout } = await run(image, "check --repair --force");
    const [journal] = journalsIn(image);
    expect(status).toBe(0);
    expect(stdout).toContain(`btrfs-doctor rescue undo ${journal} ${image.paths.join(" ")}`);
    expect(await faultsAt(image.paths)).toEqual([]);

    expect((await runWithoutWriting(image, `rescue undo ${journal}`)).status).toBe(1);
    expect((await run(image, `rescue undo -y ${journal}`, image.paths.toReversed())).status).toBe(
      0,
    );
    expect(digestOfFiles(image.paths)).toBe(before);
    expect((await runWithoutWriting(image, `rescue undo -y ${journal}`)).stdout).toMatch(/already/);
  });

  test.for([
    ["--dry-run --yes", /dry run/],
    ["--verbose", /no terminal to ask on/],
  ])("shows the plan and writes nothing with %s", async ([flags, message]) => {
    const image = await damaged();
    const { status, stdout, stderr } = await runWithoutWriting(image, `check --repair ${flags}`);
    expect(stdout).toMatch(/block-unreadable[^]*The plan is to[^]*extent tree/);
    expect(stdout + stderr).toMatch(message);
    expect([status, journalsIn(image)]).toEqual([1, []]);
  });

  test.skipIf(spawnSync("script", ["--version"]).status !== 0).for([
    ["no", 1],
    ["yes", 0],
  ])("asks on a terminal, and takes %s for an answer", async ([answer, status]) => {
    const image = await damaged();
    const command = [process.execPath, launcher, "check", "--repair", ...image.paths].join(" ");
    const options = { cwd: image.folder, input: `${answer}\n`, encoding: "utf8" };
    const done = spawnSync("script", ["-qec", command, "/dev/null"], options);
    expect(done.stdout).toContain("Write this repair?");
    expect([done.status, journalsIn(image).length]).toEqual([status, 1 - status]);
  });

  test("writes through to a filesystem inside a disk, and says how to find it again", async () => {
    const image = await damaged("mixed");
    const disk = join(image.folder, "disk.img");
    writeFileSync(disk, Buffer.alloc(MIB, "before the partition "));
    truncateSync(disk, MIB + statSync(image.paths[0]).size);
    visitNonZeroFileBlocks(image.paths[0], (at, bytes) =>
      image.writePhysical(disk, MIB + at, bytes),
    );
    const before = digestOfFiles([disk]);

    const { stdout } = await ask(
      `check --repair -y --offset ${MIB} --undo-file`,
      `${disk}.undo`,
      disk,
    );
    expect((await ask(`check --offset ${MIB}`, disk)).status).toBe(0);
    const [, undo] = /btrfs-doctor (rescue undo --offset .*)/.exec(stdout);
    expect((await ask(`${undo} --yes`)).status).toBe(0);
    expect(digestOfFiles([disk])).toBe(before);
  });

  test("writes nothing to a healthy filesystem", async () => {
    const image = await sample("log");
    expect((await runWithoutWriting(image, "check --repair --yes")).status).toBe(0);
    expect(journalsIn(image)).toEqual([]);
  });

  test("says that nothing is given up only once it has read the data", async () => {
    const { paths } = await damaged();
    const unread = (await ask("check --repair --dry-run", paths)).stdout;
    expect(unread).toMatch(/File data was not read[^]*--check-data-csum/);
    expect(unread).not.toMatch(/Nothing is given up/);
    const read = (await ask("check --repair --dry-run --check-data-csum", paths)).stdout;
    expect(read).toMatch(/Nothing is given up/);
  });

  test.skipIf(process.platform !== "linux")("warns of a journal in memory", async () => {
    const { stderr } = await ask(
      "check --repair --undo-file",
      `/dev/shm/${randomUUID()}`,
      (await damaged()).paths,
    );
    expect(stderr).toMatch(/in memory only[^]*--undo-file/);
  });

  test("reports as JSON", async () => {
    const { stdout } = await run(
      await damaged(),
      "check --repair -y --undo-file a.undo --format json",
    );
    expect(JSON.parse(stdout)).toMatchObject({
      status: "written",
      undoFile: "a.undo",
      diagnosis: { clean: false },
      plan: { lost: [], remaining: [], dataVerified: false },
    });
  });

  test.for([
    ["--undo-file dev1.img", /exists already/],
    ["--undo-file nowhere/a.undo", /cannot be made/],
    ["--readonly", /--dry-run/],
  ])("does not start with %s", async ([flags, message]) => {
    const { status, stderr } = await runWithoutWriting(
      await damaged(),
      `check --repair -y ${flags}`,
    );
    expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
  });
});

describe("a repair is refused", () => {
  async function expectRefusal(image, reason, paths = image.paths) {
    const before = digestOfFiles(image.paths);
    const journal = join(image.folder, "a.undo");
    const { status, stderr } = await ask("check --init-extent-tree -y --undo-file", journal, paths);
    expect(stderr).toMatch(reason);
    expect(status).not.toBe(0);
    expect([digestOfFiles(image.paths), journalsIn(image)]).toEqual([before, []]);
  }

  test("with a device missing", async () => {
    const image = await damaged("raid1");
    await expectRefusal(image, /device 2 is missing[^]*forgotten[^]*--degraded/, [image.paths[0]]);
  });

  test("on a seed", async () => {
    const image = await sample("sprout");
    await expectRefusal(image, /is a seed/, [image.paths[0]]);
  });

  test.for([
    [1n << 40n, /incompat bit 40/],
    [Incompat.EXTENT_TREE_V2, /EXTENT_TREE_V2/, { globalRootCount: 1 }],
  ])("with the feature bit %s", async ([bit, reason, evidence]) => {
    const image = await sample("legacy");
    image.editSuperblock({
      incompatFlags: image.pristine.superblock.fields.incompatFlags | bit,
      ...evidence,
    });
    await expectRefusal(image, reason);
  });

  test("when only the items show a vendor's format", async () => {
    const image = await sample("legacy");
    for (const item of image.itemsIn(TreeId.FS, KeyType.INODE_ITEM).slice(0, 8)) {
      image.editItem(item, inodeItem, { flags: 1 << 30 });
    }
    await expectRefusal(image, /Synology/);
  });

  test("with a log that cannot be replayed", async () => {
    const image = await sample("log");
    await expectRefusal(image.zeroBlock(image.pristine.rootPointers.log.address), /zero-log/);
  });

  test.skipIf(!hasSystemCalls())("while another holds the lock", async () => {
    const image = await damaged();
    const lock = new DeviceLock(image.paths[0]);
    await expectRefusal(image, /locked by another program/);
    lock.release();
  });

  test("inside a container that is not raw bytes", async () => {
    const image = await sample("raid1");
    const mapfile = join(image.folder, "rescued.map");
    writeFileSync(mapfile, `0 +\n0 512 -\n512 ${statSync(image.paths[0]).size - 512} +\n`);
    const words = ["--mapfile", mapfile, "--mapfile", mapfile, ...image.paths];
    await expectRefusal(image, /does not write[^]*raw image/, words);
  });

  kernelTest("while the image is mounted or attached, by either name", async () => {
    const image = await sample("legacy");
    const rebuild = (flag, paths) =>
      doctor(["check", "--init-extent-tree", flag, ...paths], { cwd: image.folder });
    const complaint = () => {
      const before = digestOfFiles(image.paths);
      const { stderr } = rebuild("--force", image.paths);
      expect(digestOfFiles(image.paths)).toBe(before);
      return stderr;
    };
    expect(withMount(image.paths, "ro", complaint)).toMatch(/is mounted at/);
    exclusively(() =>
      withLoopDevices(image.paths, (loops) => {
        expect(complaint()).toMatch(/is attached to \/dev\/loop/);
        expect(rebuild("-y", loops).status).toBe(0);
      }),
    );
    expect((await image.open()).superblock.generation).toBe(
      image.pristine.superblock.generation + 1,
    );
  });
});

describe("rescue undo refuses", () => {
  async function repaired() {
    const image = await damaged();
    expect((await run(image, "check --repair -y --undo-file a.undo")).status).toBe(0);
    return image;
  }

  async function expectRefusal(image, reason, journal = "a.undo") {
    const { status, stderr } = await runWithoutWriting(image, `rescue undo -y ${journal}`);
    expect(stderr).toMatch(reason);
    expect(status).not.toBe(0);
  }

  test("a journal that is damaged, cut short, of another version or none at all", async () => {
    const image = await repaired();
    const good = readFileSync(join(image.folder, "a.undo"));
    for (const [bytes, reason] of [
      [good.with(3000, good[3000] ^ 1), /damaged or incomplete/],
      [good.subarray(0, -1), /damaged or incomplete/],
      [good.with(20, 9), /version 9/],
      [Buffer.alloc(0), /not an undo journal/],
    ]) {
      writeFileSync(join(image.folder, "b.undo"), bytes);
      await expectRefusal(image, reason, "b.undo");
    }
  });

  test("the journal of other devices", async () => {
    const { folder } = await repaired();
    await expectRefusal(await sample("basic"), /not among those given/, join(folder, "a.undo"));
  });

  test("a filesystem that was repaired again", async () => {
    const image = await repaired();
    await repair(image.paths, { initExtentTree: true });
    await expectRefusal(image, /has changed since/);
  });

  kernelTest("a filesystem that Linux has written to", async () => {
    const image = await repaired();
    withMount(image.paths, "rw", (top) => writeFileSync(`${top}/new`, "new"));
    await expectRefusal(image, /has changed since/);
  });
});
