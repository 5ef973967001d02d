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
import { loseRow } from "../support/damage.ts";
import { proposalFor } from "../support/repair.ts";
import { sample } from "../support/sample.ts";
import { filesIn } from "../support/wreck.ts";
import { MemoryDevice, Recording } from "./recording-device.ts";

/** A commit that is cut short leaves these, whoever makes it. */
const OF_THE_CUT = /^superblock-(damaged|outdated|copy)$|^device-(stale|missing)$/;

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

const loseLeaves = (image) => {
  const leaves = image.blocksOf(TreeId.FS).filter(({ isLeaf }) => isLeaf);
  for (const { address } of leaves.filter((_, index) => index % 9 === 0)) image.zeroBlock(address);
  return lose(TreeId.ROOT)(lose(TreeId.FS)(image));
};

const loseSuperblocks = (image) => {
  for (const offset of SUPERBLOCK_OFFSETS.slice(0, 2)) {
    image.writePhysical(image.paths[0], offset, new Uint8Array(4096));
  }
  return image;
};

const without = (count, damage) => (image) => {
  damage(image).paths.length -= count;
  return image;
};

async function stage(name, damage, choose = () => ({})) {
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

async function forEachCut(recording, judge) {
  const random = new Random("power cuts");
  expect(recording.events.length).toBeGreaterThan(10);
  for (let count = 0; count <= recording.events.length; count++) {
    for (const devices of recording.outcomesAfter(count, random)) await judge(devices);
  }
}

const olderRoot = ({ pristine: { superblock } }) => {
  const before = superblock
    .backupRoots()
    .find((each) => each.treeRootGeneration === superblock.fields.generation - 2n);
  return { treeRoot: Number(before.treeRoot), chunkRoot: Number(before.chunkRoot) };
};

describe.for([
  ["leaves, nodes and the root tree are lost", "basic", loseLeaves],
  ["no superblock is left", "legacy", (image) => loseSuperblocks(lose(TreeId.EXTENT)(image))],
  ["half a mirror is missing", "raid1", without(1, lose(TreeId.ROOT))],
  ["the metadata is RAID5", "raid5", loseRow(TreeId.EXTENT)],
  ["two devices of a RAID6 are missing", "raid6", without(2, loseRow(TreeId.EXTENT))],
  ["it goes back to older roots, in mixed chunks", "mixed", (image) => image, olderRoot],
])("a repair where %s", ([, name, damage, choose]) => {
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

describe.for([
  ["extent tree", "raid5", without(1, loseRow(TreeId.EXTENT))],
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
