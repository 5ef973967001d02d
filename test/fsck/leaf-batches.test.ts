/** Batches of leaves are only a quicker way to the same findings, on whichever thread. */
import { truncateSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { expect, test, vi } from "vitest";
import { Random } from "../../images/content.ts";
import { viewOf } from "../../src/base/bytes.ts";
import { Task } from "../../src/base/task.ts";
import { summaryOf } from "../../src/checker/catalogue.ts";
import { diagnose } from "../../src/fsck/diagnose.ts";
import { LeafPipeline } from "../../src/fsck/leaves/pipeline.ts";
import { inodeItem } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { blockHeader } from "../../src/ondisk/tree-block.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { ForestWalk } from "../../src/volume/forest-walk.ts";
import { KeptStretches } from "../../src/volume/kept-stretches.ts";
import { ask } from "../support/in-process.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { seedsFrom } from "../support/seeds.ts";

const { begin } = LeafPipeline.prototype;

const ways = {
  singly: { workers: 0, begin: async () => {} },
  inBatches: { workers: 0, begin },
  onWorkers: {
    workers: 2,
    // A sample is checked before a worker has started, unless it waits.
    async begin(source) {
      const isReady = () => expect(this.pool.lanes.every((lane) => lane.isReady)).toBe(true);
      await vi.waitFor(isReady, { timeout: 60_000 });
      return begin.call(this, source);
    },
  },
};

async function checked(paths, way) {
  vi.spyOn(LeafPipeline.prototype, "begin").mockImplementation(way.begin);
  const posted = vi.spyOn(Worker.prototype, "postMessage");
  const taken = vi.spyOn(LeafPipeline.prototype, "take");
  const kept = vi.spyOn(KeptStretches.prototype, "keep");
  const devices = devicesAt(paths);
  const read = devices.map((device) => vi.spyOn(device, "read"));
  const volume = await openVolume(devices, {}, new Task());
  const { findings, inodeCount } = await diagnose(volume, { workers: way.workers }, new Task());
  const outcome = {
    found: [
      inodeCount,
      ...findings.map(({ problem, consequences, files }) => [
        [problem, ...consequences].map((each) => `${each.id} ${summaryOf(each)}`),
        [...files],
      ]),
    ],
    stretches: kept.mock.calls.length,
    jobs: posted.mock.calls.filter(([message]) => message).length,
    runs: taken.mock.settledResults.filter(({ value }) => value).length,
    bytes: read.flatMap(({ mock }) => mock.calls).reduce((sum, [{ length }]) => sum + length, 0),
  };
  vi.restoreAllMocks();
  return outcome;
}

const leavesOf = (image, tree) => image.blocksOf(tree).filter((block) => block.isLeaf);

const accidents = [
  (image, { address }) => image.zeroBlock(address),
  (image, { address }, random) =>
    image.editBlock(address, (bytes) => (bytes[random.between(32, bytes.length - 1)] ^= 4)),
  (image, { address, count }) =>
    image.editBlock(address, (bytes) =>
      blockHeader.itemCount.write(viewOf(bytes), 0, count & (count - 1)),
    ),
  (image, { address, generation }) =>
    image.editBlock(address, (bytes) =>
      blockHeader.generation.write(viewOf(bytes), 0, generation - 1),
    ),
  (image, _, random) => {
    const inodes = image.itemsIn(256, KeyType.INODE_ITEM);
    image.editItem(inodes[random.between(1, inodes.length - 1)], inodeItem, {
      nlink: 0,
      nbytes: 1,
    });
  },
];

for (const seed of seedsFrom("BATCH_SEEDS", "1-3")) {
  test(`damage is found alike singly, in batches and on workers (seed ${seed})`, async () => {
    const random = new Random(`batches ${seed}`);
    const image = await sample("mixed");
    const leaves = [256, 257, TreeId.EXTENT, TreeId.CSUM].flatMap((tree) => leavesOf(image, tree));
    for (const befall of accidents) {
      befall(image, leaves[random.between(0, leaves.length - 1)], random);
    }

    const singly = await checked(image.paths, ways.singly);
    const inBatches = await checked(image.paths, ways.inBatches);
    const onWorkers = await checked(image.paths, ways.onWorkers);
    expect(singly.found.length).toBeGreaterThan(1);
    expect(inBatches.found).toEqual(singly.found);
    expect(onWorkers.found).toEqual(singly.found);
    expect([singly.runs > 0, inBatches.runs > 0, onWorkers.jobs > 0]).toEqual([false, true, true]);
  });
}

test("a mirror that differs is found in a batch, and no leaf is read again for it", async () => {
  const image = await sample("basic");
  const leaves = leavesOf(image, TreeId.FS);
  for (const [index, { address }] of leaves.entries()) image.zeroBlock(address, index % 2);
  const singly = await checked(image.paths, ways.singly);
  const inBatches = await checked(image.paths, ways.inBatches);
  expect(inBatches.found[1][0][0]).toMatch(new RegExp(`^mirror-damaged .*\\b${leaves.length}\\b`));
  expect(inBatches.found).toEqual(singly.found);
  expect(inBatches.bytes).toBeLessThanOrEqual(singly.bytes);
});

test("the copies on a missing device keep no leaf out of a batch", async () => {
  const { paths } = await sample("raid1");
  const whole = await checked(paths, ways.inBatches);
  const degraded = await checked(paths.slice(1), ways.inBatches);
  expect([whole.runs > 0, degraded.runs]).toEqual([true, whole.runs]);
});

test("leaves that snapshots share add up alike in stretches and one by one", async () => {
  const image = await sample("mixed");
  const inodes = image.itemsIn(256, KeyType.INODE_ITEM);
  for (const inode of inodes.filter((_, index) => index % 7 === 3)) {
    image.editItem(inode, inodeItem, { nbytes: 1 });
  }
  const together = await checked(image.paths, ways.inBatches);
  vi.spyOn(ForestWalk.prototype, "addStretch").mockReturnValue(false);
  const apart = await checked(image.paths, ways.inBatches);
  expect(together.found.length).toBeGreaterThan(inodes.length / 7);
  expect(together.found).toEqual(apart.found);
  expect(together.stretches).toBeGreaterThan(0);
});

test("the end of a short device does not excuse a bad copy just before it", async () => {
  const image = await sample("raid1");
  const { chunks, superblock } = image.pristine;
  const addresses = leavesOf(image, TreeId.FS).map(({ address }) => address);
  const address = addresses.find((each) => addresses.includes(each + superblock.nodeSize));
  const { devid, offset } = chunks.find(address).locate(address, 1);
  image.zeroBlock(address, 1);
  truncateSync(image.pathOf(devid), offset + superblock.nodeSize);
  const singly = await checked(image.paths, ways.singly);
  expect(singly.found.join()).toContain("mirror-damaged");
  expect((await checked(image.paths, ways.inBatches)).found).toEqual(singly.found);
});

test("a repair's two checks take the threads that it is given", async () => {
  const { paths } = (await sample("basic")).editInode("docs/a.txt", { nlink: 3 });
  const posted = vi.spyOn(Worker.prototype, "postMessage");
  await ask("check --repair --dry-run --threads 1", paths);
  expect(new Set(posted.mock.contexts).size).toBe(2);
});
