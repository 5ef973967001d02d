import { statSync } from "node:fs";
import { expect, test } from "vitest";
import { writeAt } from "../../images/content.ts";
import { PATTERNS } from "../../images/stacks/patterns.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { raidSuperblock } from "../../src/devices/lvm/raid.ts";
import { sample } from "../support/sample.ts";
import { accidentsOn, bytesIn, edit, expectContent, find, refusal } from "./support/disks.ts";
import { metadataOf, replaceMetadata } from "./support/lvm.ts";
import {
  expectVolume,
  EXTENT,
  groupOf,
  linear,
  openVolume,
  spread,
  stack,
  startOf,
} from "./support/stacks.ts";

const old = (kib: number): Buffer => PATTERNS.old.subarray(0, kib * KIB);
const RAID5 = "raid4 raid5 raid5_ls raid5_la raid5_rs raid5_ra raid5_n".split(" ");
const RAID6 = ["", "_nr", "_nc", "_n_6", "_ls_6", "_la_6", "_rs_6", "_ra_6"].map(
  (end) => `raid6${end}`,
);

test("every type that lvcreate makes is read, also without the disks that it can spare", async () => {
  const { disks } = stack("lvm-levels");
  for (const [types, kib, spared] of [
    [["raid0"], 768, []],
    [["raid0_meta"], 512, []],
    [["raid1"], 512, [0, 1]],
    [["raid10"], 512, [0, 3]],
    [RAID5, 768, [1]],
    [RAID6, 768, [0, 2]],
  ]) {
    for (const type of types) {
      const rest = disks.filter((_, index) => !spared.includes(index));
      await expectVolume(rest, type, old(kib));
      if (type !== types[0]) continue;
      const device = await expectVolume(disks, type, old(kib));
      expect(device.placement).toEqual({ layer: `an LVM volume vg/${type}` });
      expect(device.alternatives > 0).toBe(spared.length > 0);
    }
  }
  expect(await refusal(disks.slice(2), { partitions: ["vg/raid5"] })).toMatch(
    /LVM volume vg\/raid5 cannot be read from 2 of 4 members/,
  );
});

test("without any superblock, the type tells the layout", async () => {
  const { disks } = stack("lvm-levels");
  const types = [...RAID5, ...RAID6];
  for (const type of types) {
    for (const [role, disk] of disks.slice(0, type.startsWith("raid6") ? 5 : 4).entries()) {
      writeAt(disk, startOf(disk, `${type}_rmeta_${role}`), Buffer.alloc(4));
    }
    await expectVolume(disks.slice(1), type, old(768));
  }
});

test("a leg that failed is not believed, unless the others are too few", async () => {
  const { disks, content } = stack("lvm-failed");
  await expectVolume(disks, "mirror", content("mirror"), ["array-member-stale"]);
  await expectVolume(disks, "parity", content("parity"), ["array-member-stale"]);
  const { device } = await openVolume(disks.slice(0, 2), "parity");
  expect(accidentsOn(device)).toEqual(["array-member-needed"]);
  expect(device.memberAt(0).doubt).toBe("stale");
});

test("a leg that is marked as failed is stale though only one event behind", async () => {
  const { disks, content } = stack("lvm-failed");
  edit(disks[0], MIB, raidSuperblock, { events: 15 });
  await expectVolume(disks, "mirror", content("mirror"), ["array-member-stale"]);
});

test("the mark of a failure does not count against a leg that has been rebuilt since", async () => {
  const { disks, content } = stack("lvm-failed");
  writeAt(disks[0], MIB, bytesIn(disks[1], MIB, 3 * EXTENT));
  await expectVolume(disks, "mirror", content("mirror"));
});

test("a split mirror is doubted where it is only part of a volume", async () => {
  const { disks } = stack("lvm-diverged");
  const outer = `outer {\nstatus = ["VISIBLE"]\nsegment1 {\nstart_extent = 0 ${linear(0, 0, 2)}\n}\n}`;
  for (const disk of disks) {
    const volumes = `logical_volumes {\n${outer.replace("pv0", "mirror")}`;
    replaceMetadata(disk, metadataOf(disk).replace("logical_volumes {", volumes));
  }
  const { device } = await openVolume(disks, "outer");
  expect(accidentsOn(device)).toEqual(["array-split"]);
  expect(device.accidents[0].doubt).toMatch(/one side/);
});

