import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describeTree, manifestDifferences } from "../../images/manifest.ts";
import { hasSystemCalls } from "../../images/system-calls.ts";
import { Task } from "../../src/base/task.ts";
import { planRestore } from "../../src/restore/plan.ts";
import { needsRecord, recordOf } from "../../src/restore/report.ts";
import { restoreToFolder } from "../../src/restore/restore.ts";
import { openSource } from "../../src/restore/source.ts";
import { OpenContext } from "../../src/salvage/open-context.ts";
import { SalvagedVolume } from "../../src/salvage/open-volume.ts";
import { Scans } from "../../src/salvage/scan/scans.ts";
import { scratchFolder } from "./scratch.ts";

/** Whether owners, device nodes and every xattr can be restored here. */
const isPrivileged = process.getuid?.() === 0 && hasSystemCalls;

/** For a volume that was opened without salvage. */
export function evidenceOf(volume) {
  const task = new Task();
  return new OpenContext({}, new Scans([], task), task).withFallback(volume);
}

/** Restores with snapshots. `options` are those of the source, the plan and the folder together. */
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
  await restoreToFolder(plan, out, { ...options, onOutcome }, task);
  return { out, paths, report, source, plan };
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
