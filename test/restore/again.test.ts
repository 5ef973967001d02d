/** Several runs into one folder, from a disk that gets worse or better. */
import {
  chmodSync,
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { Random, writeAt } from "../../images/content.ts";
import { mounted } from "../../images/kernel.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { RestoreStopped } from "../../src/restore/destination.ts";
import { mostTries } from "../support/failing-disk.ts";
import { kernelTest } from "../support/oracles.ts";
import {
  addressOf,
  causesIn,
  differencesFrom,
  keepingTimes,
  readReport,
  restored,
  restoredFromDisk,
  sectorOf,
} from "../support/restoring.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const PHOTO = "data/photo.bin";
const BOOK = "zstd/book.txt";
const REPORT = "btrfs-doctor-report.jsonl";
const JOURNAL = ".btrfs-doctor-unfinished";
const SECTOR = 4096;
const photo = Buffer.from(new Random("photo.bin").pattern(200_000));

function rangesIn(record) {
  return record.findings.flatMap(({ ranges }) =>
    ranges.map(({ start, end }) => [start / SECTOR, end / SECTOR]),
  );
}

/** A sample, and a function that restores it to the same folder each time, with these sectors failing. */
async function setUp(name, common = {}) {
  const image = await sample(name);
  const out = join(image.folder, "out");
  const restore = (bad = [], options = {}) =>
    restoredFromDisk(
      image,
      bad.map(([path, sector]) => sectorOf(image, path, sector)),
      { out, report: undefined, ...common, ...options },
    );
  const holdsPhoto = () => readFileSync(join(out, PHOTO)).equals(photo);
  return { image, out, restore, holdsPhoto };
}

test.each([false, true])("the best of each range stays (overwrite: %s)", async (overwrite) => {
  const { out, restore } = await setUp("legacy", { overwrite });
  await restore([
    [PHOTO, 3],
    [PHOTO, 9],
  ]);
  const second = await restore([
    [PHOTO, 9],
    [PHOTO, 20],
    ["many/file-000.txt", 0],
  ]);
  expect(Object.keys(second.report)).toEqual([PHOTO]);
  expect(rangesIn(second.report[PHOTO])).toEqual([[9, 10]]);
  expect(readReport(join(out, REPORT))).toEqual(JSON.parse(JSON.stringify([second.report[PHOTO]])));

  const third = await restore([[PHOTO, 3]]);
  expect([third.report, third.dataRead]).toEqual([{}, SECTOR]);
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

test("a finished restore has no journal, and still does not give way to a worse one", async () => {
  const { out, restore } = await setUp("basic", { snapshots: false });
  await restore();
  expect(readdirSync(out).filter((name) => name.includes("doctor"))).toEqual([]);
  const { report } = await restore(
    [
      [PHOTO, 3],
      [BOOK, 0],
    ],
    { overwrite: true },
  );
  expect(causesIn(report)).toEqual({
    [BOOK]: ["earlier-copy"],
    "data/nodatacow.bin": ["no-checksums"],
  });
  await restore();
  const differences = differencesFrom(sampleManifest("basic"), out);
  expect(differences.filter((line) => !line.startsWith("snapshots"))).toEqual([]);
});

test("all names of a file are mended together, also a compressed or read-only one", async () => {
  const { out, restore } = await setUp("basic");
  const first = await restore([
    ["links/one", 0],
    [BOOK, 0],
  ]);
  const names = ["data/three", "links/one", "links/two"];
  expect(Object.keys(first.report)).toEqual(expect.arrayContaining([...names, BOOK]));
  for (const name of names) expect(rangesIn(first.report[name])).toEqual([[0, 1]]);
  chmodSync(join(out, BOOK), 0o400);
  const { report } = await restore();
  expect(Object.keys(report)).toEqual(["data/nodatacow.bin"]);
  expect(differencesFrom(sampleManifest("basic"), out)).toEqual([]);
});

test("a run with another selection tells of what the first left damaged, until that is deleted", async () => {
  const { out, restore } = await setUp("legacy");
  await restore([[PHOTO, 3]], { paths: ["data"] });
  for (const paths of [["docs"], ["many"]]) {
    expect(causesIn((await restore([], { paths })).report)).toEqual({ [PHOTO]: ["unreadable"] });
    expect(readReport(join(out, REPORT))).toMatchObject([{ path: PHOTO }]);
  }
  rmSync(join(out, PHOTO));
  expect((await restore([], { paths: ["docs"] })).report).toEqual({});
  expect(readdirSync(out).sort()).toEqual(["data", "docs", "many"]);
});

test("a copy that the user has edited stays, and one that was deleted comes back", async () => {
  const { out, restore, holdsPhoto } = await setUp("legacy");
  await restore([[PHOTO, 3]]);
  writeAt(join(out, PHOTO), 0, Buffer.from("mine"));
  rmSync(join(out, "docs/a.txt"));
  for (let round = 0; round < 2; round++) {
    expect(causesIn((await restore()).report)).toEqual({ [PHOTO]: ["exists", "not-replaced"] });
  }
  expect(existsSync(join(out, "docs/a.txt"))).toBe(true);
  expect((await restore([[PHOTO, 3]], { overwrite: true })).report[PHOTO].status).toBe("kept");
  expect(readFileSync(join(out, PHOTO), "latin1").slice(0, 4)).toBe("mine");
  await restore([], { overwrite: true });
  expect(holdsPhoto()).toBe(true);
});

test("an edit that keeps the time is not undone, and not taken for the source's file", async () => {
  const { out, restore, holdsPhoto } = await setUp("legacy");
  await restore();
  keepingTimes(join(out, PHOTO), (file) => writeAt(file, 150_000, Buffer.from("mine")));
  for (const bad of [[[PHOTO, Math.floor(150_000 / SECTOR)]], []]) {
    expect(causesIn((await restore(bad)).report)).toEqual({ [PHOTO]: ["exists", "not-replaced"] });
  }
  expect(holdsPhoto()).toBe(false);
});

test("an edit of a damaged copy that keeps the time is not undone either", async () => {
  const { out, restore } = await setUp("legacy");
  await restore([[PHOTO, 3]]);
  await setTimeout(20);
  keepingTimes(join(out, PHOTO), (file) => writeAt(file, 0, Buffer.from("mine")));
  expect(causesIn((await restore()).report)[PHOTO]).toContain("not-replaced");
  expect(readFileSync(join(out, PHOTO), "latin1").slice(0, 4)).toBe("mine");
});

test("edits after a run that was killed are not taken for what a power cut leaves", async () => {
  const { out, restore } = await setUp("legacy");
  await restore([[PHOTO, 0]]);
  const lines = readFileSync(join(out, JOURNAL), "utf8").split("\n");
  writeFileSync(join(out, JOURNAL), lines.filter((line) => !line.includes('"ended"')).join("\n"));
  writeAt(join(out, PHOTO), 0, Buffer.from("mine"));
  writeFileSync(join(out, "docs/a.txt"), "mine");
  await restore();
  for (const path of [PHOTO, "docs/a.txt"]) {
    expect(readFileSync(join(out, path), "latin1").slice(0, 4)).toBe("mine");
  }
});

test("a file of the right size and other content is never kept in silence", async () => {
  const { out, restore } = await setUp("legacy");
  await restore();
  writeAt(join(out, PHOTO), 0, Buffer.alloc(SECTOR));
  expect(causesIn((await restore()).report)).toEqual({ [PHOTO]: ["exists", "not-replaced"] });
});

test("a top folder that a run left read-only is known for ours by the next", async () => {
  const { image, out, restore } = await setUp("legacy");
  image.editInode("", { mode: 0o40555 });
  await restore();
  const { mtimeMs } = statSync(out);
  await restore();
  expect(statSync(out)).toMatchObject({ mode: 0o40555, mtimeMs });
  chmodSync(out, 0o755);
});

test("a report does without its journal", async () => {
  const { image, out, restore, holdsPhoto } = await setUp("legacy");
  image.writeLogical(addressOf(image, PHOTO, 2), Buffer.from("wrong"));
  await restore();
  rmSync(join(out, JOURNAL));
  const { report, reportPath } = await restore([], { paths: ["docs"] });
  expect([causesIn(report), reportPath]).toEqual([
    { [PHOTO]: ["checksum-mismatch"] },
    join(out, REPORT),
  ]);
  image.writeLogical(addressOf(image, PHOTO), photo);
  expect([(await restore()).report, holdsPhoto()]).toEqual([{}, true]);
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

test("a named report follows a folder that was moved", async () => {
  const { image, out, restore } = await setUp("legacy");
  const [report, moved] = [join(image.folder, "named.jsonl"), join(image.folder, "moved")];
  image.writeLogical(addressOf(image, PHOTO, 2), Buffer.from("wrong"));
  await restore([], { report });
  renameSync(out, moved);
  image.writeLogical(addressOf(image, PHOTO), photo);
  expect((await restore([], { report, out: moved })).report).toEqual({});
  expect(differencesFrom(sampleManifest("legacy"), moved)).toEqual([]);
});

test("a folder that was copied without its times has its gaps filled", async () => {
  const { image, out, restore } = await setUp("legacy", { paths: [PHOTO] });
  const copied = join(image.folder, "copied");
  await restore([[PHOTO, 3]]);
  cpSync(out, copied, { recursive: true });
  expect((await restore([], { out: copied })).report).toEqual({});
  expect(readFileSync(join(copied, PHOTO)).equals(photo)).toBe(true);
});

test("wrong bytes are mended also after a chmod, which the journal cannot vouch past", async () => {
  const { image, out, restore, holdsPhoto } = await setUp("legacy");
  image.writeLogical(addressOf(image, PHOTO, 2), Buffer.from("wrong"));
  await restore();
  await setTimeout(20);
  chmodSync(join(out, PHOTO), 0o600);
  expect(causesIn((await restore([[PHOTO, 2]])).report)).toEqual({
    [PHOTO]: ["checksum-mismatch"],
  });
  image.writeLogical(addressOf(image, PHOTO), photo);
  expect([(await restore()).report, holdsPhoto()]).toEqual([{}, true]);
});

test("another filesystem takes no file of the first, and does not hide its damage", async () => {
  const { out, restore } = await setUp("legacy");
  await restore([[PHOTO, 3]]);
  const { report } = await restored((await sample("mixed")).pristine, { out, report: undefined });
  expect(causesIn(report)[PHOTO]).toEqual(["unreadable", "exists", "not-replaced"]);
  expect((await restore()).report[PHOTO]).toBeUndefined();
});

test("a file whose inode is lost gives way to the proven one, and never the other way", async () => {
  const { image, out, restore, holdsPhoto } = await setUp("legacy");
  image.removeItem(image.itemsOf(PHOTO, KeyType.INODE_ITEM)[0]);
  expect(causesIn((await restore()).report)[PHOTO]).toContain("inode-lost");
  const sound = await sample("legacy");
  const flaw = [sectorOf(sound, "many/file-000.txt")];
  rmSync(join(out, "many/file-000.txt"));
  const second = await restoredFromDisk(sound, flaw, { out, report: undefined });
  expect([second.report[PHOTO], holdsPhoto()]).toEqual([undefined, true]);

  const before = statSync(join(out, PHOTO));
  expect((await restore([], { overwrite: true })).report).toEqual({});
  expect(statSync(join(out, PHOTO)).ctimeMs).toBe(before.ctimeMs);
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

test("a finished copy is not stretched to a size that is in doubt", async () => {
  const { image, out, restore, holdsPhoto } = await setUp("basic", { paths: [PHOTO] });
  await restore();
  image.editInode(PHOTO, { size: 200_000 + 2 ** 20 });
  const doubt = { kind: "guess", reason: "it is a guess" };
  const { report } = await restored((await image.open()).with({ doubt }), {
    out,
    overwrite: true,
    paths: [PHOTO],
  });
  expect([report[PHOTO].status, holdsPhoto()]).toEqual(["kept", true]);
});

test("names that were restored apart are said to be, and linked with overwrite", async () => {
  const { out, restore } = await setUp("basic");
  await restore([], { paths: ["links/two"] });
  const paths = ["links/one", "links/two"];
  const losses = [];
  await restore([], { paths, onOutcome: (outcome) => losses.push(...outcome.losses) });
  expect(losses).toContain("hard-link");
  await restore([], { paths, overwrite: true });
  expect(statSync(join(out, "links/two")).nlink).toBe(2);
});

test("a lost extent, and a doubt about all files, go when the metadata is whole again", async () => {
  const { image, out, restore } = await setUp("legacy");
  const doubt = { kind: "older-generation", reason: "it is old", asOf: 3 };
  await restored(image.pristine.with({ doubt }), { out, report: undefined });
  expect(readReport(join(out, REPORT)).length).toBeGreaterThan(30);
  image.removeItem(image.itemsOf(PHOTO, KeyType.EXTENT_DATA)[0]);
  await restore();
  const { report, dataRead } = await restoredFromDisk(await sample("legacy"), [], {
    out,
    report: undefined,
  });
  expect(report).toEqual({});
  expect(dataRead).toBeLessThanOrEqual(SECTOR);
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

test("a doubt goes with the last gap also from a copy that had to be checked", async () => {
  const { image, out, restore, holdsPhoto } = await setUp("legacy", { paths: [PHOTO] });
  const doubt = { kind: "older-generation", reason: "it is old", asOf: 3 };
  image.writeLogical(addressOf(image, PHOTO, 2), Buffer.from("wrong"));
  await restored((await image.open()).with({ doubt }), { out, report: undefined, paths: [PHOTO] });
  rmSync(join(out, JOURNAL));
  image.writeLogical(addressOf(image, PHOTO), photo);
  expect([(await restore()).report, holdsPhoto()]).toEqual([{}, true]);
});

test("a file leaves lost+found once it is back under its name", async () => {
  const { image, out, restore } = await setUp("legacy");
  const { inode } = image.inodeOf(PHOTO);
  const entries = [KeyType.DIR_ITEM, KeyType.DIR_INDEX]
    .flatMap((type) => image.itemsOf("data", type))
    .filter((item) => Buffer.from(item.data()).includes("photo.bin"));
  for (const item of [...entries, ...image.itemsOf(PHOTO, KeyType.INODE_REF)]) {
    image.removeItem(item);
  }
  expect(Object.keys((await restore()).report)).toContain(`lost+found/inode-${inode}`);
  const { report } = await restored(image.pristine, { out, report: undefined });
  expect([report, readdirSync(join(out, "lost+found"))]).toEqual([{}, []]);
});

test("a report may be named in the first run, the second, or both", async () => {
  const { image, out, restore } = await setUp("legacy");
  const report = join(image.folder, "named.jsonl");
  const ownFiles = () => readdirSync(out).filter((name) => name.includes("doctor"));
  const bad = [[PHOTO, 3]];
  await restore(bad);
  for (const paths of [["docs"], []]) {
    expect((await restore(bad, { report, paths })).dataRead).toBeLessThanOrEqual(SECTOR);
    expect([readReport(report), ownFiles()]).toMatchObject([[{ path: PHOTO }], []]);
  }
  expect(readdirSync(image.folder).filter((name) => name.startsWith("named"))).toEqual([
    "named.jsonl",
    "named.jsonl.journal",
  ]);
  expect(causesIn((await restore(bad)).report)).toEqual({ [PHOTO]: ["unreadable"] });
  await restore([], { report });
  expect([readReport(report), existsSync(`${report}.journal`)]).toEqual([[], false]);
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

test("the report in the destination may be named in a later run", async () => {
  const { out, restore } = await setUp("legacy");
  for (const report of [undefined, join(out, REPORT), undefined]) {
    await restore([[PHOTO, 3]], { report });
    expect(readReport(join(out, REPORT))).toMatchObject([{ path: PHOTO }]);
    expect(readdirSync(out).filter((name) => name.includes("doctor"))).toEqual([JOURNAL, REPORT]);
  }
});

test("the journal beside a report is not taken for that of another folder", async () => {
  const { image, restore } = await setUp("legacy");
  const report = join(image.folder, "named.jsonl");
  await restore([[PHOTO, 3]], { report });
  const onResume = vi.fn();
  await restore([], { report, out: scratchFolder(), onResume });
  expect(onResume).not.toHaveBeenCalled();
});

test("the report takes no name that another file has", async () => {
  const out = scratchFolder();
  const { restore } = await setUp("legacy", { out });
  writeFileSync(join(out, REPORT), "mine");
  for (let round = 0; round < 2; round++) {
    expect((await restore([[PHOTO, 3]])).reportPath).toBe(join(out, "btrfs-doctor-report-2.jsonl"));
  }
  expect(readFileSync(join(out, REPORT), "utf8")).toBe("mine");
});

kernelTest("the report gives way to a restored file of its name", async () => {
  const { image, out, restore } = await setUp("legacy");
  await restore([[PHOTO, 3]]);
  mounted(image.paths, "", (top) => writeFileSync(join(top, REPORT), "restored"));
  const { reportPath } = await restore([[PHOTO, 3]]);
  expect(readFileSync(join(out, REPORT), "utf8")).toBe("restored");
  expect(readReport(reportPath)).toMatchObject([{ path: PHOTO }]);
});

test("what lies near a read error waits until all that reads easily is done", async () => {
  const { image, out, restore } = await setUp("basic");
  const { paths, report, disk } = await restore([
    [PHOTO, 3],
    [PHOTO, 4],
  ]);
  expect(paths.indexOf(PHOTO)).toBeGreaterThan(paths.indexOf("snapshots"));
  expect(report[PHOTO].findings).toMatchObject([{ message: "no copy can be read" }]);
  expect(rangesIn(report[PHOTO])).toEqual([[3, 5]]);
  expect(mostTries(disk.failures, [sectorOf(image, PHOTO, 3)])).toBeLessThanOrEqual(2);
  const differences = differencesFrom(sampleManifest("basic"), out);
  expect(differences.filter((line) => !line.includes("doctor"))).toEqual([
    expect.stringContaining(PHOTO),
  ]);
});

test("a run that stops before its last pass says what it put off", async () => {
  const { out, restore, holdsPhoto } = await setUp("legacy");
  const onOutcome = ({ path }) => {
    if (path === "home") throw new RestoreStopped("interrupted");
  };
  await expect(restore([[PHOTO, 3]], { onOutcome })).rejects.toThrow("interrupted");
  expect(readReport(join(out, REPORT))).toContainEqual(
    expect.objectContaining({ path: PHOTO, status: "damaged" }),
  );
  expect([(await restore()).report, holdsPhoto()]).toEqual([{}, true]);
});