test("a leg counts as far as it was rebuilt, and not at all without its superblock", async () => {
  const { disks, content } = stack("lvm-rebuilding");
  const image = startOf(disks[0], "data_rimage_0");
  edit(disks[0], MIB, raidSuperblock, { recoveryOffset: 256 });
  writeAt(disks[0], image + 128 * KIB, Buffer.alloc(MIB, "left over"));
  await expectVolume(disks, "data", content("data"));
  const { device } = await openVolume(disks[0], "data");
  expect(device.read(Buffer.alloc(128 * KIB), 0)).toBeUndefined();
  expect(device.read(Buffer.alloc(KIB), 128 * KIB)).toBe("io-error");

  writeAt(disks[0], MIB, Buffer.alloc(128 * KIB + EXTENT, "left over"));
  await expectVolume(disks, "data", content("data"), ["array-member-stale"]);
});

test("a reshaped volume is read, and so is one that stopped halfway", async () => {
  const reshaped = stack("lvm-reshaped");
  const { device } = await openVolume(reshaped.disks.slice(1), "data");
  const read = Buffer.alloc(MIB);
  expect(device.read(read, 0)).toBeUndefined();
  expect(read.equals(reshaped.content("data"))).toBe(true);

  const { disks, content } = stack("lvm-reshaping");
  await expectVolume(disks, "data", content("data"), ["array-reshaping"]);
});

test("with integrity, the journal has the last writes", async () => {
  const { disks, content } = stack("lvm-integrity");
  writeAt(disks[0], startOf(disks[0], "data_rimage_0_iorig"), old(512));
  await expectVolume(disks[0], "data", content("data"));

  writeAt(disks[0], startOf(disks[0], "data_rimage_0_imeta"), Buffer.alloc(8));
  const { device, warnings } = await openVolume(disks, "data");
  expectContent(device, old(512));
  expect(warnings.join()).toContain("data_rimage_0 is damaged: its superblock is lost");
});

test("an unknown feature is refused", async () => {
  const { disks } = stack("lvm-rebuilding");
  for (const disk of disks) edit(disk, MIB, raidSuperblock, { incompatible: 4 });
  expect(await refusal(disks)).toContain("has the raid features 4, which are not read");
});

test("an old mirror is read from either leg, and its log says how far the second is right", async () => {
  const { disks } = stack("lvm-mirror");
  for (const name of ["logged", "unlogged"]) await expectVolume(disks, name, old(512));
  await expectVolume(disks.slice(1), "logged", old(512));
  await expectVolume(disks.slice(1), "unlogged", old(512), ["array-member-needed"]);
  const doubts = async (name: string): Promise<unknown[]> => {
    const { device } = await openVolume(disks.slice(1), name);
    return [0, 448 * KIB].map((offset) => device.memberAt(offset).doubt);
  };
  expect(await doubts("logged")).toEqual([undefined, undefined]);
  expect(await doubts("unlogged")).toEqual(["stale", "stale"]);
  writeAt(disks[2], startOf(disks[2], "logged_mlog") + KIB, Buffer.of(0x0f));
  expect(await doubts("logged")).toEqual([undefined, "stale"]);
});

test("an old mirror whose first leg has failed is read from the other", async () => {
  const { disks } = stack("lvm-mirror");
  const newer = PATTERNS.new.subarray(0, 512 * KIB);
  writeAt(disks[1], startOf(disks[1], "unlogged_mimage_1"), newer);
  await expectVolume(disks, "unlogged", newer, ["array-member-stale"]);
});

test("in a pvmove, each segment is read where it is written", async () => {
  const { disks, content } = stack("lvm-moving");
  await expectVolume(disks, "data", content("data"), ["volume-moving"]);

  const { device } = await openVolume(disks[0], "data");
  expect(accidentsOn(device)).toEqual(["volume-moving", "array-member-needed"]);
  expect([0, MIB].map((offset) => device.memberAt(offset).doubt)).toEqual(["stale", undefined]);
});

test("volumes that contain each other are refused", async () => {
  const { disks } = stack("lvm-moving");
  replaceMetadata(disks[0], metadataOf(disks[0]).replace('"pv0", 0', '"data", 0'));
  expect(await refusal(disks[0])).toContain("lies within itself");
});

test("a group whose disks have all lost their labels is put together by checksums", async () => {
  const image = await sample("basic");
  const count = Math.ceil(statSync(image.paths[0]).size / EXTENT);
  const disks = groupOf({ data: linear(1, 0, count) });
  spread(image.paths[0], (offset) => [[disks[1], MIB + offset]]);
  for (const disk of disks) writeAt(disk, 0, Buffer.alloc(4 * KIB));
  const { notice } = await find(disks);
  expect(notice).toMatch(/LVM volume vg\/data$/);
});
