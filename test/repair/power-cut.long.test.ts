import { describe, expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { Task } from "../../src/base/task.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { commit } from "../../src/repair/commit/commit.ts";
import { eraseSuperblocks, loseRow } from "../support/damage.ts";
import { lose, stage, testCutsAroundSuperblocks } from "./power-cut.sweep.ts";
import { Recording } from "./recording-device.ts";

const loseLeaves = (image) => {
  const leaves = image.blocksOf(TreeId.FS).filter(({ isLeaf }) => isLeaf);
  for (const { address } of leaves.filter((_, index) => index % 9 === 0)) image.zeroBlock(address);
  return lose(TreeId.ROOT)(lose(TreeId.FS)(image));
};

const without = (count, damage) => (image) => {
  damage(image).paths.length -= count;
  return image;
};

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

testCutsAroundSuperblocks([
  ["leaves, nodes and the root tree are lost", "basic", loseLeaves],
  ["half a mirror is missing", "raid1", without(1, lose(TreeId.ROOT))],
  ["no superblock is left", "legacy", (image) => eraseSuperblocks(lose(TreeId.EXTENT)(image))],
  ["two devices of a RAID6 are missing", "raid6", without(2, loseRow(TreeId.EXTENT))],
  ["it goes back to older roots, in mixed chunks", "mixed", (image) => image, olderRoot],
]);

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
