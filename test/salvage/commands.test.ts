import { ask, askJson } from "../support/in-process.ts";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { formatUuid } from "../../src/base/bytes.ts";
import { MIB } from "../../src/base/numbers.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../src/ondisk/superblock.ts";
import { sample } from "../support/sample.ts";

const uuidOf = (image) => formatUuid(image.pristine.superblock.fields.fsid);

function withoutSuperblocks(image) {
  for (const offset of SUPERBLOCK_OFFSETS.slice(0, 2)) {
    image.writePhysical(image.paths[0], offset, new Uint8Array(SUPERBLOCK_SIZE));
  }
  return image;
}

/** `basic` without superblocks, and the metadata of `legacy` behind it, as if in a stored image. */
async function twoFilesystems() {
  const [outer, inner] = [withoutSuperblocks(await sample("basic")), await sample("legacy")];
  const [path] = outer.paths;
  const end = statSync(path).size;
  for (const chunk of inner.pristine.chunks.all) {
    const bytes = inner.readLogical(chunk.start, 2 * MIB);
    outer.writePhysical(path, end + chunk.stripes[0].offset, bytes);
  }
  return { outer, inner, path };
}

test("find-root lists the roots, the newest first, with commands that work", async () => {
  const image = await sample("basic");
  const { roots } = await askJson("inspect-internal find-root", image.paths);
  const { address, generation } = image.pristine.rootPointers.root;
  expect(roots[0]).toMatchObject({ kind: "current" });
  expect([roots[0].address, roots[0].generation, roots[0].lostBlocks].map(Number)).toEqual([
    address,
    generation,
    0,
  ]);
  const generations = roots.map((root) => Number(root.generation));
  expect(generations).toEqual(generations.toSorted((a, b) => b - a));

  const { command } = roots.find(({ kind }) => kind === "backup");
  const listing = await ask(
    command.replace("btrfs-doctor restore", "restore -D").replace(" OUT", ""),
  );
  expect(listing.stdout).toContain("docs/a.txt");
});

test("find-root counts what is lost, and lists the tops of one subvolume", async () => {
  const image = await sample("basic");
  image.zeroBlock(image.blocksOf(TreeId.FS).at(-1).address);
  const { stdout } = await ask("inspect-internal find-root -t 5", image.paths);
  const count = image.blocksOf(TreeId.FS).length;
  const { address } = image.pristine.tree(TreeId.FS).rootPointer;
  expect(stdout).toMatch(
    new RegExp(`current +${count - 1} of ${count} +btrfs-doctor restore -f ${address} `),
  );
  expect((await ask("inspect-internal find-root -t 2", image.paths)).status).toBe(2);
});

test("scan lists each filesystem with its trees, the one that is in its place first", async () => {
  const { outer, inner, path } = await twoFilesystems();
  const { filesystems } = await askJson("inspect-internal scan", path);
  expect(filesystems).toMatchObject([
    { fsid: uuidOf(outer), checksum: "crc32c", inPlace: true },
    { fsid: uuidOf(inner), checksum: "xxhash64", inPlace: false },
  ]);
  const files = filesystems[0].trees.find(({ tree }) => Number(tree) === TreeId.FS);
  expect(Number(files.blocks)).toBeGreaterThanOrEqual(outer.blocksOf(TreeId.FS).length);
  const { stdout } = await ask("inspect-internal scan --fsid", uuidOf(inner), path);
  expect(stdout).toContain("lies in a file or a partition");
  expect(stdout).not.toContain(uuidOf(outer));
});

test("two filesystems are never mixed, and --fsid chooses", async () => {
  const { outer, inner, path } = await twoFilesystems();
  const listingOf = async (...words) => (await ask("restore -D -s", ...words)).stdout;
  const namesIn = (listing) => listing.match(/\S+\.(txt|bin)/g);
  const first = await ask("restore -D -s", path);
  expect(first.stderr).toContain(`--fsid chooses one: ${uuidOf(inner)}`);
  expect(namesIn(first.stdout)).toEqual(namesIn(await listingOf((await sample("basic")).paths)));
  const second = await listingOf("--fsid", uuidOf(inner).slice(0, 8), path);
  expect(namesIn(second)).toEqual(namesIn(await listingOf(inner.paths)));

  const neither = await ask("restore -D --fsid 00000000", path);
  expect(neither.status).toBe(2);
  expect(neither.stderr).toContain(uuidOf(outer));
});

test("--no-salvage stops where a mount would", async () => {
  const image = await sample("legacy");
  image.zeroBlock(image.pristine.rootPointers.root.address);
  expect((await ask("restore -D", image.paths)).stdout).toContain("docs/a.txt");
  const plain = await ask("restore -D --no-salvage", image.paths);
  expect(plain.status).not.toBe(0);
  expect(plain.stdout).not.toContain("docs/a.txt");
  expect(plain.stderr).not.toContain("salvage:");
});

test("dump-tree -b reads a block through a rebuilt chunk map", async () => {
  const image = await sample("raid0");
  const dump = () => ask("dump-tree -b", image.blocksOf(TreeId.FS).at(-1).address, image.paths);
  const before = await dump();
  image.zeroBlock(image.pristine.rootPointers.chunk.address);
  const after = await dump();
  expect(after.stderr).toContain("salvage: the chunk tree is lost");
  expect(after.stdout).toBe(before.stdout);
});

test("the index of a scan serves the restore that follows", async () => {
  const image = withoutSuperblocks(await sample("legacy"));
  const [index, out] = ["index", "out"].map((name) => join(image.folder, name));
  await ask("inspect-internal scan --scan-index", index, image.paths);
  const saved = readFileSync(index);
  await ask("restore --scan-index", index, image.paths, out);
  expect(existsSync(join(out, "docs/a.txt"))).toBe(true);
  // Only the scan of the metadata chunks is added.
  expect(readFileSync(index).subarray(0, saved.length).equals(saved)).toBe(true);
  expect(statSync(index).size).toBeLessThan(2 * saved.length);
});
