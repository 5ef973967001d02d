import { closeSync, mkdirSync, openSync, statSync, writeSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { put, Random } from "../../images/content.ts";
import { btrfs, commit, makeFilesystem, mounted, run } from "../../images/kernel.ts";
import { contentHash, describeTree } from "../../images/manifest.ts";
import { Task } from "../../src/base/task.ts";
import { open } from "../../src/index.ts";
import { keysOf, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { Judge } from "../../src/salvage/trees/judge.ts";
import { Volume } from "../../src/volume/volume.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { kernelTest } from "../support/oracles.ts";
import { causesIn, differencesFrom, restored } from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

test("a deleted folder and subvolume come back in their places, verified, beside the rest", async () => {
  const { out, report } = await restored((await sample("basic")).pristine, { deleted: true });
  const gone = sampleManifest("basic", "deleted");
  const differences = differencesFrom({ ...sampleManifest("basic"), ...gone }, out);
  // A folder's time is that of the last leaf that has it, and emptying it may have come before.
  const wrong = differences.filter((line) => !/^gone[^.]*: mtime/.test(line));
  expect(wrong).toEqual([]);
  for (const path of Object.keys(gone)) expect(causesIn(report)[path], path).toEqual(["deleted"]);
});

test("--deleted combines with --path and -D", async () => {
  const { paths } = await sample("basic");
  const { status, stdout } = await doctorInProcess([
    "restore",
    "--deleted",
    "-D",
    "--path",
    "gone/deep",
    ...paths,
  ]);
  expect(status).toBe(0);
  expect(stdout).toMatch(/40,000 {2}gone\/deep\/large.bin {2}\(it had been deleted\)/);
  expect(stdout).toContain("1 file of");
});

kernelTest("a live file keeps its name, and reused space is never taken for the old", async () => {
  const random = new Random("reuse");
  const [old, small] = [random.noise(100_000), random.noise(500)];
  const devices = makeFilesystem(scratchFolder(), { mkfs: "-m single" });
  mounted(devices, "ssd,nossd_spread", (top) => {
    put(`${top}/old.bin`, old);
    put(`${top}/note`, small);
    put(`${top}/last`, "Keeps the inode numbers from being given out again.");
    commit(top);
    run("rm", join(top, "old.bin"), join(top, "note"));
    commit(top);
    put(`${top}/note`, "newer");
    // Fills the block group, and so the freed space.
    put(`${top}/filler`, random.noise(8 << 20));
    for (let number = 0; number < 30; number++) put(`${top}/small/${number}`, random.noise(4096));
  });
  const { out, report } = await restored(await Volume.open(devicesAt(devices)), { deleted: true });
  const tree = describeTree(out);
  expect(tree.note.size).toBe(5);
  expect(tree["note~deleted-258"].hash).toBe(contentHash(small));
  expect(tree["old.bin"].hash).not.toBe(contentHash(old));
  expect(report["old.bin"].status).toBe("damaged");
  expect(causesIn(report)["old.bin"]).toContain("space-reused");
});

kernelTest("a file that a balance had moved is not taken for its own successor", async () => {
  const content = new Random("moved").noise(100_000);
  const devices = makeFilesystem(scratchFolder(), { mkfs: "-m single" });
  mounted(devices, "", (top) => {
    put(`${top}/moved.bin`, content);
    commit(top);
    btrfs("balance", "start", "-d", top);
    commit(top);
    run("rm", join(top, "moved.bin"));
  });
  const { out, report } = await restored(await Volume.open(devicesAt(devices)), { deleted: true });
  expect(describeTree(out)["moved.bin"].hash).toBe(contentHash(content));
  expect(causesIn(report)["moved.bin"]).toEqual(["deleted"]);
});

test("--only-deleted leaves the live files out, and ls, cat and the library reach the rest", async () => {
  const { paths, folder } = await sample("basic");
  const out = join(folder, "out");
  expect((await doctorInProcess(["restore", "--only-deleted", ...paths, out])).status).toBe(0);
  const filesOf = (tree) => Object.keys(tree).filter((path) => tree[path].type === "file");
  const gone = sampleManifest("basic", "deleted");
  expect(filesOf(describeTree(out))).toEqual(expect.arrayContaining(filesOf(gone)));
  expect(filesOf(describeTree(out)).filter((path) => path in sampleManifest("basic"))).toEqual([]);

  expect((await doctorInProcess(["ls", "--deleted", ...paths, "/gone/deep"])).stdout).toBe(
    "large.bin\n",
  );
  expect((await doctorInProcess(["cat", ...paths, "/gone/deep/large.bin"])).status).toBe(2);
  expect(
    (await doctorInProcess(["cat", "--deleted", ...paths, "/gone/deep/large.bin"])).status,
  ).toBe(0);
  const filesystem = await open(paths, { deleted: true });
  expect((await filesystem.stat("gone/deep/large.bin")).size).toBe(40_000);
  filesystem.close();
});

kernelTest(
  "a path finds deleted files whose directory was made anew, or has lost its inode",
  async () => {
    const devices = makeFilesystem(scratchFolder(), { mkfs: "-m single -n 4096" });
    const names = Array.from({ length: 40 }, (_, number) => `docs/inner/${number}`);
    let inner;
    mounted(devices, "", (top) => {
      mkdirSync(`${top}/docs`);
      for (let number = 0; number < 20; number++) put(`${top}/before/${number}`, "x".repeat(900));
      mkdirSync(`${top}/docs/inner`);
      inner = statSync(`${top}/docs/inner`).ino;
      for (let number = 0; number < 20; number++) put(`${top}/after/${number}`, "x".repeat(900));
      for (const name of names) put(`${top}/${name}`, name);
      commit(top);
      run("rm", "-r", join(top, "docs"));
      put(`${top}/docs/new`, "new");
    });
    const task = new Task();
    const { evidence, chunks } = await openVolume(devicesAt(devices), {}, task);
    const descriptor = openSync(devices[0], "r+");
    for (const leaf of evidence
      .catalog()
      .overlapping(TreeId.FS, 0, [keysOf(inner, KeyType.INODE_ITEM, KeyType.INODE_REF)])) {
      if (new Judge(evidence).isDead(leaf)) {
        writeSync(
          descriptor,
          Buffer.alloc(4096),
          0,
          4096,
          chunks.find(leaf.address).locate(leaf.address, 0).offset,
        );
      }
    }
    closeSync(descriptor);

    const volume = await openVolume(devicesAt(devices), {}, task);
    const { out, report } = await restored(volume, { deleted: true, paths: ["docs"] });
    expect(causesIn(report)["docs/inner"]).toContain("inode-lost");
    expect(Object.keys(describeTree(out))).toEqual(expect.arrayContaining(["docs/new", ...names]));
  },
);
