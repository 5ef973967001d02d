import { readdirSync, readFileSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { put, Random } from "../../images/content.ts";
import { makeFilesystem, mounted } from "../../images/kernel.ts";
import { GIB, KIB, MIB } from "../../src/base/numbers.ts";
import { Volume } from "../../src/volume/volume.ts";
import { mountedDestination } from "../support/destinations.ts";
import { kernelTest, toolTest } from "../support/oracles.ts";
import { readReport, restored, restoredFromDisk, sectorOf } from "../support/restoring.ts";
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
