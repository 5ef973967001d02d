/** Whatever disk is at hand: small, without holes, or with a limit on the size of a file. */
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { run } from "../../images/kernel.ts";
import { launcher } from "../support/cli.ts";
import { mountedDestination } from "../support/destinations.ts";
import { kernelTest } from "../support/oracles.ts";
import { differencesFrom, readReport, restored } from "../support/restoring.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const PHOTO = "data/photo.bin";

test("a file beyond the largest size, as on FAT, is cut and named, and made whole where it fits", async () => {
  const image = await sample("legacy");
  const out = join(image.folder, "out");
  const words = [launcher, "restore", "--path", PHOTO, "--path", "many", ...image.paths, out];
  const limited = () =>
    spawnSync("bash", ["-c", 'ulimit -f 64; exec "$@"', "-", process.execPath, ...words]);
  for (let round = 0; round < 2; round++) {
    expect(limited().status).toBe(1);
    expect(readReport(join(out, "btrfs-doctor-report.jsonl"))).toMatchObject([
      {
        path: PHOTO,
        findings: [{ cause: "cut-short", ranges: [{ start: "65536", end: "200000" }] }],
      },
    ]);
  }
  expect(readdirSync(join(out, "many"))).toHaveLength(30);
  expect((await restored(image.pristine, { out, report: undefined })).report).toEqual({});
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

kernelTest("a destination in memory is warned of", async () => {
  const out = scratchFolder();
  run("mount", "-t", "tmpfs", "tmpfs", out);
  try {
    const onWarning = vi.fn();
    await restored((await sample("legacy")).pristine, { out, onWarning });
    expect(onWarning).toHaveBeenCalledWith(expect.stringContaining("held in memory only"));
  } finally {
    run("umount", out);
  }
});

kernelTest("all that a run has written is on the disk when it ends", async () => {
  const point = mountedDestination("mkfs.ext4 -q", "32M");
  await restored((await sample("legacy")).pristine, { out: join(point, "out") });
  // What the device holds now is what a power cut would leave.
  const copy = join(scratchFolder(), "copy");
  run("cp", "--sparse=always", join(point, "../image"), copy);
  const after = scratchFolder();
  run("mount", "-o", "loop", copy, after);
  try {
    expect(differencesFrom(sampleManifest("legacy"), join(after, "out"))).toEqual([]);
  } finally {
    run("umount", after);
  }
});
