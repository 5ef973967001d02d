import { createHash } from "node:crypto";
import { expect } from "vitest";
import { visitNonZeroFileBlocks } from "../../images/sparse.ts";
import { Task } from "../../src/base/task.ts";
import { summaryOf } from "../../src/checker/catalogue.ts";
import { WritableFile } from "../../src/devices/host/writable-device.ts";
import { diagnose } from "../../src/fsck/diagnose.ts";
import { commit, ownDevices } from "../../src/repair/commit/commit.ts";
import { Plan } from "../../src/repair/plan.ts";
import { faultsOf } from "../../src/repair/proposal.ts";
import { rebuild } from "../../src/repair/rebuild.ts";
import { proposeRepair } from "../../src/repair/repair.ts";
import { Survey } from "../../src/repair/survey.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { devicesAt } from "./sample.ts";

/** The ids of the errors and warnings that a check finds. */
export async function faultsAt(paths, options = {}) {
  const volume = await openVolume(devicesAt(paths), {}, new Task());
  const faults = faultsOf(await diagnose(volume, options, new Task()));
  return [...new Set(faults.map(({ problem }) => problem.id))];
}

/** What `check --repair --dry-run` would show. */
export async function proposalFor(paths, options = {}, choices = {}) {
  const task = new Task();
  const volume = await openVolume(devicesAt(paths), choices, task);
  return proposeRepair(volume, await diagnose(volume, options, task), options, task);
}

/** Repairs image files, expects a second check to be silent, and gives the plan. */
export async function repair(paths, options = {}) {
  const { plan, changes, objections, harmed } = await proposalFor(paths, options);
  expect(
    harmed.map((file) => plan.paths.pathOf(file).toString()),
    "proven files that change",
  ).toEqual([]);
  expect(objections.map(({ problem }) => `${problem.id}: ${summaryOf(problem)}`).join()).toBe("");
  await write(plan.volume, changes);
  expect(await faultsAt(paths, options)).toEqual(options.degraded ? ["device-missing"] : []);
  return plan;
}

/** Commits whatever `edit(plan)` plans, as a new generation. */
export async function rewrite(paths, edit) {
  const task = new Task();
  const plan = new Plan(await openVolume(devicesAt(paths), {}, task));
  edit(plan);
  await write(plan.volume, await rebuild(plan, await Survey.of(plan.volume, task), task));
}

async function write(volume, changes) {
  const targets = new Map();
  for (const [devid, device] of ownDevices(volume)) {
    targets.set(devid, new WritableFile(device, device.placement));
  }
  await commit(targets, changes, new Task());
  for (const target of targets.values()) target.close();
}

/** Changes when any byte of the files does. */
export function digestOfFiles(paths) {
  const hash = createHash("sha1");
  for (const path of paths) {
    visitNonZeroFileBlocks(path, (offset, bytes) => hash.update(`${path} ${offset}`).update(bytes));
  }
  return hash.digest("hex");
}
