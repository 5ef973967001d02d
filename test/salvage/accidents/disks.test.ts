import { createHash } from "node:crypto";
import { readFileSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { sampleNames } from "../../../images/archive.ts";
import { writeAt } from "../../../images/content.ts";
import { formatUuid, isZeros } from "../../../src/base/bytes.ts";
import { bisect, KIB, MIB } from "../../../src/base/numbers.ts";
import { KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { bytesIn, disk, fileOf, partition, tool } from "../../devices/support/disks.ts";
import { KEY, luksDisk } from "../../devices/support/luks.ts";
import {
  dosTable,
  ext4Start,
  formatOver,
  lay,
  overwrite,
  partitioned,
  splitMirror,
  writeTwice,
} from "../../support/accidents.ts";
import { ask, askJson } from "../../support/in-process.ts";
import { toolTest } from "../../support/oracles.ts";
import { sample } from "../../support/sample.ts";

async function accidentsOn(...words) {
  const { findings } = await askJson("check", ...words);
  return findings.filter(({ accident }) => accident);
}

async function idsOn(...words) {
  return (await accidentsOn(...words)).map(({ id }) => id);
}

/** Of the places where a repair of a sample writes first and last. */
function digestOf(path) {
  const parts = [0, 29, 37, 64].map((start) => bytesIn(path, start * MIB, 2 * MIB));
  return createHash("sha1").update(Buffer.concat(parts)).digest("hex");
}

function write(image, command, ...words) {
  return ask(`${command} --yes --undo-file`, join(image.folder, "undo"), ...words);
}

async function expectAllData(...words) {
  const { findings } = await askJson("check --check-data-csum", ...words);
  expect(findings.filter(({ accident }) => !accident)).toEqual([]);
}

test.each(sampleNames())("nothing has happened to the sample %s", async (name) => {
  expect(await idsOn((await sample(name)).paths)).toEqual([]);
});

test("a data relocation tree as btrfs-convert makes it is healthy", async () => {
  const image = await sample("basic");
  const roots = image.itemsIn(TreeId.ROOT, KeyType.ROOT_ITEM);
  image.rekeyItem(
    roots.find(({ objectid }) => objectid === TreeId.DATA_RELOC),
    { offset: 2n },
  );
  expect((await askJson("check", image.paths)).findings).toEqual([]);
});

toolTest(["mkfs.btrfs", "btrfstune"])("a changed UUID is no earlier filesystem", async () => {
  const path = disk(300 * MIB);
  tool("mkfs.btrfs", ["-q", path]);
  tool("btrfstune", ["-fu", path]);
  expect(await idsOn(path)).toEqual([]);
});

test("a search by halves covers the sectors of the largest disks", () => {
  expect(bisect(2 ** 40, (step) => step >= 2 ** 39 + 5)).toBe(2 ** 39 + 5);
});

describe("a split mirror", () => {
  test("is named in either order, with what each side has and a restore for each", async () => {
    const image = await sample("raid1");
    splitMirror(image);
    for (const paths of [image.paths, image.paths.toReversed()]) {
      const { status, stdout } = await ask("check", paths);
      expect(status).toBe(1);
      expect(stdout).toMatch(/split-brain[^]*Only \S+dev2.img has 1 file[^\n]*\n +\/docs\/a.txt/);
      for (const path of paths) expect(stdout).toContain(`btrfs-doctor restore ${path} recovered-`);
    }
    expect((await ask("restore", image.paths, join(image.folder, "out"))).status).toBe(1);
    expect((await ask("ls", image.paths, "docs")).status).toBe(1);
  });

  test("takes no block from the other side, even where its own is lost", async () => {
    const image = await sample("raid1");
    splitMirror(image);
    const { address } = image.itemsOf("docs/a.txt", KeyType.INODE_ITEM)[0].leaf;
    image.zeroBlock(
      address,
      image.pristine.chunks.find(address).stripes.findIndex((s) => s.devid === 1),
    );
    const { findings } = await askJson("check", image.paths);
    expect(findings.map(({ id }) => id)).toEqual(
      expect.arrayContaining(["split-brain", "block-unreadable"]),
    );
  });

  test("keeps the mapfile of the side that a command reads", async () => {
    const image = await sample("raid1");
    splitMirror(image);
    const map = disk(0, { 0: Buffer.from(`0 +\n0 ${128 * MIB} +\n`) }, join(image.folder, "map"));
    const { stdout } = await ask("check --mapfile", `${image.paths[1]}=${map}`, image.paths);
    expect(stdout).toContain(`restore ${image.paths[0]} recovered-1/`);
    expect(stdout).toContain(
      `restore --mapfile ${image.paths[1]}=${map} ${image.paths[1]} recovered-2/`,
    );
  });

  test("is repaired only once a side is given up, and that can be undone", async () => {
    const image = await sample("raid1");
    splitMirror(image);
    const before = image.paths.map(digestOf);
    for (const command of ["check --repair --force", "rescue clear-uuid-tree"]) {
      const { status, stderr } = await write(image, command, image.paths);
      expect([status, stderr]).toEqual([
        1,
        expect.stringMatching(/dev2.img alone[^]*--give-up device-2/),
      ]);
    }
    expect((await write(image, "check --repair --give-up device-1", image.paths)).status).toBe(2);
    expect(image.paths.map(digestOf)).toEqual(before);

    const { status, stdout } = await write(image, "check --repair --give-up device-2", image.paths);
    expect([status, stdout]).toEqual([0, expect.stringMatching(/gives up:\n.*dev2.img alone/)]);
    expect((await ask("check", image.paths)).status).toBe(0);
    await ask("rescue undo --yes", join(image.folder, "undo"), image.paths);
    expect(await idsOn(image.paths)).toEqual(["split-brain"]);
  });

  test("is not seen in one flipped bit, or in a superblock that lags", async () => {
    const image = await sample("raid1");
    const { leaf, at } = image.itemsIn(TreeId.ROOT, KeyType.ROOT_ITEM)[0];
    image.editBlock(leaf.address, (bytes) => (bytes[at + 130] ^= 1), { copy: 1 });
    expect(await idsOn(image.paths)).toEqual([]);

    const lagging = await sample("raid1");
    const { superblock } = lagging.pristine;
    const earlier = superblock
      .backupRoots()
      .find((each) => each.treeRootGeneration === superblock.fields.generation - 1n);
    lagging.editSuperblock(
      { generation: earlier.treeRootGeneration, root: earlier.treeRoot },
      { paths: [lagging.paths[1]] },
    );
    const { findings } = await askJson("check", lagging.paths);
    expect(findings.map(({ id }) => id)).toEqual(["device-stale"]);
  });
});

describe("another format", () => {
  test("that took the device is written over only by its name, and loses its header then", async () => {
    const image = await sample("basic");
    const [path] = image.paths;
    writeAt(path, 0, ext4Start());
    const { findings } = await askJson("check", path);
    expect(findings.map(({ id, followsFrom }) => [id, followsFrom])).toEqual([
      ["foreign-format", undefined],
      ["superblock-damaged", "foreign-format"],
    ]);
    const before = digestOf(path);
    expect((await write(image, "rescue super-recover", path)).stderr).toMatch(
      /ext4[^]*--give-up ext4/,
    );
    expect(digestOf(path)).toBe(before);
    expect((await write(image, "check --repair --give-up ext4", path)).status).toBe(0);
    expect((await ask("check", path)).status).toBe(0);
  });

  test("that came after a repair keeps its undo from writing", async () => {
    const image = await sample("basic");
    const [path] = image.paths;
    image.editInode("docs/a.txt", { nlink: 3 });
    await write(image, "check --repair", path);
    writeAt(path, 0, ext4Start());
    const { status, stderr } = await ask("rescue undo --yes", join(image.folder, "undo"), path);
    expect([status, stderr]).toEqual([1, expect.stringContaining("--give-up ext4")]);
  });

  test("beside a sound superblock shares the device, unless nothing stands behind its header", async () => {
    for (const hasRoot of [true, false]) {
      const image = await sample("basic");
      const [path] = image.paths;
      const superblock = bytesIn(path, 64 * KIB, 4 * KIB);
      writeAt(path, 0, ext4Start({ hasRoot }));
      writeAt(path, 64 * KIB, superblock);
      const { status, stdout } = await ask("check", path);
      expect(status).toBe(1);
      expect(stdout).toMatch(hasRoot ? /Btrfs shares/ : /wipefs -o 0x438 /);
      if (hasRoot) {
        expect((await write(image, "check --repair --give-up ext4", path)).status).toBe(0);
      }
      expect(await idsOn(path)).toEqual(hasRoot ? [] : ["stray-signature"]);
    }
  });

  toolTest(["mkfs.xfs", "mkfs.ntfs", "mkfs.exfat", "mkfs.vfat", "mkswap", "mkfs.ext4"]).for([
    ["ext4", "mkfs.ext4", "-qF", "-Enodiscard"],
    ["xfs", "mkfs.xfs", "-qfK"],
    ["ntfs", "mkfs.ntfs", "-QF"],
    ["exfat", "mkfs.exfat"],
    ["fat", "mkfs.vfat"],
    ["swap", "mkswap", "-f"],
  ])("is named as its own program makes it: %s", async ([name, program, ...flags]) => {
    const [path] = (await sample("basic")).paths;
    truncateSync(path, 320 * MIB);
    tool(program, [...flags, path]);
    expect((await accidentsOn(path))[0]).toMatchObject({
      id: "foreign-format",
      accident: { giveUp: name },
    });
  });

  test("is found in a partition too, where btrfs is what it replaced", async () => {
    const image = await sample("basic");
    const path = lay(image.paths[0], partitioned(image, 130, [1, 128]), 1);
    writeAt(path, MIB, ext4Start());
    expect(await idsOn(path)).toEqual(["foreign-format"]);
  });

  test("may be a younger btrfs, which points to the earlier one and is not written over", async () => {
    const [image, young] = [await sample("basic"), await sample("log")];
    const [path] = image.paths;
    formatOver(path, young.paths[0]);
    const uuid = formatUuid(image.pristine.superblock.fields.fsid);
    const command = `btrfs-doctor restore --fsid ${uuid} ${path} recovered-`;
    const checked = await ask("check", path);
    expect([checked.status, checked.stdout]).toEqual([0, expect.stringContaining(command)]);
    expect((await ask("restore --deleted -D", path)).stderr).toContain(command);
    expect((await ask("inspect-internal scan", path)).stdout).toContain(command);
    expect((await write(image, "check --repair", "--fsid", uuid, path)).stderr).toContain(
      "--give-up btrfs",
    );
  });
});

test("a member that was formatted as btrfs is still read, by the UUID of its array", async () => {
  const [image, young] = [await sample("raid1"), await sample("log")];
  formatOver(image.paths[1], young.paths[0]);
  const uuid = formatUuid(image.pristine.superblock.fields.fsid);
  expect((await ask("check", image.paths)).stderr).toContain(`--fsid ${uuid}`);
  const [found] = await accidentsOn("--fsid", uuid, image.paths);
  expect(found).toMatchObject({ id: "foreign-format", accident: { giveUp: "btrfs" } });
});

toolTest(["sfdisk", "wipefs"])(
  "the line that erases a stray GPT leaves nothing of it",
  async () => {
    const image = await sample("basic");
    const [path] = image.paths;
    const table = disk(128 * MIB);
    partition(table, "gpt", ["start=2048"]);
    for (const at of [0, 128 * MIB - 17 * KIB]) writeAt(path, at, bytesIn(table, at, 17 * KIB));
    const [, words] = /wipefs (-o 0x.*)/.exec((await ask("check", path)).stdout);
    tool("wipefs", words.split(" "), { env: { ...process.env, HOME: image.folder } });
    expect(await idsOn(path)).toEqual([]);
  },
);

describe("an overwritten start", () => {
  test("is measured, and the data there is verified unasked", async () => {
    const image = await sample("basic");
    overwrite(image.paths[0], 22);
    const [found] = await accidentsOn(image.paths);
    expect(found.summary).toMatch(
      /overwritten with zeros, for at least 21.\d MiB and at most 29.\d MiB/,
    );
    const paths = found.files.map(({ path }) => path);
    expect(paths.length).toBeGreaterThan(0);
    const all = (await askJson("check --check-data-csum", image.paths)).findings;
    const damaged = all.find(({ id }) => id === "data-damaged").files.map(({ path }) => path);
    expect(paths).toEqual(expect.arrayContaining(damaged));
    const { stdout } = await ask("check --repair --dry-run", image.paths);
    expect(stdout.slice(stdout.indexOf("gives up"))).toContain(damaged[0]);
  });

  test("is not seen where only the superblock is gone", async () => {
    const image = await sample("basic");
    overwrite(image.paths[0], 1);
    expect(await idsOn(image.paths)).toEqual([]);
  });

  test("under an installer's table leaves blocks that tell where btrfs starts", async () => {
    const image = await sample("basic");
    const path = lay(image.paths[0], partitioned(image, 200, [1, 4]), 5);
    overwrite(path, 72, 0x55);
    writeAt(path, 0, dosTable([1, 70]));
    writeAt(path, 32 * KIB, Buffer.from("\x01CD001"));
    const found = await accidentsOn(path);
    expect(found.map(({ id }) => id)).toEqual([
      "foreign-format",
      "partition-misplaced",
      "start-overwritten",
    ]);
    expect(found[1].summary).toContain("starts at sector 10240 ");
    expect((await ask("cat", path, "docs/a.txt")).bytes).toEqual(
      (await ask("cat", image.paths, "docs/a.txt")).bytes,
    );
  });
});

describe("a partition", () => {
  test("that is too short is read past its end, and a neighbour there is not written over", async () => {
    const image = await sample("basic");
    const path = lay(image.paths[0], partitioned(image, 130, [1, 80]), 1);
    expect((await accidentsOn(path))[0].summary).toMatch(/has 163840 sectors.*takes 262144/);
    await expectAllData(path);
    const repaired = await write(image, "check --repair", path);
    expect([repaired.status, repaired.stdout]).toEqual([
      1,
      expect.stringContaining("No repair mends this"),
    ]);

    writeAt(path, 0, dosTable([1, 80], [81, 48]));
    writeAt(path, 81 * MIB, ext4Start());
    expect((await write(image, "check --repair", path)).stderr).toContain("--give-up partition-2");
  });

  test("that is too short for the LUKS in it is read past its end", async () => {
    const image = await sample("basic");
    const locked = luksDisk(image.paths[0]);
    truncateSync(locked, 129 * MIB);
    const words = ["--key-file", fileOf(KEY), lay(locked, partitioned(image, 131, [1, 60]), 1)];
    expect((await accidentsOn(...words))[0].summary).toMatch(/too short.*LUKS.*takes 262272/);
    await expectAllData(...words);
  });

  test("that starts too late is read by itself, and not written", async () => {
    const image = await sample("basic");
    const path = lay(image.paths[0], disk(127 * MIB), -1, 1);
    const { stdout } = await ask("check", path);
    expect(stdout).toContain("starts 2048 sectors before");
    expect(stdout).not.toContain("--repair");
    const { findings } = await askJson("check --check-data-csum", path);
    expect(findings.map(({ id }) => id)).toEqual(["partition-misplaced", "superblock-damaged"]);
    expect((await write(image, "check --repair", path)).stderr).toMatch(
      /nothing was written[^]*whole disk/,
    );
  });

  test("that starts elsewhere beside another btrfs is pointed out, and found when named", async () => {
    const [image, other] = [await sample("basic"), await sample("basic")];
    const path = lay(other.paths[0], partitioned(image, 280, [1, 128], [130, 149]), 1);
    lay(image.paths[0], path, 140);
    expect((await ask("check", path)).stderr).toContain("--partition 2 looks");
    const [found] = await accidentsOn("--partition", 2, path);
    expect(found.summary).toContain(`starts at sector ${140 * 2048} `);
  });

  test("that is short of nothing in use is left to fix-device-size", async () => {
    const image = await sample("basic");
    const path = lay(image.paths[0], partitioned(image, 130, [1, 120]), 1);
    expect((await askJson("check", path)).findings.map(({ id }) => id)).toEqual([
      "device-truncated",
    ]);
    await write(image, "rescue fix-device-size", path);
    expect((await ask("check", path)).status).toBe(0);
  });

  test("that starts elsewhere is an error, and no table at all a note", async () => {
    const image = await sample("basic");
    const path = lay(image.paths[0], partitioned(image, 160, [1, 150]), 21);
    const extent = expect.stringContaining("starts at sector 43008 and takes 262144 sectors");
    expect(await accidentsOn(path)).toMatchObject([{ severity: "error", summary: extent }]);
    writeAt(path, 0, Buffer.alloc(512));
    expect(await accidentsOn(path)).toMatchObject([
      { id: "partition-table-lost", severity: "note", summary: extent },
    ]);
    expect(await idsOn("--offset", 21 * MIB, path)).toEqual([]);
  });

  toolTest(["sfdisk"])(
    "of a DOS table counts over a GPT, whose filesystem is offered",
    async () => {
      const [image, former] = [await sample("basic"), await sample("node64k")];
      const size = statSync(former.paths[0]).size / MIB;
      const path = disk((size + 140) * MIB);
      partition(path, "gpt", [`start=2048,size=${size * 2048}`]);
      lay(former.paths[0], lay(image.paths[0], path, size + 2), 1);
      writeAt(path, 0, dosTable([size + 2, 128]));
      const { status, stdout, stderr } = await ask("check", path);
      expect([status, stderr]).toEqual([0, expect.stringContaining("MBR partition 1")]);
      expect(stdout).toContain(`restore --offset ${MIB} ${path} `);

      // With nothing where the present table points, the earlier one leads on.
      writeAt(path, 0, dosTable([size + 132, 4]));
      expect((await ask("check", path)).stderr).toContain("partition 1 of an earlier GPT");
    },
  );

  // The second copy of the metadata lies 32 MiB after the first, which a longer move must not be fooled by.
  test.for([
    ["left", "source", 3, 30],
    ["left", "target", 40, 50],
    ["left", "both", 3, 75],
    ["right", "source", 40, 20],
    ["right", "target", 3, 50],
    ["right", "both", 7, 75],
  ])(
    "is read through a move %s, listed at its %s, by %i MiB and cut at %i",
    async ([way, listed, shift, cut]) => {
      const image = await sample("basic");
      const [source, target] = way === "left" ? [1 + shift, 1] : [1, 1 + shift];
      const bounds = { source: [source, 128], target: [target, 128], both: [1, 128 + shift] }[
        listed
      ];
      const path = lay(image.paths[0], partitioned(image, 131 + shift, bounds), source);
      lay(image.paths[0], path, target, ...(way === "left" ? [0, cut] : [cut, 128]));
      expect(await accidentsOn(path)).toMatchObject([
        { id: "partition-half-moved", summary: expect.stringContaining(`lies ${shift}.0 MiB`) },
      ]);
      await expectAllData(path);
      expect((await write(image, "check --repair", path)).stderr).toMatch(
        /half-moved partition[^]*Copy the files out/,
      );
    },
  );

  test("whose last data is merely destroyed is not taken for moved", async () => {
    const image = await sample("basic");
    const path = lay(image.paths[0], partitioned(image, 140, [1, 138]), 1, 0, 101);
    expect(await idsOn(path)).toEqual([]);
  });
});

test("blocks of one generation that were written twice show two systems", async () => {
  const image = await sample("basic");
  writeTwice(image);
  const [first, ...rest] = (await askJson("check", image.paths)).findings;
  expect(first.id).toBe("two-writers");
  expect(rest.filter(({ followsFrom }) => followsFrom !== "two-writers")).toEqual([]);
  expect((await write(image, "check --repair", image.paths)).status).toBe(0);
  expect(readFileSync(join(image.folder, "undo")).length).toBeGreaterThan(0);
});

test("a superblock that salvage made up is not blamed for what it does not state", async () => {
  const image = await sample("basic");
  for (const offset of [64 * KIB, 64 * MIB]) writeAt(image.paths[0], offset, Buffer.alloc(4 * KIB));
  const ids = (await askJson("check", image.paths)).findings.map(({ id }) => id);
  expect(ids.sort()).toEqual(["superblock-copy", "superblock-damaged", "superblocks-lost"]);
});

test("a filesystem that a search finds in pieces, as in a thin pool, has every file in doubt", async () => {
  const image = await sample("basic");
  const pieces = Array.from({ length: 480 }, (_, at) =>
    bytesIn(image.paths[0], at * 128 * KIB, 128 * KIB),
  );
  const packed = Buffer.concat(pieces.filter((piece) => !isZeros(piece)));
  const path = disk(64 * MIB, { [3 * MIB]: packed });
  const { status, stderr } = await ask("cat", path, "docs/a.txt");
  expect([status, stderr]).toEqual([1, expect.stringContaining("found in pieces")]);
});
