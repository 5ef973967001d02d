import { statfsSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { put, Random, writeAt } from "../../images/content.ts";
import { btrfs, commit, makeFilesystem, mounted, remount, run } from "../../images/kernel.ts";
import { describeTree } from "../../images/manifest.ts";
import { reflink } from "../../images/system-calls.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { Volume } from "../../src/volume/volume.ts";
import { mountedDestination } from "../support/destinations.ts";
import { kernelTest, toolTest } from "../support/oracles.ts";
import { causesIn, differencesFrom, restoredFromDisk } from "../support/restoring.ts";
import { devicesAt } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { bytesReadTwice } from "../support/failing-disk.ts";

/** Snapshots of files that change a little: plain, compressed, without checksums, and one that repeats itself. */
function writeHistory(top) {
  const random = new Random("history");
  const live = `${top}/live`;
  btrfs("subvolume", "create", live);
  put(`${live}/image`, random.noise(6 * MIB + 100));
  put(`${live}/unchecked`, "");
  run("chattr", "+C", `${live}/unchecked`);
  writeAt(`${live}/unchecked`, 0, random.noise(300 * KIB));
  put(`${live}/repeats`, random.noise(256 * KIB));
  run("xfs_io", "-c", `reflink ${live}/repeats 0 512k 256k`, `${live}/repeats`);
  reflink(`${live}/image`, `${live}/excerpt`, { from: MIB - 8 * KIB, length: 64 * KIB });
  commit(top);
  remount(top, "compress-force=zstd");
  put(`${live}/text`, random.prose(MIB));
  for (let number = 0; number < 8; number++) {
    btrfs("subvolume", "snapshot", "-r", live, `${top}/snapshot-${number}`);
    writeAt(`${live}/image`, number * 700 * KIB, random.noise(8 * KIB));
  }
  commit(top);
  return describeTree(top);
}

toolTest(["mkfs.xfs"], kernelTest).for([
  ["btrfs", "mkfs.btrfs -q", 12],
  ["xfs", "mkfs.xfs -q", 12],
  ["ext4", "mkfs.ext4 -q", Infinity],
])("snapshots of files that changed are read once onto %s", async ([, mkfs, mostMiB]) => {
  const paths = makeFilesystem(scratchFolder(), { mkfs: "-m single" });
  const manifest = mounted(paths, "", writeHistory);
  const image = { paths, pristine: await Volume.open(devicesAt(paths)) };
  const destination = mountedDestination(mkfs, "320M");
  const used = () => {
    run("sync", "-f", destination);
    const { blocks, bfree, bsize } = statfsSync(destination);
    return (blocks - bfree) * bsize;
  };
  const before = used();
  const { out, report, dataReads } = await restoredFromDisk(image, [], {
    out: join(destination, "out"),
    workers: 1,
  });
  expect(differencesFrom(manifest, out)).toEqual([]);
  expect(Object.values(causesIn(report))).toEqual(Array(9).fill(["no-checksums"]));
  expect(bytesReadTwice(dataReads)).toBe(0);
  expect(used() - before).toBeLessThan(mostMiB * MIB);
});
