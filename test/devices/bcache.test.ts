import fc from "fast-check";
import { expect, test } from "vitest";
import { writeAt } from "../../images/content.ts";
import { PATTERNS } from "../../images/stacks/patterns.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { CacheSet } from "../../src/devices/bcache/cache-set.ts";
import { flattened } from "../../src/devices/bcache/keys.ts";
import { examiner } from "../../src/files/examiner.ts";
import { editBcache, inCache } from "./support/bcache.ts";
import { accidentsOn, bytesIn, expectContent, find, refusal } from "./support/disks.ts";
import { flip, stack } from "./support/stacks.ts";

/** The recipe wrote to the first MiB, and the sample has what Linux read of the whole. */
async function expectDevice(paths, content, problems = [], options = {}) {
  const { device } = await find(paths, options);
  expectContent(device, content);
  expect(accidentsOn(device)).toEqual(problems);
  return device;
}

test.for(["dirty", "offset"])("each device of a %s cache reads as in Linux", async (name) => {
  const { disks, content } = stack(`bcache-${name}`);
  const [first, second, cache] = disks;
  const device = await expectDevice([first, cache], content("first"));
  expect(device.placement).toEqual({ layer: "a bcache device" });
  await expectDevice([cache, second], content("second"));
});

test("the dirty sample needs its journal, and a btree of several levels", () => {
  const { rootLevel, keys } = inCache(stack("bcache-dirty").disks[2], (_, journal) => journal);
  expect(rootLevel).toBeGreaterThan(0);
  expect(keys.length).toBeGreaterThan(0);
});

test("a clean device needs no cache, but is never written behind its back", async () => {
  const { disks, content } = stack("bcache-clean");
  for (const given of [[disks[0]], [disks[2], disks[0]]]) {
    const device = await expectDevice(given, content("first"));
    expect(device.placement).toHaveProperty("layer");
  }
  editBcache(disks[0], { flags: 0 });
  expect((await find(disks[0])).device.placement).toEqual({ path: disks[0], offset: 8 * KIB });
});

test("a dirty device without its cache, or with another's, is doubted and claimed", async () => {
  const [backing] = stack("bcache-dirty").disks;
  const old = bytesIn(backing, 8 * KIB, 1080 * KIB);
  const { accidents } = await expectDevice(backing, old, ["cache-missing"]);
  expect(accidents[0]).toMatchObject({ claim: { name: "bcache" }, doubt: /bcache/ });
  const stranger = stack("bcache-offset").disks[2];
  await expectDevice([backing, stranger], old, ["cache-missing", "disk-left-out"]);
});

test("a device that was started without its cache has left that behind", async () => {
  const { disks } = stack("bcache-dirty");
  editBcache(disks[0], { flags: 3n << 61n });
  await expectDevice([disks[0], disks[2]], bytesIn(disks[0], 8 * KIB, 1080 * KIB));
});

test("--offset does not lead past the cache", async () => {
  for (const [name, offset] of [
    ["dirty", 8 * KIB],
    ["offset", 32 * KIB],
  ]) {
    const { device } = await find(stack(`bcache-${name}`).disks[0], { offsets: [offset] });
    expect(accidentsOn(device)).toEqual(["cache-missing"]);
  }
});

test("a backing device whose superblock is damaged or lost is not taken for plain btrfs", async () => {
  const { disks, content } = stack("bcache-dirty");
  const [first, second, cache] = disks;
  flip(first, 4 * KIB + 100);
  await expectDevice([first, cache], content("first"), ["cache-superblock-lost"]);

  // Both devices of the sample hold one btrfs, so it takes the other to tell which this is.
  writeAt(first, 0, Buffer.alloc(8 * KIB));
  expect(accidentsOn((await find([first, cache])).device)).toContain("cache-damaged");
  expect(await refusal([first, second, cache])).toMatch(
    /2 copies[^]*8192\) > bcache device \(dirty, with/,
  );
});

