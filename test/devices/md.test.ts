import { expect, test } from "vitest";
import { writeAt } from "../../images/content.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { MdFeature } from "../../src/devices/md/member.ts";
import { toolTest } from "../support/oracles.ts";
import {
  accidentsOn,
  convert,
  disk,
  expectContent,
  fileOf,
  find,
  partition,
  refusal,
  tool,
  volume,
} from "./support/disks.ts";
import { CHUNK, dealOut, member } from "./support/md.ts";

const judgedTest = toolTest(["mdadm", "grub-fstest"]);
const content = volume({ size: 1536 * KIB });

/** `changes` are by role. */
function array(level, layout = 0, format = "1.2", changes = {}) {
  return dealOut(content, level, layout).map((area, role) =>
    fileOf(member(area, { format, level, layout, role, ...changes[role] })),
  );
}

function readByGrub(paths, name, length) {
  return tool("grub-fstest", [
    "-c",
    `${paths.length}`,
    ...paths,
    "cat",
    `(${name})0+${length / 512}`,
  ]);
}

const STRIPED = [
  ["raid0", 0, 0, 0],
  ["raid4", 4, 0, 1],
  ["raid5", 5, 0, 1],
  ["raid5", 5, 1, 1],
  ["raid5", 5, 2, 1],
  ["raid5", 5, 3, 1],
  ["raid6", 6, 0, 2],
  ["raid6", 6, 2, 2],
  ["raid10", 10, 258, 1],
];

judgedTest.for(["0.90", "1.0", "1.1", "1.2"])(
  "mdadm accepts our members of format %s",
  (format) => {
    const report = tool("mdadm", ["--examine", array(5, 2, format)[1]]).toString();
    expect(report).toMatch(new RegExp(`Version : ${format}[^]*Raid Level : raid5[^]* - correct`));
    expect(report).toMatch(/Layout : left-symmetric\s+Chunk Size : 32K/);
    expect(report).toMatch(/Active device 1|this +1 .* 1 +active sync/);
  },
);

judgedTest.for(STRIPED)(
  "GRUB reads our %s (%i, layout %i) as we mean it",
  ([, level, layout, spare]) => {
    const paths = array(level, layout);
    for (const some of [paths, paths.slice(spare)]) {
      expect(readByGrub(some, "md/2", content.length).equals(content)).toBe(true);
    }
  },
);

test.for(STRIPED)("%s (%i, layout %i) reads without any %i", async ([, level, layout, spare]) => {
  const paths = array(level, layout);
  for (let lost = 0; lost < 16; lost++) {
    const given = paths.filter((_, role) => !(lost & (1 << role))).reverse();
    if (given.length >= 4 - spare) expectContent((await find(given)).device, content);
  }
  expect(await refusal(paths.slice(spare + 1))).toMatch(
    new RegExp(`md RAID${level} cannot be read from ${3 - spare} of 4 members`),
  );
});

test.for(["0.90", "1.0", "1.1", "1.2"])(
  "format %s reads, and is never taken for raw",
  async (format) => {
    const { device, notice } = await find(array(1, 0, format)[2]);
    expect(notice).toMatch(/md RAID1 \S+ \(1 of 4 members\)$/);
    expect(device.placement).toEqual({ layer: "an md RAID1" });
    expectContent(device, content);
    for (const level of [-1, 0]) {
      expectContent((await find(array(level, 0, format))).device, content);
    }
    expectContent((await find(array(5, 2, format).slice(1))).device, content);
  },
);

test("format 0.90 reads in the byte order of a PowerPC or SPARC", async () => {
  const bytes = member(content, { format: "0.90", level: 1, role: 0 });
  bytes.subarray(content.length, content.length + 4 * KIB).swap32();
  const { notice, warnings } = await find(fileOf(bytes));
  expect([notice, warnings]).toEqual([expect.stringContaining("md RAID1"), []]);
});

test("a linear array is read up to its first missing member", async () => {
  const { device } = await find(array(-1).toSpliced(2, 1));
  expectContent(device, content.subarray(0, content.length / 2));
});

