import { chmodSync, existsSync, readdirSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { makeFilesystem, mounted, run } from "../../images/kernel.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { RestoreStopped } from "../../src/restore/destination.ts";
import { Volume } from "../../src/volume/volume.ts";
import { doctor } from "../support/cli.ts";
import { failingDisk } from "../support/failing-disk.ts";
import { kernelTest } from "../support/oracles.ts";
import { causesIn, differencesFrom, restored } from "../support/restoring.ts";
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

test("a file from before the first run is not vouched for because it was touched since", async () => {
  const { pristine } = await sample("legacy");
  const { out } = await restored(pristine);
  const onOutcome = () => {
    throw new RestoreStopped("interrupted");
  };
  await expect(restored(pristine, { out, onOutcome })).rejects.toThrow("interrupted");
  chmodSync(join(out, PHOTO), 0o640);
  expect(causesIn((await restored(pristine, { out })).report)[PHOTO]).toEqual(["exists"]);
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
    [PHOTO]: ["exists"],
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
