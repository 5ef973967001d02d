import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { put, Random } from "../../images/content.ts";
import { btrfs, commit, makeFilesystem, mounted, run } from "../../images/kernel.ts";
import { contentHash, describeTree } from "../../images/manifest.ts";
import { Volume } from "../../src/volume/volume.ts";
import { doctor } from "../support/cli.ts";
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
  const { status, stdout } = doctor([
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
