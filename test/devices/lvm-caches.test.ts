import { truncateSync } from "node:fs";
import { expect, test } from "vitest";
import { writeAt } from "../../images/content.ts";
import { viewOf } from "../../src/base/bytes.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { cacheSuperblock } from "../../src/devices/lvm/cache.ts";
import { blockChecksum, Salt } from "../../src/devices/lvm/persistent-data.ts";
import { examiner } from "../../src/files/examiner.ts";
import { accidentsOn, bytesIn, expectContent, find } from "./support/disks.ts";
import { blocksWhere, expectVolume, flip, stack, startOf } from "./support/stacks.ts";

const WRITEBACK = ["cache1", "cache2", "cachevol"].flatMap((name) => [name, `${name}-cut`]);

test.for([...WRITEBACK, "writecache"])("%s has the newest blocks, and is missed", async (name) => {
  const { disks, content } = stack(`lvm-${name}`);
  const origin = bytesIn(disks[0], MIB, MIB);
  expect(origin.equals(content("data"))).toBe(false);
  const device = await expectVolume(disks, "data", content("data"));
  expect(device.placement).toHaveProperty("layer");

  const { accidents } = await expectVolume(disks[0], "data", origin, ["cache-missing"]);
  expect(accidents[0]).toMatchObject({ claim: { name: "cache" }, doubt: /LVM cache of vg\/data/ });
});

test.for(["", "-cut"])("a writethrough cache%s is not needed", async (end) => {
  const { disks, content } = stack(`lvm-writethrough${end}`);
  for (const given of [disks, disks[0]]) await expectVolume(given, "data", content("data"));
});

test.for(["cache1", "cache2"])("after a shutdown, %s gives only its dirty chunks", async (name) => {
  const { disks, content } = stack(`lvm-${name}`);
  const clean = content("data").subarray(128 * KIB, 132 * KIB);
  const copies = blocksWhere(disks[1], (block) => block.equals(clean));
  expect(copies).toHaveLength(1);
  flip(disks[1], copies[0]);
  await expectVolume(disks, "data", content("data"));
});

test.for([
  ["cache2-cut", "volume-label-lost"],
  ["writecache", "volume-label-lost"],
  ["writethrough", "disk-left-out"],
])("%s without its label is no second btrfs", async ([name, problem]) => {
  const { disks, content } = stack(`lvm-${name}`);
  writeAt(disks[1], 0, Buffer.alloc(MIB));
  const { device } = await find(disks, { examiner });
  expectContent(device, content("data"));
  expect(accidentsOn(device)).toEqual([problem]);
});

test("where a cache cannot be read, the origin stands in, with a doubt", async () => {
  const { disks, content } = stack("lvm-cache2-cut");
  truncateSync(disks[1], startOf(disks[1], "fast_cpool_cdata"));
  const { device } = await find(disks);
  const read = Buffer.alloc(32 * KIB);
  expect(device.read(read, 128 * KIB)).toBeUndefined();
  expect(read.equals(content("data").subarray(128 * KIB, 160 * KIB))).toBe(true);
  expect(device.memberAt(128 * KIB).doubt).toBe("stale");
  expect(accidentsOn(device)).not.toEqual([]);
});

test("damaged maps of a cache leave the origin, with a doubt", async () => {
  const isMapBlock = (block: Buffer): boolean =>
    block.readUInt32LE(0) === blockChecksum(block, Salt.ARRAY);
  for (const [name, damage, harm] of [
    ["cache2", "its superblock fails its checksum", (disk) => flip(disk, MIB + 50)],
    [
      "cache2",
      "a block of its map is lost",
      (disk) => blocksWhere(disk, isMapBlock).forEach((at) => flip(disk, at + 50)),
    ],
    [
      "cache2",
      "its version 3",
      (disk) => {
        const block = bytesIn(disk, MIB, 4 * KIB);
        cacheSuperblock.write(viewOf(block), 0, { version: 3 });
        block.writeUInt32LE(blockChecksum(block, Salt.CACHE));
        writeAt(disk, MIB, block);
      },
    ],
    ["writecache", "its header is lost", (disk) => flip(disk, MIB)],
  ]) {
    const { disks } = stack(`lvm-${name}`);
    harm(disks[1]);
    const { device } = await find(disks);
    expectContent(device, bytesIn(disks[0], MIB, MIB));
    expect(accidentsOn(device)).toEqual(["cache-damaged"]);
    expect(device.accidents[0].problem.facts.damage).toContain(damage);
  }
});
