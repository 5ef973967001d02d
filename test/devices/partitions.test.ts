import { statSync, truncateSync } from "node:fs";
import { expect, test } from "vitest";
import { writeAt } from "../../images/content.ts";
import { withLoopDevices } from "../../images/kernel.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { SuperFlag } from "../../src/ondisk/superblock.ts";
import { blockHeader } from "../../src/ondisk/tree-block.ts";
import { kernelTest, toolTest } from "../support/oracles.ts";
import {
  bytesIn,
  disk,
  expectContent,
  fileOf,
  find,
  partition,
  refusal,
  superblock,
  tool,
  volume,
} from "./support/disks.ts";

const sfdiskTest = toolTest(["sfdisk"]);
const content = volume();
const uuidOf = (id) => `0${id}`.repeat(16).replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
const ext4 = Buffer.concat([Buffer.alloc(1080), Buffer.from([0x53, 0xef])]);

/** A partition of 2 MiB at each odd MiB from 1 on. */
function gptDisk(...contents) {
  const parts = Object.fromEntries(contents.map((bytes, index) => [(2 * index + 1) * MIB, bytes]));
  const lines = contents.map((_, index) => `${(2 * index + 1) * 2048},4096`);
  return partition(disk(12 * MIB, parts), "gpt", lines);
}

function logicalDisk() {
  const path = disk(12 * MIB, { [9003 * 512]: content });
  return partition(path, "dos", ["2048,2048", "4096,20000,5", "6144,100", "9003,4096"]);
}

test("a bare device comes back as it is, and so does one that holds nothing known", async () => {
  for (const path of [fileOf(content), disk(MIB), fileOf(ext4), disk(0)]) {
    const { devices, notice, warnings } = await find([path, path]);
    expect(devices).toMatchObject([{ name: path, placement: { path, offset: 0 } }]);
    expect([notice, warnings]).toEqual([undefined, []]);
  }
});

sfdiskTest("a GPT partition is found, and says where its bytes lie", async () => {
  const path = gptDisk(ext4, content);
  const { device, notice } = await find(path);
  expect(notice).toBe(`Reading ${path}: GPT partition 2`);
  expect(device.placement).toEqual({ path, offset: 3 * MIB });
  expectContent(device, content);
});

sfdiskTest.for([
  ["its start is zeroed", 0, Buffer.alloc(32 * KIB), undefined],
  ["its header is damaged", 512 + 72, Buffer.from([9]), "its header fails its checksum"],
  ["its table is damaged", 1024 + 32, Buffer.from([9]), "its table fails its checksum"],
])("the backup GPT steps in when %s", async ([, offset, bytes, reason]) => {
  const path = gptDisk(content);
  writeAt(path, offset, bytes);
  const { device, notice, warnings } = await find(path);
  expect(notice).toContain("backup GPT partition 1");
  expect(warnings).toEqual(reason ? [`${path}: the GPT is damaged: ${reason}`] : []);
  expectContent(device, content);
});

toolTest(["sfdisk", "losetup"], kernelTest).for(["gpt", "dos"])(
  "a %s table with sectors of 4096 bytes is read",
  async (label) => {
    const path = disk(12 * MIB, { [5 * MIB]: content });
    withLoopDevices([path], ([loop]) => {
      tool("losetup", ["--sector-size", "4096", loop]);
      partition(loop, label, ["256,256", "1280,512"]);
      tool("losetup", ["--sector-size", "512", loop]);
    });
    expect((await find(path)).notice).toMatch(/(GPT|MBR) partition 2$/);
  },
);

sfdiskTest("logical partitions count from 5", async () => {
  const { device, notice } = await find(logicalDisk());
  expect(notice).toContain("MBR partition 6");
  expectContent(device, content);
});

sfdiskTest("a chain of logical partitions that loops or breaks is named", async () => {
  const path = logicalDisk();
  const link = 4096 * 512 + 446 + 16;
  const second = (4096 + bytesIn(path, link + 8, 4).readUInt32LE()) * 512;
  writeAt(path, second + 446 + 16, bytesIn(path, link, 16));
  expect((await find(path)).warnings).toEqual([expect.stringMatching(/MBR .* does not end/)]);

  writeAt(path, second, Buffer.alloc(512));
  const { notice, warnings } = await find(path);
  expect(warnings).toEqual([expect.stringMatching(/MBR .* breaks at sector/)]);
  expect(notice).toContain(`found at byte ${9003 * 512}`);
});

sfdiskTest("a copy that ends inside a partition is read as far as it goes", async () => {
  const path = gptDisk(content);
  truncateSync(path, 2 * MIB);
  const { device, notice } = await find(path);
  expect(notice).toContain("partition 1 (cut short)");
  expect(device.size).toBe(MIB);
});

sfdiskTest(
  "with both GPTs damaged, or an empty table, the superblock is searched for",
  async () => {
    const damaged = gptDisk(ext4, content);
    for (const at of [512, statSync(damaged).size - 512]) {
      writeAt(damaged, at + 40, Buffer.from("x"));
    }
    const emptied = ["gpt", "dos"].map((label) => partition(gptDisk(ext4, content), label, []));
    writeAt(emptied[1], 512, Buffer.alloc(512));
    writeAt(emptied[1], statSync(damaged).size - 512, Buffer.alloc(512));
    for (const path of [damaged, ...emptied]) {
      expect((await find(path)).notice).toContain(`a search (found at byte ${3 * MIB})`);
    }
  },
);

