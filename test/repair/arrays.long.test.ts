/** Linux and btrfs-progs judge repairs of arrays that lack a device. */
import { truncateSync } from "node:fs";
import { expect } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { btrfs, createDevice, exclusively, mounted, withLoopDevices } from "../../images/kernel.ts";
import { describeTree, manifestDifferences } from "../../images/manifest.ts";
import { GIB } from "../../src/base/numbers.ts";
import { BlockGroupFlag } from "../../src/ondisk/device-items.ts";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { Volume } from "../../src/volume/volume.ts";
import { loseRow } from "../support/damage.ts";
import { ask } from "../support/in-process.ts";
import { btrfsCheck, describeMount, kernelTest, withMount } from "../support/oracles.ts";
import { faultsAt, repair, rewrite } from "../support/repair.ts";
import { devicesAt, sample } from "../support/sample.ts";

kernelTest.for(["raid1", "raid10", "raid5", "raid6"])(
  "%s without its first device is repaired, mounts degraded and takes a replacement",
  async (name) => {
    const image = loseRow(TreeId.EXTENT)(await sample(name));
    const [gone, ...left] = image.paths;
    const { status, stdout } = await ask(
      "check --repair --degraded -y --undo-file",
      `${gone}.undo`,
      left,
    );
    expect([status, stdout]).toEqual([0, expect.stringMatching(/-o degraded.*btrfs replace/)]);

    // The samples' devices are too small for a replacement.
    for (const path of left) truncateSync(path, GIB);
    const fresh = createDevice(image.folder, 9, GIB);
    withMount(left, "degraded", (top) => {
      for (const index of left.keys()) btrfs("filesystem", "resize", `${index + 2}:max`, top);
      withLoopDevices([fresh], ([loop]) => btrfs("replace", "start", "-BK", "1", loop, top));
    });
    expect(await faultsAt([fresh, ...left])).toEqual([]);
    expect(manifestDifferences(sampleManifest(name), describeMount([fresh, ...left]))).toEqual([]);
  },
);

kernelTest.for([
  ["raid5", 1],
  ["raid6", 2],
])("the new blocks of %s can be read without any %i of its devices", async ([name, count]) => {
  const { paths } = loseRow(TreeId.EXTENT)(await sample(name));
  await repair(paths);
  // btrfs check cannot always open RAID6 without two devices, so it judges the whole array.
  expect(btrfsCheck(paths)).toMatchObject({ passed: true });
  for (const first of paths.keys()) {
    const left = paths.filter((_, index) => (index + first) % paths.length >= count);
    const found = exclusively(() => mounted(left, "ro,degraded", describeTree));
    expect(manifestDifferences(sampleManifest(name), found)).toEqual([]);
  }
});

kernelTest.for(["raid1", "raid5"])(
  "a new chunk of %s is readable without the missing device",
  async (name) => {
    const { paths, pristine } = await sample(name);
    const left = paths.slice(1);
    const { nodeSize } = pristine.superblock;
    const room = pristine.chunks.all
      .filter(({ flags }) => flags & BlockGroupFlag.METADATA)
      .reduce((sum, { length }) => sum + length, 0);
    await rewrite(left, (plan) => {
      for (let count = 0; count < room / nodeSize; count++) {
        const data = Buffer.alloc(0.6 * nodeSize, `${count} `);
        plan.tree(TreeId.FS).put(key(256, KeyType.VERITY_MERKLE_ITEM, count), data);
      }
    });
    expect((await Volume.open(devicesAt(left))).chunks.all.length).toBeGreaterThan(
      pristine.chunks.all.length,
    );
    expect(await faultsAt(left)).toEqual(["device-missing"]);
    expect(btrfsCheck(left)).toMatchObject({ passed: true });
  },
);
