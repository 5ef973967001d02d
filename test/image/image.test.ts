import { spawnSync } from "node:child_process";
import {
  closeSync,
  copyFileSync,
  existsSync,
  openSync,
  readFileSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { MetadumpWriter } from "../../src/image/metadump-writer.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { nodeSlot } from "../../src/ondisk/tree-block.ts";
import { launcher } from "../support/cli.ts";
import { editSlot, fileLeaf, fileNode } from "../support/damage.ts";
import { ask } from "../support/in-process.ts";
import { toolTest } from "../support/oracles.ts";
import { sample, sampleAt } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { dumpOf, findingsOf } from "./dumps.ts";

const progsTest = toolTest(["btrfs", "btrfs-image", "mkfs.btrfs"]);
const run = (program, ...words) => spawnSync(program, words, { encoding: "utf8" });
const listing = async (paths) => (await ask("ls -R", paths, "/")).stdout;

function restored(dump) {
  const path = `${dump}.img`;
  return { path, status: run("btrfs-image", "-r", "-t", "1", dump, path).status };
}

function loseSuperblocks(image) {
  for (const offset of SUPERBLOCK_OFFSETS.slice(0, 2)) {
    image.writePhysical(image.paths[0], offset, new Uint8Array(4096));
  }
  return image;
}

const loseRoot = (tree) => (image) => image.zeroBlock(image.blocksOf(tree)[0].address);

test.for(["basic", "legacy", "log", "raid5", "sprout"])(
  "a dump of %s has the same trees",
  async (name) => {
    const image = await sample(name);
    const { path } = await dumpOf(image, "-c", "1");
    const trees = async (paths) =>
      (await ask("dump-tree -t fs", paths)).stdout.replace(/^fs uuid.*/gm, "");
    expect(await trees(path)).toBe(await trees(image.paths));
    expect(await findingsOf(path)).toEqual(await findingsOf(image.paths));
  },
);

progsTest.for(["legacy", "mixed", "node64k", "log", "raid1", "raid6", "sprout"])(
  "btrfs-image restores a sanitized dump of %s, and both checks pass it",
  async (name) => {
    const image = await sample(name);
    const { path, status } = restored((await dumpOf(image, "-s")).path);
    expect(status).toBe(0);
    const { stdout, stderr } = run("btrfs", "check", path);
    expect(stdout).toContain("no error found");
    expect(stdout + stderr).not.toMatch(/mismatch|failed/);
    expect(await findingsOf(path)).toEqual(await findingsOf(image.paths));
  },
);

progsTest("it restores several devices with another checksum than crc32c", async () => {
  const folder = scratchFolder();
  const paths = ["a", "b"].map((name) => join(folder, name));
  run("truncate", "-s", "200M", ...paths);
  run("mkfs.btrfs", "--csum", "sha256", "-d", "raid0", "-m", "raid1", ...paths);
  const { path, status } = restored((await dumpOf(await sampleAt(paths))).path);
  expect([status, run("btrfs", "check", path).status]).toEqual([0, 0]);
});

progsTest.for([
  ["no superblock", "basic", loseSuperblocks, "the one that salvage made"],
  ["no chunk tree", "basic", loseRoot(TreeId.CHUNK), "names a rebuilt one"],
  ["no chunk tree", "raid1", loseRoot(TreeId.CHUNK), "names a rebuilt one"],
])("with %s, a dump of %s opens in btrfs-progs", async ([, name, damage, note]) => {
  const image = await sample(name);
  const files = await listing(image.paths);
  const dump = await dumpOf(damage(image));
  expect(dump.said).toContain(note);
  const { path, status } = restored(dump.path);
  expect(status).toBe(0);
  expect(run("btrfs", "inspect-internal", "dump-tree", "-t", "fs", path).stdout).toContain(
    "photo.bin",
  );
  expect(await listing(path)).toBe(files);
});

test.for([TreeId.ROOT, TreeId.EXTENT, TreeId.FS])(
  "with the root of tree %i lost, salvage gets as far on the dump",
  async (tree) => {
    const image = loseRoot(tree)(await sample("basic"));
    const { path } = await dumpOf(image);
    const names = async (paths) => (await listing(paths)).replace(/ -> .*/g, "");
    expect(await names(path)).toBe(await names(image.paths));
    expect(await findingsOf(path)).toEqual(await findingsOf(image.paths));
  },
);

test("a damaged block is kept byte for byte, and a bad mirror is told of", async () => {
  const image = await sample("basic");
  const { address } = fileLeaf(image);
  image.editBlock(address, (bytes) => bytes.fill(0x55, 900, 1500), { seal: false });
  image.zeroBlock(image.blocksOf(TreeId.CSUM)[0].address, 0);
  const { path, said } = await dumpOf(image);
  expect(readFileSync(path).includes(image.readLogical(address, 4096))).toBe(true);
  expect(said).toMatch(/kept as they are: 1 block[^]*bad copy does not show: 1 block/);
});

test("a leaf that cannot be read is left out, and the exit code tells", async () => {
  const image = await sample("basic");
  editSlot(fileNode, nodeSlot, { child: 2 ** 40 })(image);
  const { status, stderr } = await ask(
    "image --no-salvage",
    image.paths,
    join(image.folder, "dump"),
  );
  expect([status, stderr]).toEqual([1, expect.stringContaining("left out: 1 block.")]);
});

test("stdout gets the same dump, and a dump of a dump is the same again", async () => {
  const image = await sample("basic");
  const { path } = await dumpOf(image);
  for (const source of [image.paths, path]) {
    expect((await ask("image", source, "-")).bytes.equals(readFileSync(path))).toBe(true);
  }
});

test("a dump that is cut off between two writes does not look whole", async () => {
  const writes = [];
  const dump = new MetadumpWriter((bytes) => writes.push(bytes.length), undefined);
  for (let item = 0; item < 100; item++) await dump.add(item * 8192, new Uint8Array(4096));
  expect(writes.reduce((sum, length) => sum + length) % 1024).toBe(1023);
});

test("nothing but an earlier dump is written over", async () => {
  const image = await sample("raid1");
  const { paths, folder } = image;
  const [notes, partial] = [join(folder, "notes"), join(folder, "out.partial")];
  writeFileSync(notes, "mine");
  copyFileSync((await dumpOf(image)).path, partial);
  const { mtimeMs } = statSync(paths[1]);
  for (const words of [
    paths,
    [...paths, paths[1]],
    [...paths, notes],
    [...paths, folder],
    [partial, partial],
    [partial, join(folder, "out")],
  ]) {
    expect((await ask("image", words)).stderr).toContain("the last word names the file to write");
  }
  expect([statSync(paths[1]).mtimeMs, readFileSync(notes, "utf8")]).toEqual([mtimeMs, "mine"]);
  await dumpOf(image);
  expect((await ask("image", notes, join(folder, "none"))).status).toBe(2);
  expect(existsSync(join(folder, "none"))).toBe(false);
});

test("no command writes to a stdout that leads to its input", async () => {
  const { paths } = await sample("raid1");
  const { size } = statSync(paths[1]);
  const stdout = openSync(paths[1], "a");
  for (const words of [
    ["image", ...paths, "-"],
    ["dump-tree", ...paths],
  ]) {
    const { status, stderr } = spawnSync(process.execPath, [launcher, ...words], {
      stdio: ["ignore", stdout, "pipe"],
      encoding: "utf8",
    });
    expect([status, stderr]).toEqual([2, expect.stringContaining("stdout leads to")]);
  }
  closeSync(stdout);
  expect(statSync(paths[1]).size).toBe(size);
});

test.for([
  ["-c 10 a b", "-c takes 0 to 9"],
  ["-r a b", "btrfs-image -r"],
  ["-d a b", "ddrescue"],
  ["a", "then the file to write"],
])("image %s is refused", async ([words, reason]) => {
  expect(await ask(`image ${words}`)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(reason),
  });
});
