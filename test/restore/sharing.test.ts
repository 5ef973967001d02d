/** What snapshots and reflinks share is read once. */
import { statfsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { put, Random, writeAt } from "../../images/content.ts";
import { btrfs, commit, makeFilesystem, mounted, remount, run } from "../../images/kernel.ts";
import { describeTree } from "../../images/manifest.ts";
import { reflink } from "../../images/system-calls.ts";
import { IntervalSet } from "../../src/base/interval-set.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { ExtentCache } from "../../src/restore/sharing/extent-cache.ts";
import { Volume } from "../../src/volume/volume.ts";
import { mountedDestination } from "../support/destinations.ts";
import { failingDisk, mostTries } from "../support/failing-disk.ts";
import { kernelTest, toolTest } from "../support/oracles.ts";
import {
  addressOf,
  causesIn,
  differencesFrom,
  restored,
  restoredFromDisk,
  sectorOf,
} from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

function bytesReadTwice(reads) {
  const total = reads.reduce((sum, [start, end]) => sum + end - start, 0);
  return total - new IntervalSet(reads).total;
}

test.each([true, false])("no data is read twice (snapshots: %s)", async (snapshots) => {
  const { dataReads } = await restoredFromDisk(await sample("basic"), [], { snapshots });
  expect([dataReads.length > 0, bytesReadTwice(dataReads)]).toEqual([true, 0]);
});

test("a later run takes the snapshots' data from what the first restored", async () => {
  const image = await sample("basic");
  const { out } = await restoredFromDisk(image, [], { paths: ["home"] });
  const paths = ["home", "snapshots/monday"];
  const { report, dataReads } = await restoredFromDisk(image, [], { out, paths });
  expect(report).toEqual({});
  const shared = sectorOf(image, "home/alice/file-010.txt");
  expect(mostTries(dataReads, [shared])).toBe(0);
});

test("damage is not lent: each file that shares it is reported", async () => {
  const image = await sample("basic");
  image.writeLogical(addressOf(image, "data/original.bin", 5), Buffer.from("x"));
  const { report } = await restored(await image.open(), { paths: ["data"] });
  const rangeIn = (path) => report[`data/${path}.bin`].findings[0].ranges[0].start / 4096;
  expect(["original", "reflink", "reflink-part"].map(rangeIn)).toEqual([5, 5, 1]);
});

test("nothing is borrowed from a file that the user has changed meanwhile", async () => {
  const image = await sample("basic");
  const out = join(image.folder, "out");
  const onOutcome = ({ path }) => {
    if (path === "data/original.bin") writeAt(join(out, path), 0, Buffer.from("mine"));
  };
  await restored(image.pristine, { out, onOutcome });
  const differences = differencesFrom(sampleManifest("basic"), out);
  expect(differences.filter((line) => !line.startsWith("data/original.bin"))).toEqual([]);
});

test("an archive reads shared data once while its cache has room, and is the same without", async () => {
  const image = await sample("basic");
  const disk = failingDisk(devicesAt(image.paths)[0]);
  const { source } = await restored(await Volume.open([disk.device]), { paths: ["docs"] });
  const { namespace } = source;
  const entryAt = (path) =>
    path
      .split("/")
      .reduce((folder, name) => namespace.lookup(folder, name).value, namespace.root());
  const paths = ["home", "snapshots/monday", "snapshots/writable"].map(
    (top) => `${top}/alice/file-010.txt`,
  );
  const tries = (budgets) => {
    const cache = new ExtentCache(namespace.content, true, budgets);
    disk.reads.length = 0;
    const contents = paths.map((path) =>
      Array.from(cache.pieces(entryAt(path)), ({ bytes }) => Buffer.from(bytes).toString()),
    );
    expect(new Set(contents.map(String)).size).toBe(1);
    return mostTries(disk.reads, [sectorOf(image, paths[0])]);
  };
  expect([undefined, { first: 0, latest: MIB }, { first: 0, latest: KIB }].map(tries)).toEqual([
    1, 1, 3,
  ]);
});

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
