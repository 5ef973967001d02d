/** Whatever disk is at hand: small, without holes, or with a limit on the size of a file. */
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { put, Random } from "../../images/content.ts";
import { makeFilesystem, mounted, run } from "../../images/kernel.ts";
import { GIB, KIB, MIB } from "../../src/base/numbers.ts";
import { Volume } from "../../src/volume/volume.ts";
import { launcher } from "../support/cli.ts";
import { mountedDestination } from "../support/destinations.ts";
import { kernelTest, toolTest } from "../support/oracles.ts";
import {
  differencesFrom,
  readReport,
  restored,
  restoredFromDisk,
  sectorOf,
} from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const PHOTO = "data/photo.bin";
const EXFAT = ["exFAT", "mkfs.exfat", "mount.exfat-fuse"];
const NTFS = ["NTFS", "mkfs.ntfs -Q -q", "ntfs-3g"];
const fuseTest = toolTest(["mkfs.exfat", "mount.exfat-fuse", "mkfs.ntfs", "ntfs-3g"], kernelTest);

fuseTest.for([EXFAT, NTFS])(
  "what cannot fit on %s is named, and the rest go on",
  async ([name, mkfs, mount]) => {
    const paths = makeFilesystem(scratchFolder(), { mkfs: "-m single" });
    const small = new Random("small").noise(200 * KIB);
    mounted(paths, "", (top) => {
      put(`${top}/sparse`, "start");
      truncateSync(`${top}/sparse`, 500 * GIB);
      put(`${top}/large`, Buffer.alloc(20 * MIB, "large"));
      for (const each of ["a", "b"]) put(`${top}/${each}`, small);
    });
    const out = mountedDestination(mkfs, "12M", mount);
    const volume = await Volume.open(devicesAt(paths));
    for (let round = 0; round < 2; round++) {
      const { report, reportPath } = await restored(volume, { out, report: undefined });
      const lost = readReport(reportPath).filter(({ status }) => status === "lost");
      expect(lost.map(({ path }) => path)).toEqual(
        name === "exFAT" ? ["sparse", "large"] : ["large"],
      );
      expect(
        Object.values(report)
          .map(({ findings }) => findings[0].message)
          .join(),
      ).toMatch(name === "exFAT" ? /needs 500.* GiB, since holes take room/ : /no room/);
    }
    for (const each of ["a", "b"]) expect(readFileSync(join(out, each)).equals(small)).toBe(true);
    expect(readdirSync(out).join()).not.toMatch(/partial|large/);
  },
);

fuseTest.for([EXFAT, NTFS])(
  "a second run onto %s mends what the first could not read",
  async ([, mkfs, mount]) => {
    const image = await sample("basic");
    const out = mountedDestination(mkfs, "40M", mount);
    const options = {
      out,
      report: undefined,
      paths: [PHOTO, "links/one", "links/two", "links/relative", "odd", "zstd"],
    };
    const bad = [sectorOf(image, PHOTO, 3), sectorOf(image, "links/one")];
    await restoredFromDisk(image, bad, options);
    const { report, dataRead } = await restoredFromDisk(
      image,
      [sectorOf(image, PHOTO, 9)],
      options,
    );
    expect(Object.values(report).filter(({ status }) => status !== "intact")).toEqual([]);
    expect(dataRead).toBeLessThanOrEqual(3 * 4096);
    const { out: sound } = await restored(image.pristine, { paths: options.paths });
    for (const path of [PHOTO, "links/one", "links/two"]) {
      expect(readFileSync(join(out, path)).equals(readFileSync(join(sound, path)))).toBe(true);
    }
    expect(readdirSync(out).join()).not.toContain("doctor");
  },
);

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
