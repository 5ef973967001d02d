import {
  mkdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { writeAt } from "../../images/content.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { mayLookAt } from "../../src/devices/virtual/open-virtual-disk.ts";
import { qcow2Header } from "../../src/devices/virtual/qcow2-header.ts";
import { vdiHeader } from "../../src/devices/virtual/vdi.ts";
import { sparseHeader } from "../../src/devices/virtual/vmdk-sparse.ts";
import { toolTest } from "../support/oracles.ts";
import { scratchFolder } from "../support/scratch.ts";
import {
  accidentsOn,
  bytesIn,
  convert,
  disk,
  edit,
  expectContent,
  fileOf,
  find,
  refusal,
  tool,
  volume,
} from "./support/disks.ts";

const qemuTest = toolTest(["qemu-img", "qemu-io"]);
const content = volume({ size: 3 * MIB + 512 });

/** What QEMU reads. */
function judged(path, format) {
  const raw = join(scratchFolder(), "raw");
  tool("qemu-img", ["convert", "-f", format, "-O", "raw", path, raw]);
  return readFileSync(raw);
}

function overlay(path, backing, { format = "qcow2", backingFormat = format, flags = [] } = {}) {
  tool("qemu-img", ["create", "-f", format, "-F", backingFormat, "-b", backing, path, ...flags]);
  return path;
}

function qemuWrite(path, format, ...commands) {
  tool("qemu-io", ["-f", format, ...commands.flatMap((each) => ["-c", `write ${each}`]), path]);
}

qemuTest.for([
  ["qcow2", "compat=0.10"],
  ["qcow2", "compat=1.1"],
  ["qcow2", "cluster_size=512"],
  ["qcow2", "cluster_size=2M,preallocation=metadata"],
  ["qcow2", "extended_l2=on"],
  ["qcow2", "compat=0.10", "-c"],
  ["qcow2", "cluster_size=512", "-c"],
  ["qcow2", "cluster_size=2M", "-c"],
  ["qcow2", "compression_type=zstd", "-c"],
  ["qcow2", "compression_type=zstd,cluster_size=2M", "-c"],
  ["vmdk", "subformat=monolithicSparse"],
  ["vmdk", "subformat=streamOptimized"],
  ["vmdk", "subformat=monolithicFlat"],
  ["vmdk", "subformat=twoGbMaxExtentSparse"],
  ["vpc", "subformat=dynamic"],
  ["vpc", "subformat=fixed"],
  ["vhdx", "subformat=dynamic,block_size=1M"],
  ["vhdx", "subformat=fixed"],
  ["vdi", "static=off"],
  ["vdi", "static=on"],
])("%s with %s reads as it was made (%$)", async ([format, options, ...flags]) => {
  const raw = fileOf(content);
  const { device, warnings } = await find(convert(raw, format, options, `${raw}.bin`, flags));
  expectContent(device, content);
  expect(device.placement).toEqual({ layer: expect.stringMatching(/^a \w+ image$/) });
  expect(warnings).toEqual([]);
});

qemuTest.for([
  ["qcow2", ""],
  ["vmdk", "subformat=twoGbMaxExtentSparse"],
  ["vpc", ""],
  ["vhdx", "block_size=1M"],
  ["vdi", ""],
])("a search skips the holes of a large %s, and reads past 4 GiB", async ([format, options]) => {
  const start = 9 * 1024 * MIB;
  const path = convert(disk(start + 64 * MIB, { [start]: content }), format, options);
  const { device, notice } = await find(path);
  expect(notice).toContain(`found at byte ${start}`);
  expectContent(device, content);
});

qemuTest.for([
  ["qcow2", "cluster_size=64K"],
  ["qcow2", "extended_l2=on"],
  ["vmdk", "zeroed_grain=on"],
])("a %s chain with %s shows each layer's writes and zeros", async ([format, options]) => {
  const base = convert(fileOf(content), format);
  const middle = overlay(`${base}.1`, base, { format, flags: ["-o", options] });
  qemuWrite(middle, format, "-P 1 130k 6k", "-z 448k 128k");
  const top = overlay(`${base}.2`, middle, { format, flags: ["-o", options, "4M"] });
  qemuWrite(top, format, "-P 2 132k 2k", "-z 896k 6k", "-P 3 3500k 4k");
  const { device, notice } = await find(top);
  expect(notice).toMatch(new RegExp(`image on disk.${format}.1 on disk.${format}$`));
  expectContent(device, judged(top, format));
});

qemuTest("a qcow2 may keep its clusters in a data file", async () => {
  const raw = fileOf(Buffer.concat([Buffer.from("first cluster"), content.subarray(13)]));
  const path = convert(raw, "qcow2", `data_file=${raw}.data`);
  expectContent((await find(path)).device, readFileSync(raw));
});

qemuTest("a stream-optimised VMDK may name its directory only in its footer", async () => {
  const path = convert(fileOf(content), "vmdk", "subformat=streamOptimized");
  const end = Math.ceil(statSync(path).size / 512) * 512;
  writeAt(path, end + 512, Buffer.concat([bytesIn(path, 0, 512), Buffer.alloc(512)]));
  writeAt(path, end + 8, Buffer.from([0, 0, 0, 0, 3]));
  edit(path, 0, sparseHeader, { directorySector: 2n ** 64n - 1n });
  expectContent((await find(path)).device, judged(path, "vmdk"));
  truncateSync(path, end);
  expect(await refusal(path)).toMatch(/VMDK image is damaged: its footer is missing/);
});

qemuTest("a backing file outside the image's folder takes --allow-folder", async () => {
  const outside = fileOf(content);
  const folder = join(dirname(outside), "images");
  mkdirSync(folder);
  symlinkSync(outside, join(folder, "link"));
  for (const name of [outside, "../disk", "link"]) {
    const path = overlay(join(folder, "top"), name, { backingFormat: "raw" });
    expect(await refusal(path)).toContain(
      `backing file ${name}, which lies outside the image's folder`,
    );
    expectContent((await find(path, { allowedFolders: [dirname(outside)] })).device, content);
  }
  const descriptor = join(folder, "descriptor");
  writeFileSync(descriptor, '# Disk DescriptorFile\r\nRW 6145 FLAT "../disk" 0\r\n');
  expect(await refusal(descriptor)).toContain("extent file ../disk, which lies outside");
});

test.for([
  ["/images/base", true],
  ["D:\\images\\base", true],
  ["\\\\NAS\\vms\\base", true],
  ["\\\\nas\\vms2\\base", false],
  ["\\\\stranger\\vms\\base", false],
  ["\\\\?\\UNC\\stranger\\vms\\base", false],
  ["\\\\.\\PhysicalDrive0", false],
])("an image makes Windows look at no other server, and at no disk: %s", ([path, isAllowed]) => {
  expect(mayLookAt(path, ["D:\\", "\\\\nas\\vms"])).toBe(isAllowed);
});

qemuTest(
  "a backing file that moved with its image is found, and a missing one is named",
  async () => {
    const base = fileOf(content);
    const top = overlay(join(scratchFolder(), "top"), base, { backingFormat: "raw" });
    renameSync(base, `${base}.away`);
    expect(await refusal(top)).toMatch(/backing file .*disk, which is not in the image's folder/);
    renameSync(`${base}.away`, join(dirname(top), "disk"));
    expectContent((await find(top)).device, content);
  },
);

qemuTest("an image inside another has no folder to read from", async () => {
  const base = fileOf(content);
  const inner = overlay(`${base}.inner`, base, { backingFormat: "raw" });
  expect(await refusal(convert(inner, "vdi"))).toMatch(/qcow2 image needs the backing file/);
});

qemuTest("a loop of backing files and a tower of images are refused", async () => {
  const path = join(scratchFolder(), "self");
  expect(await refusal(overlay(path, "self", { flags: ["-u", "1M"] }))).toMatch(/is a loop/);
  let tower = fileOf(content);
  for (let level = 0; level < 14; level++) tower = convert(tower, "vdi");
  expect(await refusal(tower)).toMatch(/in more than 12 containers/);
});

qemuTest("a damaged or missing cluster costs only itself, with one warning", async () => {
  const path = convert(fileOf(content), "qcow2", "", undefined, ["-c"]);
  truncateSync(path, statSync(path).size - 20 * KIB);
  const { device, warnings } = await find(path);
  const results = Array.from({ length: 48 }, (_, index) =>
    device.read(Buffer.alloc(64 * KIB), index * 64 * KIB),
  );
  expect(new Set(results.slice(0, 44))).toEqual(new Set([undefined]));
  expect(results.slice(44)).toContain("io-error");
  expect(warnings).toEqual([expect.stringMatching(/the qcow2 image is damaged: .* read errors$/)]);
});

qemuTest("a VMDK whose parent has been written to is doubted, anywhere in its chain", async () => {
  const base = convert(fileOf(content), "vmdk");
  const middle = overlay(`${base}.1`, base, { format: "vmdk" });
  const top = overlay(`${base}.2`, middle, { format: "vmdk" });
  expect((await find(top)).device.accidents).toEqual([]);
  qemuWrite(base, "vmdk", "-P 1 130k 6k");
  for (const path of [middle, top]) {
    const [{ problem, doubt }] = (await find(path)).device.accidents;
    expect(problem).toMatchObject({ id: "image-parent-changed", facts: { parent: base } });
    expect(doubt).toContain("has changed");
  }
});

qemuTest.for([
  ["directory is zeros", (directory) => [directory, Buffer.alloc(512)]],
  ["table is zeros", (directory) => [directory + 512, Buffer.alloc(2 * KIB)]],
  ["directory and table are noise", (directory) => [directory, Buffer.alloc(2560, "noise")]],
  ["entry has a flipped bit", (directory) => [directory + 516, Buffer.from([0x81])]],
  ["place is impossible", () => [sparseHeader.directorySector.start, Buffer.alloc(5, 0x7f)]],
])("the spare steps in where a VMDK's grain %s", async ([, damage]) => {
  const path = convert(fileOf(content), "vmdk");
  const directory = bytesIn(path, sparseHeader.directorySector.start, 4).readUInt32LE() * 512;
  writeAt(path, ...damage(directory));
  const { device, warnings } = await find(path);
  expectContent(device, content);
  expect(warnings).toEqual([expect.stringContaining("the spare is read")]);
});

qemuTest("the internal snapshots of a qcow2 are named", async () => {
  const path = convert(fileOf(content), "qcow2");
  for (const name of ["monday", "before the update"]) {
    tool("qemu-img", ["snapshot", "-c", name, path]);
  }
  const { device } = await find(path);
  expect(accidentsOn(device)).toEqual(["image-snapshots"]);
  expect(device.accidents[0].problem.facts.snapshots).toMatch(
    /^"monday" \(\d{4}-\d\d-\d\d\), "before the update" \(.{10}\)$/,
  );
  expectContent(device, content);
});

qemuTest("the second copy of a VHD footer or a VHDX table steps in", async () => {
  const vhd = convert(fileOf(content), "vpc");
  writeAt(vhd, statSync(vhd).size - 512, Buffer.alloc(512));
  const vhdx = convert(fileOf(content), "vhdx");
  for (const at of [128 * KIB, 192 * KIB]) writeAt(vhdx, at + 20, Buffer.from("damage"));
  for (const path of [vhd, vhdx]) expectContent((await find(path)).device, content);
});

qemuTest.for([
  ["qcow2", qcow2Header, { clusterBits: 40 }, "qcow2 image is damaged: it claims clusters of 2^40"],
  ["qcow2", qcow2Header, { l1Count: 2 ** 31 }, "qcow2 image is damaged: its L1 table lies past"],
  ["qcow2", qcow2Header, { size: 2 ** 60 }, "qcow2 image is damaged: its L1 table is too short"],
  ["qcow2", qcow2Header, { incompatibleFeatures: 64 }, "qcow2 image uses an unknown feature"],
  ["qcow2", qcow2Header, { encryption: 2 }, "is encrypted; decrypt it with: qemu-img convert"],
  ["vmdk", sparseHeader, { grainSectors: 0 }, "VMDK image is damaged: it claims grains of 0"],
  ["vmdk", sparseHeader, { descriptorSectors: 2 ** 40 }, "it claims a descriptor of"],
  ["vdi", vdiHeader, { blockSize: 3 }, "VDI image is damaged: it claims blocks of 3"],
  ["vdi", vdiHeader, { type: 4 }, "VDI image holds only the changes to another"],
])("a bad %s header is named (%$)", async ([format, header, values, message]) => {
  expect(await refusal(edit(convert(fileOf(content), format), 0, header, values))).toContain(
    message,
  );
});
