/** A real btrfs on LVM and on bcache, as a user meets it. */
import { readFileSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { unpackSample } from "../../images/archive.ts";
import { writeAt } from "../../images/content.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { editBcache } from "../devices/support/bcache.ts";
import { bytesIn, disk } from "../devices/support/disks.ts";
import { metadataOf, replaceMetadata } from "../devices/support/lvm.ts";
import { EXTENT, flip, groupOf, linear, spread, stack } from "../devices/support/stacks.ts";
import { ask, askJson } from "../support/in-process.ts";
import { scratchFolder } from "../support/scratch.ts";

const EXTENTS = 512;
const STRIPE = 64 * KIB;

function btrfs(): string {
  return unpackSample("mixed", scratchFolder())[0];
}

async function problemsOf(...words): Promise<string[]> {
  const { findings } = await askJson("check --check-data-csum", ...words);
  return findings.map(({ id }) => id);
}

function stripedGroup(): string[] {
  const stripes = 'stripes = ["pv0", 0, "pv1", 0, "pv2", 0]';
  const disks = groupOf({
    data: `extent_count = 513 type = "striped" stripe_count = 3 stripe_size = 128 ${stripes}`,
  });
  spread(btrfs(), (offset) => {
    const stripe = Math.floor(offset / STRIPE);
    return [[disks[stripe % 3], MIB + Math.floor(stripe / 3) * STRIPE + (offset % STRIPE)]];
  });
  return disks;
}

function mirroredGroup(type: "raid1" | "mirror"): string[] {
  const legs =
    type === "raid1"
      ? 'raids = ["data_rmeta_0", "data_rimage_0", "data_rmeta_1", "data_rimage_1"]'
      : 'mirrors = ["data_rimage_0", 0, "data_rimage_1", 0]';
  const disks = groupOf({
    data: `extent_count = ${EXTENTS} type = "${type}" ${legs}`,
    data_rmeta_0: linear(0, 0, 1),
    data_rimage_0: linear(0, 1, EXTENTS),
    data_rmeta_1: linear(1, 0, 1),
    data_rimage_1: linear(1, 1, EXTENTS),
  });
  const superblocks = stack("lvm-failed").disks;
  for (const path of disks.slice(0, 2)) writeAt(path, MIB, bytesIn(superblocks[0], MIB, 512));
  spread(btrfs(), (offset) => disks.slice(0, 2).map((path) => [path, MIB + EXTENT + offset]));
  return disks;
}

function erase(path: string, length: number): void {
  writeAt(path, 0, Buffer.alloc(length));
}

test.for([
  ["a flipped bit in the label", ([, second]) => flip(second, 512 + 100)],
  [
    "what wipefs erases, on every disk",
    (disks) => disks.forEach((path) => writeAt(path, 536, Buffer.alloc(8))),
  ],
  ["a zeroed label", ([first]) => erase(first, 4 * KIB)],
  ["a zeroed first megabyte", ([, second]) => erase(second, MIB)],
  ["two zeroed first megabytes", (disks) => disks.slice(1).forEach((path) => erase(path, MIB))],
])("a physical volume is used in spite of %s", async ([, harm]) => {
  const disks = stripedGroup();
  harm(disks);
  expect(new Set(await problemsOf(disks.toReversed()))).toEqual(new Set(["volume-label-lost"]));
});

test.for(["raid1", "mirror"])("half of a %s without its label is no second btrfs", async (type) => {
  const disks = mirroredGroup(type);
  erase(disks[0], MIB);
  expect(await problemsOf(disks)).toEqual(["volume-label-lost"]);
});

test("a blank disk takes no place in a group, and does not stop it", async () => {
  const [, second, third] = mirroredGroup("raid1");
  const blank = disk(statSync(second).size);
  expect(await problemsOf(blank, second, third)).toEqual(["array-degraded", "disk-left-out"]);
});

test("a disk that was dropped from its group is no second btrfs", async () => {
  const [dropped, ...others] = mirroredGroup("raid1");
  const label = bytesIn(dropped, 512 + 32, 6).toString();
  const text = metadataOf(dropped)
    .replace(label, "newone")
    .replace(/seqno = \d+/, "seqno = 99");
  for (const path of others) replaceMetadata(path, text);
  expect(await problemsOf(dropped, others)).toEqual(["array-degraded", "disk-left-out"]);
});

test("a leg that fails checksums all over is named", async () => {
  const disks = mirroredGroup("raid1");
  writeAt(disks[0], 3 * MIB, Buffer.alloc(96 * MIB, "wrong"));
  const { stdout } = await ask("check", disks);
  expect(stdout).toMatch(/array-member-failing[^]*dev1.img\s+\(vg\/data_rimage_0\)/);
});

test("legs that each went on alone are a split", async () => {
  const { disks } = stack("lvm-diverged");
  const { stdout, stderr } = await ask("check --partition vg/mirror", disks);
  expect(stdout + stderr).toMatch(/LVM volume vg\/mirror is split/);
  expect(stdout + stderr).not.toContain("1970");
});

test("no offset lets a repair write to one half of a mirror", async () => {
  const [first] = mirroredGroup("raid1");
  erase(first, 4 * KIB);
  const undo = join(scratchFolder(), "undo");
  const { status, stderr } = await ask(
    `check --init-csum-tree --yes --offset ${MIB + EXTENT} --undo-file`,
    undo,
    first,
  );
  expect(stderr).toMatch(/is bypassed[^]*LVM physical volume/);
  expect(status).not.toBe(0);
});

function backingDevice(): string {
  const [backing] = stack("bcache-dirty").disks;
  truncateSync(backing, 8 * KIB);
  truncateSync(backing, 8 * KIB + EXTENTS * EXTENT);
  spread(btrfs(), (offset) => [[backing, 8 * KIB + offset]]);
  return backing;
}

test("without its cache, a dirty bcache device has every file reported", async () => {
  const [backing, folder] = [backingDevice(), scratchFolder()];
  expect(await problemsOf(backing)).toEqual(["cache-missing"]);
  const report = join(folder, "report");
  expect((await ask("restore --report", report, backing, join(folder, "out"))).status).toBe(1);
  expect(readFileSync(report, "utf8")).toMatch(/"docs\/a.txt".*bcache/);
});

test("a repair needs a dirty cache given up, and never passes a clean one by", async () => {
  const backing = backingDevice();
  const repair = (...words) => ask("check --init-csum-tree --dry-run", ...words, backing);
  expect((await repair()).stderr).toContain("--give-up bcache");
  expect((await repair("--give-up", "bcache")).stdout).toMatch(/newer blocks in the bcache cache/);

  editBcache(backing, { flags: 1n << 61n });
  const undo = join(scratchFolder(), "undo");
  const { status, stderr } = await ask("check --init-csum-tree --yes --undo-file", undo, backing);
  expect(stderr).toContain("a bcache device");
  expect(status).not.toBe(0);
});
