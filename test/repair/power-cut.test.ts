import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { Task } from "../../src/base/task.ts";
import { diagnose } from "../../src/fsck/diagnose.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { commit, ownDevices, recordUndo } from "../../src/repair/commit/commit.ts";
import { readJournal } from "../../src/repair/commit/journal.ts";
import { planUndo, undo } from "../../src/repair/commit/undo.ts";
import { faultsOf } from "../../src/repair/proposal.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { proposalFor } from "../support/repair.ts";
import { sample } from "../support/sample.ts";
import { MemoryDevice, Recording } from "./recording-device.ts";

/** A commit that is cut short leaves these, whoever makes it. */
const OF_THE_CUT = /^superblock-(damaged|outdated|copy)$|^device-stale$/;

const lose = (tree) => (image) => image.zeroBlock(image.pristine.tree(tree).rootPointer.address);

/** The generation, the damage and the number of files. */
async function stateOf(devices) {
  const volume = await openVolume([...devices.values()], {}, new Task());
  const diagnosis = await diagnose(volume, {}, new Task());
  const ids = faultsOf(diagnosis).map(({ problem }) => problem.id);
  return {
    generation: volume.superblock.generation,
    faults: [...new Set(ids)].filter((id) => !OF_THE_CUT.test(id)),
    inodes: diagnosis.inodeCount,
  };
}

async function stage(name, damage) {
  const image = damage(await sample(name));
  const { plan, changes } = await proposalFor(image.paths);
  const start = new Map(
    Array.from(ownDevices(plan.volume), ([devid, device]) => [devid, new MemoryDevice(device)]),
  );
  const path = join(image.folder, "journal");
  recordUndo(path, plan.volume, start, changes);
  const journal = readJournal(path);
  const recording = new Recording(start);
  await commit(recording.targets, changes, new Task());

  const states = [await stateOf(start), await stateOf(recording.targets)];
  expect(states[0].faults).not.toEqual([]);
  expect(states[1].faults).toEqual([]);
  const undoOn = async (devices) => {
    const undoing = new Recording(devices);
    const planned = await planUndo(journal, [...undoing.targets.values()].reverse());
    await undo(planned.devices, planned.changes, new Task());
    return undoing;
  };
  const expectWholeAndUndoable = async (devices) => {
    expect(states).toContainEqual(await stateOf(devices));
    const { targets } = await undoOn(devices);
    expect([...targets.values()].every((device) => device.isPristine)).toBe(true);
  };
  return { start, changes, recording, undoOn, expectWholeAndUndoable };
}

async function forEachCut(recording, judge) {
  const random = new Random("power cuts");
  expect(recording.events.length).toBeGreaterThan(10);
  for (let count = 0; count <= recording.events.length; count++) {
    for (const devices of recording.outcomesAfter(count, random)) await judge(devices);
  }
}

describe.for([
  ["root tree", "legacy", lose(TreeId.ROOT)],
  ["chunk tree", "raid1", lose(TreeId.CHUNK)],
])("the repair of a lost %s on %s", ([, name, damage]) => {
  test("leaves the old filesystem or the new one at every power cut, and can be undone", async () => {
    const { recording, expectWholeAndUndoable } = await stage(name, damage);
    await forEachCut(recording, expectWholeAndUndoable);
  });

  test("can be undone again after a power cut during the undo", async () => {
    const { recording, undoOn, expectWholeAndUndoable } = await stage(name, damage);
    await forEachCut(await undoOn(recording.targets), expectWholeAndUndoable);
  });

  test("stops at any write or flush that fails", async () => {
    const { start, changes, recording, expectWholeAndUndoable } = await stage(name, damage);
    for (const failAt of recording.events.keys()) {
      const failing = new Recording(start, failAt);
      await expect(commit(failing.targets, changes, new Task())).rejects.toThrow("the disk failed");
      expect(failing.events).toHaveLength(failAt + 1);
      await expectWholeAndUndoable(failing.targets);
    }
  });

  test("flushes every device before the first superblock, and after each", async () => {
    const { events } = (await stage(name, damage)).recording;
    const unflushed = new Set();
    for (const { devid, bytes, offset } of events) {
      if (SUPERBLOCK_OFFSETS.includes(offset)) expect([...unflushed]).toEqual([]);
      if (bytes) unflushed.add(devid);
      else unflushed.delete(devid);
    }
    expect([...unflushed]).toEqual([]);
  });
});