test("a search finds a filesystem by its second superblock, and skips the images in it", async () => {
  const mirror = superblock({ size: 70 * MIB, bytenr: 64 * MIB });
  const path = disk(72 * MIB, { [63 * 512 + 64 * MIB]: mirror, [66 * MIB]: volume({ id: 2 }) });
  expect((await find(path)).device.placement).toEqual({ path, offset: 63 * 512 });
});

test("tree blocks without a superblock are left to salvage, whatever lies among the files", async () => {
  const block = blockHeader.encode({ bytenr: MIB, flags: (1n << 56n) | 1n });
  const path = disk(72 * MIB, { [MIB]: block, [68 * MIB]: volume({ id: 2 }) });
  expect((await find(path)).device.placement).toEqual({ path, offset: 0 });
});

sfdiskTest("several filesystems are listed, and each flag chooses one", async () => {
  const other = volume({ id: 2 });
  const path = gptDisk(content, other);
  expect((await refusal(path)).split("\n")).toEqual([
    "there are 2 btrfs filesystems; choose one with --fsid UUID or --partition",
    `  ${uuidOf(1)}  "volume 1"  2.0 MiB  ${path}: GPT partition 1`,
    `  ${uuidOf(2)}  "volume 2"  2.0 MiB  ${path}: GPT partition 2`,
  ]);
  for (const choice of [{ fsid: uuidOf(2) }, { partitions: ["2"] }, { offsets: [3 * MIB] }]) {
    const { devices } = await find(path, choice);
    expect(devices.map((device) => device.placement.offset)).toEqual([3 * MIB]);
  }
  expect(await refusal(path, { fsid: uuidOf(3) })).toMatch(/^none has the UUID/);
  expect(await refusal(path, { partitions: ["7"] })).toBe(
    "there is no partition 7; choose from 1, 2",
  );
  expect(await refusal(path, { offsets: [12 * MIB] })).toMatch(/lies outside/);
  expect(await refusal(path, { offsets: [0, 0] })).toMatch(/2 offsets do not fit 1 device/);
});

sfdiskTest("members are put together, across disks and with their seed", async () => {
  const [first, second] = [2, 3].map((devid) => volume({ devid, deviceCount: 3 }));
  const seed = volume({ id: 2, flags: SuperFlag.SEEDING });
  const { devices } = await find([gptDisk(seed, first), fileOf(second)]);
  expect(devices).toHaveLength(3);
  // Two of them share a file, which must outlive the first.
  devices[0].close();
  expectContent(devices[1], seed);
});

sfdiskTest("a cloned partition asks for a choice", async () => {
  expect(await refusal(gptDisk(content, content))).toMatch(
    /^there are 2 copies of one btrfs device/,
  );
});

sfdiskTest("a superblock from before the disk was partitioned is one of the choices", async () => {
  const path = gptDisk(content);
  writeAt(path, 64 * KIB, superblock({ id: 2 }));
  expect(await refusal(path)).toMatch(/2 btrfs filesystems/);
  expect((await find(path, { partitions: ["1"] })).device.placement.offset).toBe(MIB);
  expect((await find(path, { fsid: uuidOf(2) })).device.placement).toEqual({ path, offset: 0 });
});

sfdiskTest(
  "a partition whose magic is erased counts, and a lone unknown one goes to salvage",
  async () => {
    const erased = gptDisk(ext4, volume({ magic: Buffer.alloc(8) }));
    const unknown = partition(disk(24 * MIB, { [MIB]: ext4 }), "gpt", ["2048,2048", "4096,40960"]);
    for (const path of [erased, unknown]) {
      expect((await find(path)).notice).toContain("partition 2");
    }
  },
);

sfdiskTest("a disk without btrfs has its contents listed", async () => {
  const path = gptDisk(ext4, Buffer.alloc(1));
  expect((await refusal(path)).split("\n")).toEqual([
    `no btrfs was found in ${path}; --partition names one to scan for its remains`,
    `  ${path}: GPT partition 1 holds an ext2, ext3 or ext4 filesystem`,
    `  ${path}: GPT partition 2 holds nothing that is recognised`,
  ]);
});

sfdiskTest("encrypted volumes are named, with the command that opens them", async () => {
  const bitLocker = Buffer.from("\0\0\0-FVE-FS-");
  const path = gptDisk(Buffer.from("LUKS\xba\xbe", "latin1"), bitLocker);
  const message = await refusal(path);
  expect(message).toMatch(/partition 1: the LUKS volume is damaged/);
  expect(message).toMatch(/partition 2 is a BitLocker .* cryptsetup open --readonly --type bitlk/);
  expect(message).toContain(
    `bitlk "$(losetup --find --show --read-only --offset ${3 * MIB} ${path})"`,
  );
  const { warnings } = await find(gptDisk(content, bitLocker));
  expect(warnings).toEqual([expect.stringContaining("BitLocker")]);
});
