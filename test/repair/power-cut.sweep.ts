import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { Task } from "../../src/base/task.ts";
import { diagnose } from "../../src/fsck/diagnose.ts";
import { commit, ownDevices, recordUndo } from "../../src/repair/commit/commit.ts";
import { readJournal } from "../../src/repair/commit/journal.ts";
import { planUndo, undo } from "../../src/repair/commit/undo.ts";
import { faultsOf } from "../../src/repair/proposal.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { proposalFor } from "../support/repair.ts";
import { sample } from "../support/sample.ts";
import { filesIn } from "../support/wreck.ts";
import { MemoryDevice, Recording } from "./recording-device.ts";

/** A commit that is cut short leaves these, whoever makes it. */
const OF_THE_CUT = /^superblock-(damaged|outdated|copy)$|^device-(stale|missing)$/;

export const lose = (tree) => (image) =>
  image.zeroBlock(image.pristine.tree(tree).rootPointer.address);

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

export async function stage(name, damage, choose = () => ({})) {
  const image = damage(await sample(name));
  const choices = choose(image);
  const options = { degraded: true, hasChosenRoot: Object.keys(choices).length > 0 };
  const { plan, changes, objections } = await proposalFor(image.paths, options, choices);
  expect(objections).toEqual([]);
  const start = new Map(
    Array.from(ownDevices(plan.volume), ([devid, device]) => [devid, new MemoryDevice(device)]),
  );
  const path = join(image.folder, "journal");
  recordUndo(path, plan.volume, start, changes);
  const journal = readJournal(path);
  const recording = new Recording(start);
  await commit(recording.targets, changes, new Task());

  const states = [await stateOf(start), await stateOf(recording.targets)];
  if (!options.hasChosenRoot) expect(states[0].faults).not.toEqual([]);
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

export function testCutsAroundSuperblocks(cases) {
  describe.for(cases)("a repair where %s", ([, name, damage, choose]) => {
    test("leaves a restore what it had, at any cut before the superblocks", async () => {
      const { start, changes, recording } = await stage(name, damage, choose);
      const restoreFrom = async (devices) =>
        filesIn(await openVolume([...devices.values()], {}, new Task()));
      const before = await restoreFrom(start);
      expect(before.size).toBeGreaterThan(1);
      // Just before the flush, any of the writes may have arrived.
      for (const devices of recording.outcomesAfter(changes.blocks.length, new Random(name))) {
        expect(await restoreFrom(devices)).toEqual(before);
      }
    });

    test("can be undone from a cut at any superblock", async () => {
      const { changes, recording, undoOn } = await stage(name, damage, choose);
      for (let count = changes.blocks.length; count <= recording.events.length; count++) {
        for (const devices of recording.outcomesAfter(count, new Random(count))) {
          const { targets } = await undoOn(devices);
          expect([...targets.values()].every((device) => device.isPristine)).toBe(true);
        }
      }
    });
  });
}
