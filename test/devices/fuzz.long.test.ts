/** Seeded damage to each container's headers. FUZZ_ROUNDS sets how many tries each gets. */
import { readFileSync, statSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { unpackSample } from "../../images/archive.ts";
import { Random, writeAt } from "../../images/content.ts";
import { unpackStack } from "../../images/stacks/archive.ts";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { crc32 } from "../../src/devices/container/crc32.ts";
import { blockChecksum, Salt } from "../../src/devices/lvm/persistent-data.ts";
import { mdChecksum, mdSuperblock, oldMdSuperblock } from "../../src/devices/md/member.ts";
import { gptHeader } from "../../src/devices/partitions/gpt.ts";
import { toolTest } from "../support/oracles.ts";
import { scratchFolder } from "../support/scratch.ts";
import { bytesIn, convert, disk, edit, fileOf, partition, tool } from "./support/disks.ts";
import { CHEAP, cryptsetupTest, editMetadata, encrypt, luks2 } from "./support/luks.ts";
import { lvmTest, metadataOf, replaceMetadata, volumeGroup } from "./support/lvm.ts";
import { dealOut, member } from "./support/md.ts";
import { blocksWhere, stack } from "./support/stacks.ts";
import { content, fuzz, options, outcomeOf, ROUNDS } from "./support/fuzz.ts";

const makerTest = toolTest(["qemu-img", "sfdisk", "xz", "zstd", "btrfs-image"]);

const qcow2Places = [
  [4, 44],
  [60, 12],
  [72, 120],
  [192 * KIB, 8],
  [256 * KIB, 96],
];
const vmdkPlaces = [
  [4, 76],
  [512, 400],
  [13 * KIB, 8],
  [13.5 * KIB, 48],
  [64 * KIB, 32],
];

makerTest.for([
  ["qcow2", "", qcow2Places],
  ["qcow2", "extended_l2=on", qcow2Places],
  ["qcow2", "compression_type=zlib", [...qcow2Places, [320 * KIB, 64]], "-c"],
  ["qcow2", "compression_type=zstd", [...qcow2Places, [320 * KIB, 64]], "-c"],
  ["vmdk", "subformat=monolithicSparse", vmdkPlaces],
  ["vmdk", "subformat=streamOptimized", vmdkPlaces],
  ["vmdk", "subformat=twoGbMaxExtentSparse", [[100, 80]]],
  [
    "vpc",
    "",
    [
      [512, 40],
      [1536, 4],
    ],
  ],
  [
    "vhdx",
    "block_size=1M",
    [
      [2 * MIB, 8],
      [3 * MIB, 192],
      [3 * MIB + 64 * KIB, 40],
    ],
  ],
  [
    "vdi",
    "",
    [
      [64, 16],
      [340, 52],
      [512, 4],
    ],
  ],
])("%s %s", options, async ([format, settings, places, ...flags]) => {
  await fuzz(
    format + settings,
    [convert(fileOf(content), format, settings, undefined, flags)],
    places,
  );
});

makerTest("GPT", options, async () => {
  const path = partition(disk(2 * MIB, { [MIB]: content }), "gpt", ["2048,1536"]);
  await fuzz(
    "GPT",
    [path],
    [
      [520, 16],
      [584, 16],
      [1056, 16],
    ],
    () => {
      edit(path, 512, gptHeader, { headerCrc: 0, tableCrc: crc32(bytesIn(path, KIB, 16 * KIB)) });
      edit(path, 512, gptHeader, { headerCrc: crc32(bytesIn(path, 512, 92)) });
    },
  );
});

makerTest("MBR", options, async () => {
  const lines = ["2048,,5", "4096,8", "6200,1536"];
  const path = partition(disk(4 * MIB, { [6200 * 512]: content }), "dos", lines);
  await fuzz(
    "MBR",
    [path],
    [
      [446, 32],
      [MIB + 446, 32],
    ],
  );
});

const MD_FORMATS = [
  [
    "1.2",
    mdSuperblock,
    [
      [8, 4],
      [72, 24],
      [128, 36],
      [184, 8],
      [200, 64],
    ],
  ],
  [
    "0.90",
    oldMdSuperblock,
    [
      [8, 4],
      [28, 16],
      [128, 72],
      [256, 8],
      [3968, 20],
    ],
  ],
];

test.for([
  [-1, 0],
  [0, 0],
  [1, 0],
  [5, 2],
  [6, 2],
  [10, 258],
])("md level %i", options, async ([level, layout]) => {
  for (const [format, structure, places] of MD_FORMATS) {
    const paths = dealOut(content, level, layout).map((area, role) =>
      fileOf(member(area, { format, level, layout, role })),
    );
    const at = format === "1.2" ? 4 * KIB : statSync(paths[0]).size - 64 * KIB;
    const reseal = () => {
      const checksum = mdChecksum(bytesIn(paths[0], at, 4 * KIB), structure.checksum.start);
      edit(paths[0], at, structure, { checksum });
    };
    await fuzz(
      `md ${level}`,
      paths,
      places.map(([offset, length]) => [at + offset, length]),
      reseal,
    );
  }
});

test.for([
  "md-raid6-ddf-N-continue",
  "md-raid10-5-40201",
  "md-raid10-3-10201",
  "md-growing",
  "md-shrinking",
  "md-raid10-growing",
  "md-split-1.2",
])("%s", options, async (name) => {
  const disks = unpackStack(name, scratchFolder()).disks.toSorted().reverse();
  const reseal = () => {
    const block = bytesIn(disks[0], 4 * KIB, 4 * KIB);
    const end = mdSuperblock.byteLength + 2 * block.readUInt32LE(mdSuperblock.roleCount.start);
    const checksum = mdChecksum(block.subarray(0, end), mdSuperblock.checksum.start);
    edit(disks[0], 4 * KIB, mdSuperblock, { checksum });
  };
  const places = [
    [72, 24],
    [100, 28],
    [128, 36],
    [184, 32],
    [256, 12],
  ];
  await fuzz(
    name,
    disks,
    places.map(([offset, length]) => [4 * KIB + offset, length]),
    reseal,
  );
});

lvmTest("LVM", options, async () => {
  const paths = volumeGroup(
    [disk(3 * MIB), disk(3 * MIB)],
    ["lvcreate -l 2 -i 2 -I 128k -n data vg"],
  );
  writeAt(paths[0], MIB, content);
  await fuzz(
    "LVM",
    [paths[0]],
    [
      [512, 140],
      [4 * KIB, 64],
    ],
  );

  const random = new Random("LVM text");
  const tokens = metadataOf(paths[0]).split(/(\s+)/);
  const odd = [
    "0",
    "3",
    "-1",
    "1.5",
    "9".repeat(15),
    "9".repeat(400),
    '"',
    '""',
    "{",
    "}",
    "[",
    "]",
    "a {".repeat(99),
    "",
  ];
  const outcomes = new Set();
  for (let round = 0; round < 3 * ROUNDS; round++) {
    const index = 2 * random.between(0, tokens.length / 2 - 1);
    replaceMetadata(paths[0], tokens.with(index, odd[random.between(0, odd.length - 1)]).join(""));
    outcomes.add(await outcomeOf(paths));
  }
  expect(outcomes.size).toBeGreaterThan(1);
});

cryptsetupTest("LUKS1", options, async () => {
  // Iteration counts are left alone here: a large one that is within the bounds only takes long.
  const places = [
    [4, 160],
    [168, 44],
    [216, 40],
  ];
  await fuzz("LUKS1", [encrypt(content, CHEAP, "luks1")], places);
});

test("LUKS2", options, async () => {
  const bytes = luks2(content);
  const path = fileOf(bytes);
  await fuzz(
    "LUKS2",
    [path],
    [
      [0, 104],
      [256, 8],
      [4 * KIB, 600],
      [32 * KIB, 64],
    ],
  );

  const random = new Random("LUKS2 metadata");
  const odd = [
    0,
    3,
    -1,
    1.5,
    2 ** 32,
    1e300,
    "9".repeat(15),
    "9".repeat(400),
    "",
    "x",
    null,
    [],
    {},
  ];
  const membersOf = (object) =>
    Object.entries(object).flatMap(([name, value]) => [
      [object, name],
      ...(typeof value === "object" ? membersOf(value) : []),
    ]);
  const pick = (list) => list[random.between(0, list.length - 1)];
  const outcomes = new Set();
  for (let round = 0; round < 3 * ROUNDS; round++) {
    writeAt(path, 0, bytes.subarray(0, 16 * KIB));
    editMetadata(path, (metadata) => {
      const [object, name] = pick(membersOf(metadata));
      object[name] = pick(odd);
    });
    outcomes.add(await outcomeOf([path]));
  }
  expect(outcomes.size).toBeGreaterThan(1);
});

/** The first 64 bytes of each block that has any, other than those of the patterns. */
function headersOn(path) {
  const isHeader = (block) => !/^(old|new|crumb)/.test(block.toString("latin1", 0, 5));
  return blocksWhere(path, isHeader).flatMap((offset) => (offset >= MIB ? [[offset, 64]] : []));
}

/** Gives a block of a thin pool or a cache the checksum of its kind again, and a raid leg none. */
function resealer(path, places) {
  const salts = places.flatMap(([offset]) => {
    const block = bytesIn(path, offset, 4 * KIB);
    const salt = Object.values(Salt).find(
      (each) => blockChecksum(block, each) === block.readUInt32LE(),
    );
    return salt ? [[offset, salt]] : [];
  });
  return () => {
    for (const [offset, salt] of salts) {
      const block = bytesIn(path, offset, 4 * KIB);
      block.writeUInt32LE(blockChecksum(block, salt));
      writeAt(path, offset, block);
    }
  };
}

test.for([
  ["lvm-reshaping", 0, [[MIB, 128]]],
  ["lvm-failed", 1, [[MIB, 64]], "mirror"],
  [
    "lvm-integrity",
    0,
    [
      [MIB + 768 * KIB, 32],
      [MIB + 772 * KIB, 512],
    ],
  ],
  ["lvm-mirror", 0, [[MIB + 64 * KIB, 80]], "logged"],
  ["lvm-thin", 0, undefined, "outer"],
  [
    "lvm-merging",
    0,
    [
      [2.5 * MIB, 16],
      [2.5 * MIB + 4 * KIB, 256],
    ],
  ],
  ["lvm-cache1", 1],
  ["lvm-cachevol", 1],
  [
    "lvm-writecache",
    1,
    [
      [MIB, 32],
      [MIB + 64, 256],
    ],
  ],
])("%s", options, async ([name, index, listed, volume]) => {
  const { disks } = stack(name);
  const paths = [disks[index], ...disks.toSpliced(index, 1)];
  const places = listed ?? [[MIB, 360], ...headersOn(paths[0])].sort(([a], [b]) => b - a);
  const choice = volume && { partitions: [`vg/${volume}`] };
  await fuzz(name, paths, places, resealer(paths[0], places), choice);

  const random = new Random(`${name} text`);
  const text = metadataOf(paths[0]);
  const values = [...text.matchAll(/(?<== |\n)("\w+"|\d+)/g)].filter(
    ({ index }) => index > text.indexOf("logical_volumes"),
  );
  for (let round = 0; round < ROUNDS; round++) {
    const { index: at, 0: value } = random.pick(values);
    const other = random.oneIn(3) ? random.pick(["0", "9".repeat(15)]) : random.pick(values)[0];
    replaceMetadata(paths[0], text.slice(0, at) + other + text.slice(at + value.length));
    await outcomeOf(paths, choice);
  }
});

makerTest.for(["gzip", "xz", "zstd"])("%s", options, async (program) => {
  const input = content.subarray(0, 256 * KIB);
  const packed = program === "gzip" ? gzipSync(input) : tool(program, ["-c", "-1"], { input });
  await fuzz(
    program,
    [fileOf(packed)],
    [
      [3, 60],
      [packed.length - 400, 400],
    ],
  );
});

makerTest.for(["-c0", "-c9"])("btrfs-image %s", options, async (flag) => {
  const [image] = unpackSample("node64k", scratchFolder());
  tool("btrfs-image", [flag, image, `${image}.dump`]);
  const places = [
    [8, 120],
    [KIB, 200],
    [statSync(`${image}.dump`).size >> 1, 64],
  ];
  await fuzz(flag, [fileOf(readFileSync(`${image}.dump`))], places);
});