test.for([
  [1, ["0 3 6 8 10", "1 4", "2 5 7 9 11"]],
  [2, ["0 3 6 8 10", "1 4", "2 5 7 9 11"]],
  [1, ["0 4 6 8 10", "1", "2 3 5 7 9"]],
  [2, ["0 3 5 7 9", "1", "2 4 6 8 10"]],
])("RAID0 of layout %i goes on over its larger members: %s", async ([layout, columns]) => {
  const chunk = (number) => content.subarray(number * CHUNK, (Number(number) + 1) * CHUNK);
  const paths = columns.map((numbers, role) => {
    const area = Buffer.concat(numbers.split(" ").map(chunk));
    return fileOf(
      member(area, { level: 0, layout, role, count: 3, features: MdFeature.RAID0_LAYOUT }),
    );
  });
  const size = columns.join(" ").split(" ").length * CHUNK;
  expectContent((await find(paths)).device, content.subarray(0, size));
});

test("a RAID0 whose layout no checksum tells is read in both, and doubted where they differ", async () => {
  const chunk = (number) => content.subarray(number * CHUNK, (Number(number) + 1) * CHUNK);
  const paths = ["0 4 6 8 10", "1", "2 3 5 7 9"].map((numbers, role) => {
    const area = Buffer.concat(numbers.split(" ").map(chunk));
    return fileOf(member(area, { level: 0, role, count: 3 }));
  });
  const { device } = await find(paths);
  const bytes = Buffer.alloc(CHUNK);
  expect([device.read(bytes, 4 * CHUNK, 1), bytes.equals(chunk(4))]).toEqual([undefined, true]);
  expect([2, 4].map((at) => device.memberAt(at * CHUNK).doubt)).toEqual([undefined, "uncertain"]);
});

test("two split arrays on the same disks are read from one side", async () => {
  const half = (role, devid, size, updatedLow) =>
    member(volume({ size, devid, deviceCount: 2 }), {
      ...{ level: 1, role, count: 2, failed: [1 - role], updatedLow },
      arrayUuid: Buffer.alloc(16, devid),
    });
  const paths = [0, 1].map((role) =>
    disk(4 * MIB, {
      [MIB]: half(role, 1, 256 * KIB, 1 - role),
      [2 * MIB]: half(role, 2, MIB, role),
    }),
  );
  const { devices } = await find(paths);
  const members = devices.map((device) => device.memberAt(0).member);
  expect(members).toEqual(Array(2).fill(expect.stringContaining(paths[1])));
});

test("a member that dropped out is left out, unless the array cannot do without it", async () => {
  const paths = array(5, 2, "1.2", { 1: { events: 5 } });
  const forced = await find(paths.slice(1));
  expect(accidentsOn(forced.device)).toEqual(["array-member-needed"]);
  expect(forced.device.accidents[0].problem).toMatchObject({
    id: "array-degraded",
    facts: { total: 4 },
  });
  expectContent(forced.device, content);

  writeAt(paths[1], 128 * KIB, Buffer.alloc(256 * KIB, "old"));
  const { device, notice } = await find(paths);
  expect(notice).toContain("(3 of 4 members, and 1 out of date)");
  expect(accidentsOn(device)).toEqual(["array-member-stale"]);
  expectContent(device, content);
});

test.for([1, 5])("RAID%i reads a half-rebuilt member only as far as it came", async (level) => {
  const paths = array(level, 2, "1.2", { 0: { features: 2, recoveryOffset: 100 } });
  writeAt(paths[0], 128 * KIB + 100 * 512, Buffer.alloc(256 * KIB, "not yet"));
  expectContent((await find(paths)).device, content);
});

test("a member that dropped out makes up for one that is half rebuilt", async () => {
  const paths = array(5, 2, "1.2", { 0: { features: 2, recoveryOffset: 100 }, 1: { events: 5 } });
  writeAt(paths[0], 128 * KIB + 100 * 512, Buffer.alloc(256 * KIB, "not yet"));
  expectContent((await find(paths)).device, content);
});

