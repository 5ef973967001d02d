/** Repairs of arrays that lack a device, or whose metadata has parity. */
import {
  copyFileSync,
  readdirSync,
  statSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { Random } from "../../images/content.ts";
import {
  btrfs,
  commit,
  copyDevices,
  createDevice,
  exclusively,
  makeFilesystem,
  mounted,
  withLoopDevices,
} from "../../images/kernel.ts";
import { describeTree, manifestDifferences } from "../../images/manifest.ts";
import { withWritableFile } from "../../images/system-calls.ts";
import { GIB, MIB } from "../../src/base/numbers.ts";
import { BlockGroupFlag } from "../../src/ondisk/device-items.ts";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { Volume } from "../../src/volume/volume.ts";
import { loseRow } from "../support/damage.ts";
import { ask } from "../support/in-process.ts";
import { btrfsCheck, describeMount, kernelTest, withMount } from "../support/oracles.ts";
import { faultsAt, proposalFor, repair, rewrite } from "../support/repair.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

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

test("with nothing else wrong, --degraded writes nothing and succeeds", async () => {
  const { paths, folder } = await sample("raid5");
  const { status, stdout } = await ask(
    "check --repair --degraded -y --undo-file",
    `${folder}/undo`,
    paths.slice(1),
  );
  expect([status, stdout]).toEqual([0, expect.stringMatching(/Nothing was written/)]);
});

test("a device that comes back after a degraded repair is brought up to date", async () => {
  const { paths } = loseRow(TreeId.EXTENT)(await sample("raid1"));
  await repair(paths.slice(1), { degraded: true });
  expect(await faultsAt(paths)).toContain("device-stale");
  await repair(paths, { verifyData: true });
});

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

test.for(["raid5", "raid6"])(
  "a device of %s that missed a commit gets right parity",
  async (name) => {
    const { paths } = await sample(name);
    copyFileSync(paths[0], `${paths[0]}.old`);
    await rewrite(paths, (plan) => {
      const [item] = plan.tree(TreeId.FS).editableIn();
      plan.tree(TreeId.FS).put(item.key(), item.data());
    });
    paths[0] += ".old";
    await repair(paths);
    expect(await faultsAt(paths, { verifyData: true })).toEqual([]);
  },
);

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

function stripedData(size) {
  const geometry = { mkfs: "-d raid0 -m raid1", deviceCount: 2, deviceSize: 256 * MIB };
  const paths = makeFilesystem(scratchFolder(), geometry);
  mounted(paths, "", (top) => writeFileSync(`${top}/file`, new Random(size).noise(size)));
  return paths;
}

kernelTest(
  "an empty chunk that needs the missing device is dropped, so that it mounts",
  async () => {
    const left = stripedData(100).slice(0, 1);
    const plan = await repair(left, { degraded: true });
    expect(plan.fixed.map(({ text }) => text).join()).toMatch(/drop the chunk/);
    expect(withMount(left, "rw,degraded", (top) => statSync(`${top}/file`).size)).toBe(100);
  },
);

kernelTest(
  "data that only the missing device holds is listed, and the repair does not succeed",
  async () => {
    const left = stripedData(MIB).slice(0, 1);
    const { plan } = await proposalFor(left, { degraded: true, initExtentTree: true });
    expect(plan.lost).toMatchObject([
      { text: expect.stringMatching(/missing device/), files: [{ inode: 257 }] },
    ]);
    const { status, stdout } = await ask(
      "check --init-extent-tree --degraded -y --undo-file",
      `${left}.undo`,
      left,
    );
    expect([status, stdout]).toEqual([1, expect.stringContaining("only with -o ro,degraded")]);
    expect(withMount(left, "ro,degraded", (top) => statSync(`${top}/file`).size)).toBe(MIB);
  },
);

test.for([
  ["raid0", 1],
  ["raid5", 2],
  ["raid10", 2],
])(
  "%s without %i devices ends in a plan or a refusal, and never says that all is well",
  async ([name, count]) => {
    const { paths } = await sample(name);
    for (const left of [paths.slice(count), paths.slice(0, -count)]) {
      const { status, stdout } = await ask(
        "check --repair --degraded --check-data-csum --dry-run",
        left,
      );
      expect(status).toBe(1);
      expect(stdout).not.toContain("Nothing is given up");
    }
  },
);

kernelTest(
  "a bad log beside a stale device can be dropped, and the repair then goes ahead",
  async () => {
    const geometry = { mkfs: "-d raid1 -m raid1", deviceCount: 2, deviceSize: 256 * MIB };
    const made = makeFilesystem(scratchFolder(), geometry);
    const [, stale] = copyDevices(made, scratchFolder());
    const [current] = mounted(made, "", (top) => {
      writeFileSync(`${top}/committed`, "kept");
      commit(top);
      writeFileSync(`${top}/logged`, "dropped", { flush: true });
      return copyDevices(made, scratchFolder());
    });
    const volume = await Volume.open(devicesAt([current]));
    const { address } = volume.rootPointers.log;
    const places = [0, 1].map((copy) => volume.chunks.find(address).locate(address, copy));
    const { offset } = places.find(({ devid }) => devid === 1);
    withWritableFile(current, (descriptor) =>
      writeSync(descriptor, Buffer.alloc(4096), 0, 4096, offset),
    );

    const paths = [current, stale];
    await expect(proposalFor(paths)).rejects.toThrow(/log cannot be replayed/);
    expect((await ask("rescue zero-log -y --undo-file", `${current}.undo`, paths)).status).toBe(0);
    expect(await faultsAt(paths)).toEqual(["device-stale"]);
    await repair(paths);
    expect(withMount(paths, "ro", readdirSync)).toEqual(["committed"]);
  },
);
