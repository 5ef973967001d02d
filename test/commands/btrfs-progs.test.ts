/** Runs every row of docs/btrfs-progs.md as it is written there. */
import { existsSync, lstatSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { REFUSALS } from "../../src/commands/cli/refusals.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { qgroupInfo } from "../../src/ondisk/root-items.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { doctor } from "../support/cli.ts";
import { fileLeaf, regular } from "../support/damage.ts";
import { ask } from "../support/in-process.ts";
import { faultsAt } from "../support/repair.ts";
import { sample } from "../support/sample.ts";

const page = readFileSync(new URL("../../docs/btrfs-progs.md", import.meta.url), "utf8");
const [working, refused] = page.split("## Refused").map((part) =>
  Array.from(part.matchAll(/^\| (`.*?) +\| (.*?) +\|$/gm), ([, typed, effect]) => ({
    lines: spansIn(typed),
    effect,
  })),
);

function spansIn(cell) {
  return Array.from(cell.matchAll(/`(.*?)`/g), ([, span]) => span);
}

/** A sample, and a way to run a line of the page on it. */
async function setUp(name) {
  const image = await sample(name);
  const { view, at } = regular(image);
  const values = {
    DEV: image.paths,
    OUT: join(image.folder, "out"),
    FILE: join(image.folder, "file"),
    UNDO: join(image.folder, "undo"),
    ADDRESS: fileExtent.diskBytenr.get(view, at),
  };
  const wordsOf = (line) =>
    line.split(" ").flatMap((word) => values[word] ?? word.replace(/^'(.*)'$/, "$1"));
  const run = (line) => ask(...wordsOf(line));
  const text = async (line) => {
    const { status, stdout, stderr } = await run(line);
    expect(status, stderr).toBe(0);
    return stdout;
  };
  const restored = () => readdirSync(values.OUT, { recursive: true }).sort();
  const spoil = (address, copy, value = 1) =>
    image.writeLogical(address, new Uint8Array(4096).fill(value), copy);
  return { image, values, wordsOf, run, text, restored, spoil };
}

/** By the last cell of a row: what must come of the lines in its first. */
const EFFECTS = {
  "Commands and long flags can be cut short": async ([show, check]) => {
    const { text, run, spoil, values } = await setUp("raid1");
    expect(await text(show)).toBe(await text("filesystem show DEV"));
    spoil(values.ADDRESS);
    expect((await run(check)).stdout).toContain("/data/photo.bin");
  },

  "Prints only what is wrong": async (lines) => {
    const { image, run } = await setUp("raid1");
    for (const line of lines) {
      expect(await run(line)).toMatchObject({ status: 0, stdout: "", stderr: "" });
    }
    image.editInode("docs/a.txt", { nlink: 3 });
    for (const line of lines) expect((await run(line)).stdout).toContain("inode-nlink");
  },

  "Names each file": async ([line]) => {
    expect(await (await setUp("raid1")).text(line)).toMatch(/^intact +docs\/a.txt$/m);
  },

  "Runs `check`": async ([line]) => {
    const { text } = await setUp("raid1");
    expect(await text(line)).toBe(await text("check DEV"));
  },

  "Lists that tree's roots, from that generation and level up": async ([line]) => {
    const { image, text } = await setUp("basic");
    const rootsOf = async (typed) =>
      Array.from(
        (await text(typed)).matchAll(/^Well block (\d+)\(gen: (\d+) level: (\d+)\)/gm),
        (m) => m.slice(1).map(Number),
      );
    const [all, some] = [await rootsOf("btrfs-find-root -o 5 DEV"), await rootsOf(line)];
    expect(some).toEqual(all.filter(([, generation, level]) => generation >= 12 && level >= 1));
    expect(some.length).toBeLessThan(all.length);
    expect(some[0][0]).toBe(image.pristine.tree(TreeId.FS).rootPointer.address);
  },

  "Adds how to restore from each": async ([line]) => {
    const { image, text } = await setUp("raid1");
    expect(await text(line)).toContain(`restore -t ${image.pristine.rootPointers.root.address} `);
  },

  "Locates the copies, and saves one": async ([line]) => {
    const { image, run, spoil, values } = await setUp("raid1");
    spoil(values.ADDRESS, 1, 7);
    const { devid, offset } = image.pristine.chunks.find(values.ADDRESS).locate(values.ADDRESS, 1);
    expect((await run(line)).stdout).toContain(
      `mirror 2 logical ${values.ADDRESS} physical ${offset} device ${image.pathOf(devid)}\n`,
    );
    expect(readFileSync(values.FILE)).toEqual(Buffer.alloc(100, 7));
  },

  "Verifies each copy": async ([line]) => {
    const { run, spoil, values } = await setUp("raid1");
    spoil(values.ADDRESS, 1);
    expect((await run(line)).stdout).toMatch(/^mirror 1 .*: verifies\nmirror 2 .*checksum/);
  },

  "Runs `rescue super-recover` from that copy, unless another is later": async ([line]) => {
    const { image, run, text } = await setUp("legacy");
    const label = new Uint8Array(256).fill(0x61, 0, 3);
    image.editSuperblock({ label }, { offsets: [SUPERBLOCK_OFFSETS[1]] });
    expect(await text("filesystem label DEV")).toBe("legacy\n");
    expect(await text(`${line} -y --undo-file UNDO`)).toContain("rescue undo");
    expect(await text("filesystem label DEV")).toBe("aaa\n");
    const generation = image.pristine.superblock.generation + 1;
    image.editSuperblock({ generation }, { offsets: [SUPERBLOCK_OFFSETS[0]] });
    expect((await run(`${line} --dry-run`)).stderr).toContain("later than the chosen one");
  },

  "Runs `image`; one `-s` keeps the hashes": async ([line]) => {
    const { text } = await setUp("raid1");
    await text(line);
    expect(await text("dump-tree -t fs DEV")).toContain("photo.bin");
    expect(await text("dump-tree -t fs FILE")).not.toContain("photo.bin");
    expect(await text("check FILE")).toContain("No damage found");
  },

  "One [finding](problems.md) for each cause, with its files": async ([line]) => {
    const { image, run } = await setUp("basic");
    image.zeroBlock(image.itemsOf("data/sparse.bin", KeyType.INODE_ITEM)[0].leaf.address);
    const { stdout } = await run(line);
    expect(stdout.match(/^error /gm)).toHaveLength(1);
    expect(stdout).toMatch(/files are affected:\n +\//);
  },

  "There is one mode": async ([line]) => {
    const { text } = await setUp("raid1");
    expect(await text(line)).toBe(await text("check DEV"));
  },

  "Says that quotas went unchecked": async ([line]) => {
    const { image, text } = await setUp("basic");
    const [info] = image.itemsIn(TreeId.QUOTA, KeyType.QGROUP_INFO);
    image.editItem(info, qgroupInfo, { referenced: 4096 });
    expect(await faultsAt(image.paths)).toEqual(["quota-usage"]);
    expect(await text(line)).toContain("quota numbers");
  },

  "[Shows a plan](repairing.md) and asks; scripts need `--yes`": async (lines) => {
    const { image, run, values } = await setUp("raid1");
    image.editInode("docs/a.txt", { nlink: 3 });
    for (const line of lines) {
      const { stdout, stderr } = await run(`${line} --undo-file UNDO`);
      expect(stdout).toMatch(/link count|UUID tree/);
      expect(stderr).toContain("add --yes");
    }
    expect([await faultsAt(image.paths), existsSync(values.UNDO)]).toEqual([
      ["inode-nlink"],
      false,
    ]);
  },

  "Does not ask; keeps an undo journal": async ([line]) => {
    const { image, text } = await setUp("raid1");
    image.editInode("docs/a.txt", { nlink: 3 });
    await text(`${line} --undo-file UNDO`);
    expect(await faultsAt(image.paths)).toEqual([]);
    await text("rescue undo -y UNDO DEV");
    expect(await faultsAt(image.paths)).toEqual(["inode-nlink"]);
  },

  "Asks once for each damaged range": async ([line]) => {
    const { image, wordsOf, run, spoil, values } = await setUp("raid1");
    const [first, second] = [values.ADDRESS, values.ADDRESS + 4 * 4096];
    for (const address of [first, second, second + 4096]) {
      for (const copy of [0, 1]) spoil(address, copy, copy + 1);
    }
    const { stderr } = doctor(wordsOf(`${line} -y --undo-file UNDO`), { input: "\n9\n2\n" });
    expect(stderr.match(/^No copy .*\n +\/data\/photo.bin$/gm)).toHaveLength(2);
    expect([first, second, second + 4096].map((at) => image.readLogical(at, 1)[0])).toEqual([
      1, 2, 2,
    ]);
    expect((await run("cat DEV data/photo.bin")).stderr).toMatch(/\(bytes 0 to 4095\)\n$/);
  },

  "Verifies the data, and goes on after damage": async ([line]) => {
    const { run, restored, spoil, values } = await setUp("raid1");
    spoil(values.ADDRESS);
    const { status, stdout } = await run(line);
    expect([status, stdout]).toEqual([1, expect.stringMatching(/^damaged +data\/photo.bin/m)]);
    expect(restored()).toEqual(expect.arrayContaining(["data/stripes.bin", "docs/a.txt"]));
  },

  "Always so; links and special files come too": async ([line]) => {
    const { text, values } = await setUp("basic");
    const choice = "--path links --path meta --path special";
    const archiveOf = (flags) => text(`${flags.replace(" OUT", "")} ${choice} --tar -`);
    const archive = await archiveOf(line);
    expect(archive).toBe(await archiveOf("restore DEV"));
    for (const part of ["SCHILY.xattr.user.", "special/fifo"]) expect(archive).toContain(part);
    await text("restore --path links DEV OUT");
    expect(readlinkSync(join(values.OUT, "links/relative"))).toBe("../docs/a.txt");
    expect(lstatSync(join(values.OUT, "links/extref/file")).nlink).toBeGreaterThan(1);
  },

  "Without this, the log is applied": async ([line]) => {
    const { text, restored } = await setUp("log");
    await text(line);
    const committed = restored();
    await text("restore -o DEV OUT");
    expect(restored().length).toBeGreaterThan(committed.length);
  },

  "`-i` passes over paths that match nothing": async ([line]) => {
    const { run, restored } = await setUp("raid1");
    expect((await run(line.replace("-i ", ""))).status).toBe(2);
    await run(line);
    expect(restored()).toEqual(["docs", "docs/a.txt"]);
  },

  "Takes what `btrfs restore` takes": async ([line]) => {
    const { text, restored } = await setUp("raid1");
    await text(line);
    expect(restored()).toEqual(["data", "data/photo.bin", "data/stripes.bin"]);
  },

  "Also takes what matches as a whole path": async ([line]) => {
    const { text, restored } = await setUp("raid1");
    await text(line);
    expect(restored()).toEqual(["data", "data/photo.bin", "data/stripes.bin"]);
  },

  "No global reserve or `statfs` figure, which only a kernel has": async (lines) => {
    const { text } = await setUp("raid1");
    for (const line of lines) {
      expect(await text(line)).toMatch(/^Data, ?RAID1: /m);
      expect(await text(line)).not.toMatch(/reserve|statfs/i);
    }
  },

  None: async ([label, getDefault, usage, stats]) => {
    const { text } = await setUp("basic");
    expect(await text(label)).toBe("basic\n");
    expect(await text(getDefault)).toBe("ID 5 (FS_TREE)\n");
    expect(await text(usage)).toMatch(
      /, ID: 1\n {3}Device size: +128.00MiB\n[^]*Metadata,DUP: +64/,
    );
    expect(await text(stats)).toMatch(/\.write_io_errs +0\n/);
  },

  "The path follows the devices": async ([show, list, qgroup]) => {
    const { text } = await setUp("basic");
    expect(await text(show)).toMatch(/^home\n/);
    expect(await text(list)).toMatch(/^ID .* path home\/nested\n$/);
    expect((await text(qgroup)).match(/^0\/.*/gm)).toEqual([expect.stringMatching(/ home$/)]);
  },

  "Escapes control characters in names": async ([line]) => {
    const { text } = await setUp("basic");
    expect(await text(line)).toMatch(
      /^(inode .* gen 18 flags \w+ [^/].*\n)+transid marker was 18\n$/,
    );
    expect(await text(line.replace("/home", "/"))).toContain(" odd/new\\nline\n");
  },

  "Takes a page to be one sector": async ([line]) => {
    const { image, text } = await setUp("basic");
    const [start, offset] = (await text(line)).match(/\d+/g).map(Number);
    expect(offset).toBe(start / image.pristine.superblock.sectorSize);
    const { bytes } = await ask("cat", image.paths, "data/nodatacow.bin");
    expect(Buffer.from(image.readPhysical(image.paths[0], start, 64))).toEqual(
      bytes.subarray(0, 64),
    );
  },

  "Paths start at the top-level subvolume": async ([line]) => {
    expect(await (await setUp("basic")).text(line)).toMatch(/^\/home\/\w+/);
  },

  "Names tree blocks too": async ([line]) => {
    const { image, text, values } = await setUp("raid1");
    values.ADDRESS = fileLeaf(image).address;
    expect(await text(line)).toMatch(new RegExp(`^leaf ${values.ADDRESS} of `));
  },

  "The histogram counts every seek": async ([line]) => {
    const { text } = await setUp("basic");
    const stats = (await text(line)).split("Calculating").at(-1);
    const counts = Array.from(stats.matchAll(/ - +\d+: +(\d+) /g), ([, count]) => Number(count));
    expect(stats).toContain(`Total seeks: ${counts.reduce((sum, count) => sum + count)}\n`);
  },

  "The text of 6.19; lines on damage start with `!!`": async ([line]) => {
    const { image, run, text } = await setUp("raid1");
    expect(await text(line)).toMatch(
      /^\titem 0 key \(256 INODE_ITEM 0\) itemoff \d+ itemsize 160$/m,
    );
    expect(await text(line)).not.toMatch(/^\s*!!/m);
    image.zeroBlock(fileLeaf(image).address);
    expect((await run(line)).stdout).toMatch(/^\s*!!/m);
  },

  "Hides the names of subvolumes too": async ([line]) => {
    const { text } = await setUp("basic");
    expect(await text(`${line.replace(" --hide-names", "")} -t root`)).toContain("monday");
    expect(await text(`${line} -t root`)).not.toContain("monday");
  },

  "One subvolume a run, even a writable one": async ([line]) => {
    const { run, text } = await setUp("basic");
    expect((await text(line)).slice(0, 14)).toBe("btrfs-stream\0\x02");
    expect((await run(`${line} /snapshots/monday`)).status).toBe(2);
  },
};

test("each row has its test, and each test its row", () => {
  expect(working.map(({ effect }) => effect)).toEqual(Object.keys(EFFECTS));
  expect(page.match(/^\| (?!Type|-)/gm)).toHaveLength(working.length + refused.length);
});

test.for(working)("$lines.0", ({ lines, effect }) => EFFECTS[effect](lines));

test.for(refused)("$lines.0 is refused", async ({ lines, effect }) => {
  for (const line of lines) {
    const { status, stdout, stderr } = await ask(line);
    expect([status, stdout], line).toEqual([2, ""]);
    const advice = stderr.slice(stderr.search(/; |own: /));
    for (const use of effect.replaceAll("`", "").split(", ")) {
      expect(advice, line).toMatch(new RegExp(` ${use}[ ,\n]`));
    }
  }
});

test("the page has each kind of refusal", async () => {
  let said = "";
  for (const line of refused.flatMap(({ lines }) => lines)) said += (await ask(line)).stderr;
  expect(REFUSALS.filter(({ reason }) => !said.includes(reason))).toEqual([]);
});