test("a member that is half rebuilt is completed by the one that it replaces", async () => {
  const paths = array(5, 2, "1.2", { 0: { features: 2, recoveryOffset: 100 } });
  writeAt(paths[0], 128 * KIB + 100 * 512, Buffer.alloc(256 * KIB, "not yet"));
  const [former] = array(5, 2, "1.2", { 0: { events: 5 } });
  writeAt(former, 128 * KIB, Buffer.alloc(100 * 512, "old"));
  const { device } = await find([former, ...paths.slice(0, 3)]);
  expectContent(device, content);
  expect([0, 12 * CHUNK].map((at) => device.memberAt(at).doubt)).toEqual([undefined, "stale"]);
});

test.for([
  ["1.2", { events: 11 }],
  ["1.2", {}],
  ["0.90", { eventsFirst: 11 }],
])(
  "a member that another has as faulty is out of date at once (%s, %o)",
  async ([format, lead]) => {
    const others = { failed: [0], ...lead };
    const paths = array(1, 0, format, { 1: others, 2: others, 3: others });
    writeAt(paths[0], 256 * KIB, Buffer.alloc(64 * KIB, "old"));
    expectContent((await find(paths)).device, content);
  },
);

test("a member that missed one event and nothing else is up to date", async () => {
  const { notice } = await find(array(5, 2, "1.2", { 0: { events: 9 } }));
  expect(notice).toContain("(4 of 4 members)");
});

test.for([
  [1, 0],
  [5, 2],
  [6, 2],
  [10, 258],
])("RAID%i reads around what a member lists as bad", async ([level, layout]) => {
  const badBlocks = [
    [1024, 512],
    [130 * KIB, 70 * KIB],
  ];
  const paths = array(level, layout, "1.2", { 0: { badBlocks } });
  for (const [start, length] of badBlocks) {
    writeAt(paths[0], 128 * KIB + start, Buffer.alloc(length, "old"));
  }
  const { device } = await find(paths);
  expectContent(device, content);
  expect(accidentsOn(device)).toEqual(["array-bad-blocks"]);
});

test("bad blocks that nothing stands in for are read, and doubted", async () => {
  const [path] = array(1, 0, "1.2", { 0: { badBlocks: [[129 * KIB, 512]] } });
  const { device } = await find(path);
  expectContent(device, content);
  const doubts = [124, 128, 132].map((kib) => device.memberAt(kib * KIB).doubt);
  expect(doubts).toEqual([undefined, "stale", undefined]);
});

test("a member whose list of bad blocks is lost is doubted all over", async () => {
  const paths = array(1, 0, "1.2", { 0: { badBlocks: [] } });
  writeAt(paths[0], 8 * KIB, Buffer.alloc(4 * KIB));
  expect((await find(paths)).device.memberAt(0)).toEqual({ member: paths[1] });
});

test("a member that dropped out steps in for read errors, and is doubted there", async () => {
  const paths = array(1, 0, "1.2", { 1: { events: 5 } }).slice(0, 2);
  const mapfile = fileOf(Buffer.from("0 0x40000 +\n0x40000 0x10000 -\n0x50000 0x150000 +\n"));
  const { device } = await find(paths, { mapfiles: [mapfile] });
  for (const at of [0, 128 * KIB]) expect(device.read(Buffer.alloc(4 * KIB), at)).toBeUndefined();
  expect([0, 128 * KIB].map((at) => device.memberAt(at).doubt)).toEqual([undefined, "stale"]);
});

test("what parity rebuilds is uncertain past where a resync had come", async () => {
  const resyncing = { resyncOffset: (4 * CHUNK) / 512 };
  const { device } = await find(array(5, 2, "1.2", Array(4).fill(resyncing)).slice(1));
  const doubts = [0, 12, 13].map((chunk) => device.memberAt(chunk * CHUNK).doubt);
  expect(doubts).toEqual([undefined, "uncertain", undefined]);
});

