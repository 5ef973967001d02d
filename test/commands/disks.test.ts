/** No test lists or opens the disks of the machine that it runs on. */
import { ask, askJson } from "../support/in-process.ts";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { unpackSample } from "../../images/archive.ts";
import { run } from "../../images/kernel.ts";
import { MIB } from "../../src/base/numbers.ts";
import * as diskList from "../../src/devices/host/disk-list.ts";
import { disk, fileOf, partition, volume } from "../devices/support/disks.ts";
import { KEY, luksDisk } from "../devices/support/luks.ts";
import { arrayOf } from "../devices/support/md.ts";
import { kernelTest, toolTest } from "../support/oracles.ts";
import { scratchFolder } from "../support/scratch.ts";

const { disksInCim, disksInDiskutil, disksInSysfs } = diskList;

beforeEach(() => void vi.spyOn(diskList, "listDisks").mockReturnValue([]));

const unpacked = (name) => unpackSample(name, scratchFolder());
const commandsFor = async (...words) =>
  (await askJson("disks", ...words)).filesystems.map(({ command }) => command.split(" ").slice(2));

test("Linux's disks come from sysfs", () => {
  const top = scratchFolder();
  const files = {
    "sdb/size": "7814037168",
    "sdb/device/vendor": "ATA     ",
    "sdb/device/model": "WDC WD40EFRX-68N",
    "sdc/size": "0",
    "nvme0n1/size": "1000215216",
    "nvme0n1/device/model": "Samsung SSD 970 PRO 512GB     ",
    "nvme0c0n1/size": "1000215216",
    "nvme0c0n1/hidden": "1",
    "zram0/size": "16777216",
    "loop0/size": "2048",
    "loop0/loop/backing_file": "/data/disk.img",
  };
  for (const [file, text] of Object.entries(files)) {
    mkdirSync(dirname(join(top, file)), { recursive: true });
    writeFileSync(join(top, file), `${text}\n`);
  }
  expect(disksInSysfs(top)).toEqual([
    { name: "/dev/loop0", model: "/data/disk.img", size: MIB },
    { name: "/dev/nvme0n1", model: "Samsung SSD 970 PRO 512GB", size: 512_110_190_592 },
    { name: "/dev/sdb", model: "WDC WD40EFRX-68N", size: 4_000_787_030_016 },
  ]);
  expect(() => disksInSysfs(join(top, "absent"))).toThrow(/cannot list the disks/);
});

test("those of Windows come from PowerShell, one or many, and are shown as they are typed", async () => {
  const drive = (number, size) =>
    `{\r\n    "DeviceID":  "\\\\\\\\.\\\\PHYSICALDRIVE${number}",\r\n    "Model":  "ST4000VN008",\r\n    "Size":  ${size}\r\n}`;
  const many = `\ufeff[${[drive(10, 4000784417280), drive(3, null), drive(2, 1024203640320)]}]\r\n`;
  expect(disksInCim(drive(0, 512))).toHaveLength(1);
  expect(() => disksInCim("")).toThrow(/Disk Management/);
  diskList.listDisks.mockReturnValue(disksInCim(many));
  expect((await ask("disks")).stdout.split("\n").slice(2, 5)).toEqual([
    "\\\\.\\PhysicalDrive2  ST4000VN008 953.9 GiB",
    "\\\\.\\PhysicalDrive10 ST4000VN008   3.6 TiB",
    "",
  ]);
  expect((await askJson("disks")).disks[0].size).toBe("1024203640320");
});

test("those of a Mac come from diskutil, without partitions and APFS containers", () => {
  const record = (name, whole, virtual) => `   Device Identifier:         ${name}
   Device Node:               /dev/${name}
   Whole:                     ${whole}
   Part of Whole:             disk0
   Device / Media Name:       APPLE SSD AP0256M

   Protocol:                  PCI-Express
   Disk Size:                 251.0 GB (251000193024 Bytes) (exactly 490234752 512-Byte-Units)
   Device Block Size:         4096 Bytes
   Virtual:                   ${virtual}

**********

`;
  const text =
    record("disk0", "Yes", "No") + record("disk0s2", "No", "No") + record("disk1", "Yes", "Yes");
  expect(disksInDiskutil(text)).toEqual([
    { name: "/dev/rdisk0", model: "APPLE SSD AP0256M", size: 251_000_193_024 },
  ]);
});

test("a heap of disks is sorted into filesystems, and each command works", async () => {
  const [[a, b], sprout, [single]] = ["raid1", "sprout", "mixed"].map(unpacked);
  const mirror = arrayOf({ paths: unpacked("legacy") }, { level: 1 });
  const ext4 = disk(MIB, { 1080: Buffer.from([0x53, 0xef]) });
  const heap = [a, ...sprout, mirror[0], ext4, single, b, mirror[1]];
  const commands = (await commandsFor(heap)).map((words) => words.sort());
  for (const expected of [[a, b], sprout, [single], mirror]) {
    expect(commands).toContainEqual(expected.toSorted());
  }
  for (const words of commands) expect((await ask("ls", words, "/")).status).toBe(0);

  const { status, stdout, stderr } = await ask("disks", a, ext4, `${a}.absent`);
  expect(stdout).toMatch(/1 of 2 devices[^]*holds .*ext4/);
  expect([status, stderr]).toEqual([1, expect.stringContaining("no such file")]);
  expect((await ask("disks", `${a}.absent`)).status).toBe(2);
});

test("a clone gets a command of its own", async () => {
  const [original, clone] = [...unpacked("mixed"), ...unpacked("mixed")];
  expect(await commandsFor(original, clone)).toEqual([[original], [clone]]);
});

toolTest(["sfdisk"])("filesystems on one disk are told apart by a flag", async () => {
  const parts = { [MIB]: volume(), [3 * MIB]: volume(), [5 * MIB]: volume({ id: 2 }) };
  const path = partition(disk(8 * MIB, parts), "gpt", ["2048,4096", "6144,4096", "10240,4096"]);
  expect(await commandsFor(path)).toEqual([
    ["--offset", `${MIB}`, path],
    ["--offset", `${3 * MIB}`, path],
    ["--fsid", expect.any(String), path],
  ]);
});

test("an encrypted disk is named, and looked into with its key", async () => {
  const [path, key] = [luksDisk(unpacked("legacy")[0]), fileOf(KEY)];
  expect((await ask("disks", path)).stdout).toContain("needs its passphrase");
  expect(await commandsFor("--key-file", key, path)).toEqual([["--key-file", key, path]]);
});

kernelTest("a block device is looked into as an image is", async () => {
  const [a, b] = unpacked("raid1");
  const loop = run("losetup", "--find", "--show", "--read-only", a).trim();
  onTestFinished(() => void run("losetup", "--detach", loop));
  expect(await commandsFor(loop, b)).toEqual([[loop, b]]);
});