test.for(["dirty", "offset"])("a %s cache is known without its superblock", async (name) => {
  const { disks, content } = stack(`bcache-${name}`);
  const given = [disks[0], disks[2]];
  writeAt(disks[2], 0, Buffer.alloc(8 * KIB));
  await expectDevice(given, content("first"), ["cache-superblock-lost"], { examiner });
});

test("what has erased the superblock of a cache may have reached its journal", async () => {
  const [backing, , cache] = stack("bcache-dirty").disks;
  writeAt(cache, 0, Buffer.alloc(28 * KIB));
  const { device } = await find([backing, cache], { examiner });
  expect(accidentsOn(device)).toEqual(["cache-superblock-lost", "cache-damaged"]);

  // The superblocks of btrfs that are left in it are no second device.
  writeAt(cache, 0, Buffer.alloc(272 * KIB));
  writeAt(cache, 16 * MIB + 64 * KIB, PATTERNS.new.subarray(64 * KIB, 68 * KIB));
  const alone = await find([backing, cache], { examiner });
  expect(accidentsOn(alone.device)).toEqual(["cache-missing", "disk-left-out"]);
});

test("a cache alone asks for its backing device, unless it has a volume of its own", async () => {
  expect(await refusal(stack("bcache-dirty").disks[2])).toContain("give its backing device too");
  const { disks, content } = stack("bcache-flash");
  await expectDevice(disks[2], content("flash"));
});

test("damage to a cache is named, and what is left is read with a doubt", async () => {
  const { disks } = stack("bcache-dirty");
  const [backing, , path] = disks;
  const places = inCache(path, ({ bucketSize, journalBuckets }, journal) => ({
    "a node of its btree is damaged": [journal.root.pointer.offset + 40, 8],
    "the generations of its buckets are lost": [journal.generationsBucket * bucketSize + 64, 8],
    "it does not list the device": [journal.uuids.pointer.offset, 512],
    "its journal is lost": [journalBuckets[0] * bucketSize, journalBuckets.length * bucketSize],
  }));
  for (const [damage, [offset, length]] of Object.entries(places)) {
    const original = bytesIn(path, offset, length);
    writeAt(path, offset, Buffer.alloc(length, 0x55));
    const { device } = await find([backing, path]);
    expect(device.accidents).toMatchObject([
      { problem: { id: "cache-damaged", facts: { damage } } },
    ]);
    writeAt(path, offset, original);
  }
});

test("dirty data whose bucket has been used again is not taken from the cache", () => {
  inCache(stack("bcache-dirty").disks[2], (cache) => {
    const set = new CacheSet(cache);
    const { extents } = set.dirtyExtents(0);
    const bucketOf = ({ start, shift }): number => Math.floor((start + shift) / cache.bucketSize);
    const reused = bucketOf(extents[50]);
    set.generations[reused]++;
    expect(set.dirtyExtents(0).extents).toEqual(
      extents.filter((each) => bucketOf(each) !== reused),
    );
  });
});

test("unknown versions and features are refused by name", async () => {
  const [backing] = stack("bcache-clean").disks;
  editBcache(backing, { version: 6, incompatible: 8 });
  expect(await refusal(backing)).toContain("bcache device has the features 8, which are not read");
  editBcache(backing, { version: 7 });
  expect(await refusal(backing)).toContain("has the version 7");
});

test("later extents hide earlier ones", () => {
  const extent = fc.tuple(fc.nat(40), fc.integer({ min: 1, max: 20 }));
  fc.assert(
    fc.property(fc.array(extent), (pairs) => {
      const extents = pairs.map(([start, size], shift) => ({ start, end: start + size, shift }));
      const painted = (list) =>
        list.reduce(
          (line, { start, end, shift }) => line.fill(shift, start, end),
          Array(60).fill(-1),
        );
      const shown = flattened(extents);
      expect(painted(shown)).toEqual(painted(extents));
      expect(shown.every(({ start }, index) => start >= (shown[index - 1]?.end ?? 0))).toBe(true);
    }),
    { seed: 1 },
  );
});
