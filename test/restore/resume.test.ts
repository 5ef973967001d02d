import {
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { Random, writeAt } from "../../images/content.ts";
import { makeFilesystem, mounted, run } from "../../images/kernel.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { RestoreStopped } from "../../src/restore/destination.ts";
import { Flusher } from "../../src/restore/folder/records/flusher.ts";
import { JOURNAL_NAME } from "../../src/restore/folder/temporary-file.ts";
import { Volume } from "../../src/volume/volume.ts";
import { doctor } from "../support/cli.ts";
import { failingDisk } from "../support/failing-disk.ts";
import { kernelTest } from "../support/oracles.ts";
import {
  causesIn,
  differencesFrom,
  keepingTimes,
  readReport,
  restored,
} from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const PHOTO = "data/photo.bin";

/** Restores up to and including one file. */
async function interrupted(volume, last) {
  const out = join(scratchFolder(), "out");
  const onOutcome = ({ path }) => {
    if (path === last) throw new RestoreStopped("interrupted");
  };
  await expect(restored(volume, { out, onOutcome })).rejects.toThrow("interrupted");
  return out;
}

test("a second run goes on where the first stopped, and leaves its files alone", async () => {
  const { pristine } = await sample("basic");
  const out = await interrupted(pristine, "links/one");
  expect(readdirSync(out, { recursive: true }).join()).not.toContain("partial");
  const before = statSync(join(out, PHOTO));
  // As a run leaves it that is killed.
  writeFileSync(join(out, "links/.btrfs-doctor-partial-7"), "half");

  const { report } = await restored(pristine, { out });
  expect(differencesFrom(sampleManifest("basic"), out)).toEqual([]);
  expect(causesIn(report)).toEqual({ "data/nodatacow.bin": ["no-checksums"] });
  expect(statSync(join(out, PHOTO)).ctimeMs).toBe(before.ctimeMs);
});

/** Restores until one file is done, and leaves what a killed run does: a journal that vouches for nothing. */
async function cutOff(volume, last) {
  const out = await interrupted(volume, last);
  const journal = join(out, JOURNAL_NAME);
  writeFileSync(journal, readFileSync(journal, "utf8").split('{"sealed"')[0]);
  return out;
}

test("what a power cut left empty, short or full of zeros is made whole", async () => {
  const { pristine } = await sample("basic");
  const out = await cutOff(pristine, "meta/old");
  truncateSync(join(out, "docs/a.txt"), 0);
  truncateSync(join(out, "links/one"), 0);
  truncateSync(join(out, "data/sparse.bin"), 70_000);
  truncateSync(join(out, "zlib/book.txt"), 5000);
  for (const path of [PHOTO, "zstd/book.txt", "data/nodatacow.bin"]) {
    keepingTimes(join(out, path), (file) => writeAt(file, 8192, new Uint8Array(8192)));
  }
  keepingTimes(join(out, "data/original.bin"), (file) => writeAt(file, 0, Buffer.from("stale")));
  const { report } = await restored(pristine, { out });
  expect(differencesFrom(sampleManifest("basic"), out)).toEqual([]);
  expect(causesIn(report)).toEqual({ "data/nodatacow.bin": ["no-checksums"] });
});

test("after a cut, a file that the user has edited stays, and is named", async () => {
  const { pristine } = await sample("legacy");
  const out = await cutOff(pristine, PHOTO);
  writeAt(join(out, PHOTO), 9000, Buffer.from("mine"));
  writeAt(join(out, PHOTO), 0, new Uint8Array(4096));
  const before = readFileSync(join(out, PHOTO));
  const { report } = await restored(pristine, { out });
  expect(causesIn(report)).toEqual({ [PHOTO]: ["exists", "not-replaced"] });
  expect(readFileSync(join(out, PHOTO)).equals(before)).toBe(true);
});

test("a cut is remembered until a run has looked at all that it may have hit", async () => {
  const { pristine } = await sample("legacy");
  const out = await cutOff(pristine, PHOTO);
  truncateSync(join(out, PHOTO), 0);
  const onWarning = vi.fn();
  await restored(pristine, { out, paths: ["docs"], onWarning });
  expect(onWarning).toHaveBeenCalledWith(expect.stringContaining("was cut off"));
  await restored(pristine, { out });
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

test("a journal of version 1 is taken for a run that was cut off", async () => {
  const { pristine } = await sample("legacy");
  const out = await interrupted(pristine, PHOTO);
  const header = { version: 1, source: "any", startedMs: statSync(out).birthtimeMs, madeTop: true };
  const note = '5 258 {"findings":[],"losses":["times"]}';
  writeFileSync(join(out, JOURNAL_NAME), `${JSON.stringify(header)}\n${note}\n`);
  truncateSync(join(out, PHOTO), 0);
  const onResume = vi.fn();
  expect((await restored(pristine, { out, onResume })).report).toEqual({});
  expect(onResume).toHaveBeenCalledWith(true);
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

test("the journal vouches for a batch only once the flush that follows it is over", async () => {
  const { pristine } = await sample("legacy");
  const out = join(scratchFolder(), "out");
  const kinds = () =>
    readReport(join(out, JOURNAL_NAME))
      .map((line) => (Array.isArray(line) ? "file" : Object.keys(line)[0]))
      .filter((kind, index, all) => kind !== all[index - 1]);
  const atFlush = [];
  const flush = vi.spyOn(Flusher.prototype, "flush").mockImplementation(async () => {
    atFlush.push(kinds());
  });
  onTestFinished(() => flush.mockRestore());
  const now = performance.now.bind(performance);
  const onOutcome = ({ path }) => {
    if (path !== "docs/a.txt") return;
    const clock = vi.spyOn(performance, "now").mockImplementation(() => now() + 60_000);
    onTestFinished(() => clock.mockRestore());
  };
  await restored(pristine, { out, onOutcome });
  expect(atFlush).toEqual([
    ["version", "file", "sealed"],
    ["version", "file", "sealed", "file", "flushedMs", "sealed"],
  ]);
});

test("a flush that fails ends the run, and vouches for nothing", async () => {
  const failure = Object.assign(new Error("EIO"), { code: "EIO", syscall: "syncfs" });
  const flush = vi.spyOn(Flusher.prototype, "flush").mockRejectedValue(failure);
  onTestFinished(() => flush.mockRestore());
  const out = join(scratchFolder(), "out");
  const attempt = restored((await sample("legacy")).pristine, { out });
  await expect(attempt).rejects.toThrow("the destination gives write errors");
  expect(readFileSync(join(out, JOURNAL_NAME), "utf8")).not.toMatch(/flushedMs|ended/);
});

test("a journal with scrambled bytes costs no file", async () => {
  const { pristine } = await sample("legacy");
  const random = new Random("journal");
  for (let round = 0; round < 4; round++) {
    const out = await interrupted(pristine, "many/file-020.txt");
    const journal = readFileSync(join(out, JOURNAL_NAME));
    for (let left = 12; left > 0; left--) {
      journal[random.between(0, journal.length - 1)] = random.pick([...Buffer.from('\0\n-7,]"')]);
    }
    writeFileSync(join(out, JOURNAL_NAME), journal);
    expect((await restored(pristine, { out })).report).toEqual({});
    const differences = differencesFrom(sampleManifest("legacy"), out);
    expect(differences.filter((line) => !line.includes(JOURNAL_NAME))).toEqual([]);
  }
});

test("what the first run found wrong is in the second run's report", async () => {
  const image = await sample("legacy");
  const [{ view, at }] = image.itemsOf(PHOTO, KeyType.EXTENT_DATA);
  const volume = await image
    .writeLogical(fileExtent.diskBytenr.get(view, at), Buffer.from("x"))
    .open();
  const { report } = await restored(volume, { out: await interrupted(volume, PHOTO) });
  expect(causesIn(report)).toEqual({ [PHOTO]: ["checksum-mismatch"] });
});

test("with a device more and overwrite, a second run mends what the first could not read", async () => {
  const image = await sample("raid1");
  const [{ view, at }] = image.itemsOf(PHOTO, KeyType.EXTENT_DATA);
  const address = fileExtent.diskBytenr.get(view, at);
  image.writeLogical(address, Buffer.from("x"), 0);
  const { devid } = image.pristine.chunks.find(address).locate(address, 0);
  const out = await interrupted(await image.open([image.pathOf(devid)]), PHOTO);
  const before = statSync(join(out, "docs/a.txt"));
  const { report } = await restored(await image.open(), { out, overwrite: true });
  expect([differencesFrom(sampleManifest("raid1"), out), report]).toEqual([[], {}]);
  expect(statSync(join(out, "docs/a.txt")).ino).toBe(before.ino);
});

test("a file that changed since, or came from another source, is not taken for whole", async () => {
  const [legacy, mixed] = [await sample("legacy"), await sample("mixed")];
  const out = await interrupted(legacy.pristine, PHOTO);
  truncateSync(join(out, PHOTO), 100);
  expect(causesIn((await restored(legacy.pristine, { out })).report)).toEqual({
    [PHOTO]: ["exists", "not-replaced"],
  });

  const other = await restored(mixed.pristine, { out: await interrupted(legacy.pristine, PHOTO) });
  expect(other.report[PHOTO].status).toBe("kept");
});

test("a device that goes away stops the run before any file is written as damaged", async () => {
  const image = await sample("basic");
  const disk = failingDisk(devicesAt(image.paths)[0]);
  const out = join(scratchFolder(), "out");
  const onOutcome = () => (disk.isGone = true);
  const attempt = restored(await Volume.open([disk.device]), { out, onOutcome });
  await expect(attempt).rejects.toThrow("dev1.img no longer answers");

  await restored(image.pristine, { out });
  expect(differencesFrom(sampleManifest("basic"), out)).toEqual([]);
});

kernelTest("a small destination is warned of, stops the run when full, and can grow", async () => {
  const { paths } = await sample("basic");
  const small = scratchFolder();
  run("mount", "-t", "tmpfs", "-o", "size=700k", "tmpfs", small);
  try {
    const words = ["restore", "-s", "--exclude", "meta", ...paths, small];
    const first = doctor(words);
    expect(first.status).toBe(1);
    expect(first.stderr).toMatch(
      /warning: the destination has [\d.]+ KiB free, and the files need/,
    );
    expect(first.stderr).toMatch(/stopped after \d+ files: the destination is full\. Run the same/);

    run("mount", "-o", "remount,size=20m", small);
    expect(doctor(words)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("Continuing"),
    });
    const differences = differencesFrom(sampleManifest("basic"), small);
    expect(differences.filter((line) => !line.startsWith("meta"))).toEqual([]);
    expect(existsSync(join(small, ".btrfs-doctor-unfinished"))).toBe(false);
  } finally {
    run("umount", small);
  }
});

kernelTest("a destination that lies on the source is warned of", async () => {
  const devices = makeFilesystem(scratchFolder(), { mkfs: "-m single" });
  const warning = "the destination lies on";
  mounted(devices, "", (top) => {
    expect(doctor(["restore", ...devices, join(top, "out")]).stderr).toContain(warning);
    expect(doctor(["restore", ...devices, scratchFolder()]).stderr).not.toContain(warning);
  });
});
