import { expect, test } from "vitest";
import { writeAt } from "../../images/content.ts";
import { viewOf } from "../../src/base/bytes.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { nodeHeader } from "../../src/devices/lvm/persistent-data.ts";
import { accidentsOn, bytesIn, expectContent, find, refusal, superblock } from "./support/disks.ts";
import { metadataOf, replaceMetadata } from "./support/lvm.ts";
import { blocksWhere, expectVolume, flip, openVolume, stack, startOf } from "./support/stacks.ts";

/** `outer` has the UUID of the others, which only the patterns bring about. */
function thinPair() {
  const sample = stack("lvm-thin");
  const [disk] = sample.disks;
  const maps = startOf(disk, "pool_tmeta");
  const text = metadataOf(disk).replace(/\n((?:base|outer) \{[^]*?), "VISIBLE"/g, "\n$1");
  replaceMetadata(disk, text);
  return { ...sample, disk, maps };
}

test("thin volumes, their snapshots and external origins read as in Linux", async () => {
  const { disks, content } = stack("lvm-thin");
  await expectVolume(disks, "data", content("data"), ["volume-snapshots"]);
  await expectVolume(disks, "before", content("before"));
  await expectVolume(disks, "outer", content("outer"));
});

test("what a thin volume has not mapped is a hole", async () => {
  const { device } = await openVolume(stack("lvm-thin").disks, "data");
  expect([0, 256 * KIB, 2 * MIB, 26 * MIB].map((offset) => device.holeAt(offset))).toEqual([
    0,
    128 * KIB,
    2 * MIB,
    6 * MIB,
  ]);
});

test("the origin is read unless a snapshot is named, and the snapshots are offered", async () => {
  const { device, notice, warnings } = await find(thinPair().disk);
  expect(notice).toMatch(/LVM volume vg\/data$/);
  expect(warnings).toEqual([]);
  expect(device.accidents[0].readings).toEqual([
    { shows: "the snapshot vg/before", flags: { partition: "vg/before" } },
  ]);
});

test("a thin snapshot that has gone on by itself is the user's to choose", async () => {
  const { disk, content } = thinPair();
  const before = content("before").subarray(64 * KIB, 68 * KIB);
  for (const offset of blocksWhere(disk, (block) => block.equals(before))) {
    writeAt(disk, offset, superblock({ generation: 9 }));
  }
  expect(await refusal(disk)).toMatch(
    /2 copies[^]*generation 2 .*vg\/data\n.*generation 9 .*vg\/before/,
  );
});

test("an origin without btrfs is never replaced by its snapshot, but points to it", async () => {
  const { disks } = stack("lvm-snapshot");
  replaceMetadata(disks[0], metadataOf(disks[0]).replace(/(snapshot3 \{[^]*?), "VISIBLE"/, "$1"));
  writeAt(disks[0], MIB + 64 * KIB, Buffer.alloc(4 * KIB));
  expect(await refusal(disks)).toContain("vg/data (--partition vg/changed reads a snapshot of it)");
});

test("a lost block of a thin map costs what it mapped, and a lost superblock is named", async () => {
  const { disk, content, maps } = thinPair();
  const isLateLeaf = (block: Buffer): boolean =>
    nodeHeader.flags.get(viewOf(block), 0) === 2 && block.readUInt32LE(nodeHeader.byteLength) > 64;
  for (const offset of blocksWhere(disk, isLateLeaf)) flip(disk, offset + 100);
  const { device, warnings } = await openVolume(disk, "data");
  const start = Buffer.alloc(MIB);
  expect(device.read(start, 0)).toBeUndefined();
  expect(start.equals(content("data").subarray(0, MIB))).toBe(true);
  expect([device.read(start, 25 * MIB), device.holeAt(30 * MIB)]).toEqual(["io-error", 0]);
  expect(warnings.join()).toContain("a block of its map is lost");

  flip(disk, maps + 100);
  expect(await refusal(disk)).toContain("the superblock of its thin pool fails its checksum");
});

test("old-style snapshots go by their own names", async () => {
  const { disks, content } = stack("lvm-snapshot");
  await expectVolume(disks, "data", content("data"), ["volume-snapshots"]);
  for (const name of ["before", "changed", "sparse"]) {
    await expectVolume(disks, name, content(name));
  }
  expect(await refusal(disks, { partitions: ["vg/snapshot0"] })).toContain(
    "choose from vg/data, vg/before, vg/overrun, vg/changed, vg/sparse",
  );
});

test("a snapshot that ran full, or has lost a table, is read with a doubt", async () => {
  const { disks } = stack("lvm-snapshot");
  const store = startOf(disks[0], "before");
  writeAt(disks[0], store + 258 * 4 * KIB, Buffer.alloc(16, 0xff));
  for (const [name, damage] of [
    ["overrun", /ran full/],
    ["before", /a table of its chunks is damaged/],
  ]) {
    const { device } = await openVolume(disks, name);
    expect(accidentsOn(device)).toEqual(["volume-snapshot-damaged"]);
    expect(device.accidents[0].problem.facts.damage).toMatch(damage);
    expect(device.accidents[0].doubt).toContain(`vg/${name}`);
  }
});

test("a volume that is being rolled back reads as it will be", async () => {
  const thin = stack("lvm-thin-merging");
  await expectVolume(thin.disks, "data", thin.content("data"), ["volume-merging"]);

  const { disks, content } = stack("lvm-merging");
  await expectVolume(disks, "data", content("data"), ["volume-merging"]);
  // Linux copies the chunks back from the last, and clears their entries.
  const [origin, store] = ["data", "before"].map((name) => startOf(disks[0], name));
  const lastTable = store + 258 * 4 * KIB;
  const table = bytesIn(disks[0], lastTable, 4 * KIB);
  for (let at = 0; table.readUInt32LE(at + 8) > 0; at += 16) {
    const chunk = bytesIn(disks[0], store + table.readUInt32LE(at + 8) * 4 * KIB, 4 * KIB);
    writeAt(disks[0], origin + table.readUInt32LE(at) * 4 * KIB, chunk);
  }
  writeAt(disks[0], lastTable, Buffer.alloc(4 * KIB));
  expectContent((await find(disks)).device, content("data"));
});

test("the only disk of a group is read without its label and the header of its metadata", async () => {
  const { disks, content } = stack("lvm-thin");
  writeAt(disks[0], 0, Buffer.alloc(4 * KIB + 512));
  await expectVolume(disks, "outer", content("outer"), ["volume-label-lost"]);
});