test("a journal that was not replayed is a doubt about everything", async () => {
  const journaled = (fields) => Array(4).fill({ features: MdFeature.JOURNAL, ...fields });
  expect((await find(array(5, 2, "1.2", journaled()))).device.accidents).toEqual([]);
  const { device } = await find(array(5, 2, "1.2", journaled({ resyncOffset: 0 })));
  expect(device.accidents).toMatchObject([{ problem: { id: "array-journal" }, doubt: /later/ }]);
});

test("parity steps in for what ddrescue could not read", async () => {
  const paths = array(5, 2);
  writeAt(paths[0], 256 * KIB, Buffer.alloc(64 * KIB));
  const mapfile = fileOf(Buffer.from("0 0x40000 +\n0x40000 0x10000 -\n0x50000 0x50000 +\n"));
  expectContent((await find(paths, { mapfiles: [mapfile] })).device, content);
});

test.for([
  [{ features: 1 << 20 }, "md RAID5 uses an unknown feature"],
  [{ features: 4, newChunkSize: 64, addedMembers: 9 }, "md RAID5 is damaged: it claims -5 members"],
  [{ memberCount: 2 ** 30 }, "md RAID5 is damaged: it claims 1073741824 members"],
  [{ chunkSize: 0 }, "md RAID5 is damaged: it claims chunks of 0 bytes"],
  [{ layout: 9 }, "md RAID5 has the layout 9, which is not read"],
  [{ level: -4 }, "md array has the level -4"],
])("%o is named", async ([change, message]) => {
  expect(await refusal(array(5, 2, "1.2", { 0: change }))).toContain(message);
});

const stackTest = toolTest(["sfdisk", "qemu-img"]);

stackTest("a superblock at the end of the last partition is not the disk's", async () => {
  const bytes = member(content, { format: "0.90", level: 1, role: 0 });
  const path = partition(disk(MIB + bytes.length, { [MIB]: bytes }), "dos", ["2048,"]);
  expect((await find(path)).notice).toMatch(/MBR partition 1 > md RAID1/);
});

stackTest("a superblock from a disk's time in an array does not hide its partitions", async () => {
  const old = member(Buffer.alloc(4 * MIB), { format: "0.90", level: 5, layout: 2, role: 0 });
  const path = partition(disk(old.length, { 0: old, [MIB]: content }), "dos", ["2048,3072"]);
  expectContent((await find(path)).device, content);
});

stackTest("an array of virtual disks may hold a partition table", async () => {
  const inner = partition(disk(3 * MIB, { [MIB]: content }), "dos", ["2048,3072"]);
  const paths = dealOut(tool("cat", [inner]), 0, 0).map((area, role) =>
    convert(fileOf(member(area, { format: "0.90", level: 0, role })), "qcow2"),
  );
  const { device, notice } = await find(paths);
  expect(notice).toMatch(/qcow2 image > md RAID0 md0 \(4 of 4 members\) > MBR partition 1$/);
  expectContent(device, content);
});

stackTest("an array that cannot be read does not stop another of the same NAS", async () => {
  const system = (role) => member(Buffer.alloc(64 * KIB), { level: 1, role, count: 2 });
  const data = [
    member(content, { level: 5, layout: 2, role: 0, arrayUuid: Buffer.alloc(16, 5) }),
    member(content, { level: 1, role: 0, arrayUuid: Buffer.alloc(16, 1) }),
  ];
  const paths = data.map((bytes, role) =>
    partition(disk(4 * MIB, { [MIB]: system(role), [2 * MIB]: bytes }), "dos", [
      "2048,2048",
      "4096,",
    ]),
  );
  const { device, warnings } = await find(paths);
  expectContent(device, content);
  expect(warnings).toContainEqual(expect.stringContaining("md RAID5 cannot be read from 1 of 4"));
});

test("members are found on disks whose tables are gone", async () => {
  const paths = dealOut(content, 5, 2).map((area, role) =>
    disk(2 * MIB, { [MIB + role * 512]: member(area, { level: 5, layout: 2, role }) }),
  );
  expectContent((await find(paths.slice(1))).device, content);
});
