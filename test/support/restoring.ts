import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describeTree, manifestDifferences } from "../../images/manifest.ts";
import { hasSystemCalls } from "../../images/system-calls.ts";
import { IntervalSet } from "../../src/base/interval-set.ts";
import { remembered } from "../../src/base/once.ts";
import { Task } from "../../src/base/task.ts";
import { BlockGroupFlag } from "../../src/ondisk/device-items.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { planRestore } from "../../src/restore/plan.ts";
import { needsRecord, recordOf } from "../../src/restore/report.ts";
import { restoreToFolder } from "../../src/restore/restore.ts";
import { openSource } from "../../src/restore/source.ts";
import { OpenContext } from "../../src/salvage/open-context.ts";
import { SalvagedVolume } from "../../src/salvage/open-volume.ts";
import { Scans } from "../../src/salvage/scan/scans.ts";
import { Volume } from "../../src/volume/volume.ts";
import { failingDisk } from "./failing-disk.ts";
import { devicesAt } from "./sample.ts";
import { scratchFolder } from "./scratch.ts";

/** Whether owners, device nodes and every xattr can be restored here. */
const isPrivileged = process.getuid?.() === 0 && hasSystemCalls;

/** For a volume that was opened without salvage. */
export function evidenceOf(volume) {
  const task = new Task();
  return new OpenContext({}, new Scans([], task), task).withFallback(volume);
}

/** By folder. */
const reportPaths = new Map();

/**
 * Restores with snapshots. `options` are those of the source, the plan and the folder together. The
 * report lies outside the folder, unless `report` is given as undefined.
 */
export async function restored(volume, options = {}) {
  const { out = join(scratchFolder(), "out"), task = new Task() } = options;
  const source = await openSource(
    new SalvagedVolume(volume, volume.evidence ?? evidenceOf(volume)),
    options,
    task,
  );
  const plan = await planRestore(source, { snapshots: true, ...options }, task);
  const paths = [];
  const report = {};
  const onOutcome = (outcome) => {
    const record = recordOf(outcome);
    paths.push(record.path);
    // What depends on who runs the test is left out.
    const isAboutHost = record.findings.every(({ cause }) => cause === "not-creatable");
    if (needsRecord(outcome) && !isAboutHost) report[record.path] = record;
    options.onOutcome?.(outcome);
  };
  const outside = remembered(reportPaths, out, () => join(scratchFolder(), "report.jsonl"));
  const result = await restoreToFolder(plan, out, { report: outside, ...options, onOutcome }, task);
  return { out, paths, report, reportPath: result.report, source, plan };
}

/** How a folder differs from a manifest, in all that this user can restore. */
export function differencesFrom(manifest, folder) {
  if (isPrivileged) return manifestDifferences(manifest, describeTree(folder));
  const plain = (tree) =>
    Object.fromEntries(
      Object.entries(tree).filter(([, { type }]) =>
        ["file", "directory", "symlink"].includes(type),
      ),
    );
  const ignored = ["uid", "gid", "mode", "xattrs", ...(hasSystemCalls ? [] : ["mtime"])];
  return manifestDifferences(plain(manifest), plain(describeTree(folder)), ignored);
}

/** By path, the causes of each record. */
export function causesIn(report) {
  return Object.fromEntries(
    Object.values(report).map(({ path, findings }) => [path, findings.map(({ cause }) => cause)]),
  );
}

export function readReport(path) {
  const lines = existsSync(path) ? readFileSync(path, "utf8").split("\n").filter(Boolean) : [];
  return lines.map((line) => JSON.parse(line));
}

/** Changes a file as a fault of its disk would, or a program that hides its edits. */
export function keepingTimes(path, change) {
  const reference = join(scratchFolder(), "times");
  execFileSync("touch", ["-r", path, reference]);
  change(path);
  execFileSync("touch", ["-r", reference, path]);
}

/** The logical address of a sector of a file's first extent. */
export function addressOf(image, path, sector = 0) {
  const [{ view, at }] = image.itemsOf(path, KeyType.EXTENT_DATA);
  return fileExtent.diskBytenr.get(view, at) + sector * image.pristine.superblock.sectorSize;
}

/** Where such a sector lies on the device of a sample that has but one. */
export function sectorOf(image, path, sector = 0) {
  const address = addressOf(image, path, sector);
  const { offset } = image.pristine.chunks.find(address).locate(address, 0);
  return [offset, offset + image.pristine.superblock.sectorSize];
}

/** A restore from a disk that fails in `bad`. `dataRead` is the file data that it was asked for. */
export async function restoredFromDisk(image, bad, options = {}) {
  const disk = failingDisk(devicesAt(image.paths)[0]);
  for (const range of bad) disk.bad.add(...range);
  const result = await restored(await Volume.open([disk.device]), options);
  const data = new IntervalSet(
    image.pristine.chunks.all
      .filter(({ flags }) => flags & BlockGroupFlag.DATA)
      .map(({ stripes: [{ offset }], length }) => [offset, offset + length]),
  );
  const dataReads = disk.reads.filter((range) => data.overlaps(...range));
  const dataRead = dataReads.reduce((sum, [start, end]) => sum + end - start, 0);
  return { ...result, disk, dataReads, dataRead };
}
