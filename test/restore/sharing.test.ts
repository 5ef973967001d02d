/** What snapshots and reflinks share is read once. */
import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { writeAt } from "../../images/content.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { ExtentCache } from "../../src/restore/sharing/extent-cache.ts";
import { Volume } from "../../src/volume/volume.ts";
import { bytesReadTwice, failingDisk, mostTries } from "../support/failing-disk.ts";
import {
  addressOf,
  differencesFrom,
  restored,
  restoredFromDisk,
  sectorOf,
} from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";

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
