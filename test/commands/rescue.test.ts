import { truncateSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { commit, writesV1Cache } from "../../images/kernel.ts";
import { MIB } from "../../src/base/numbers.ts";
import { devItem } from "../../src/ondisk/device-items.ts";
import { fileExtent, inodeItem } from "../../src/ondisk/file-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { readRange } from "../../src/volume/tree.ts";
import { eraseSuperblocks } from "../support/damage.ts";
import { btrfsCheck, kernelTest, withMount } from "../support/oracles.ts";
import { digestOfFiles, faultsAt, rewrite } from "../support/repair.ts";
import { sample } from "../support/sample.ts";
import { rescue, runOnce } from "./rescuing.ts";

test("super-recover rewrites a bad copy, after a dry run that does not", async () => {
  const image = await sample("raid1");
  const healthy = digestOfFiles(image.paths);
  image.writePhysical(image.paths[1], SUPERBLOCK_OFFSETS[0], new Uint8Array(4096));
  expect((await rescue(image, "super-recover --dry-run")).stdout).toMatch(
    /1 copy of the superblock/,
  );
  expect(digestOfFiles(image.paths)).not.toBe(healthy);
  await runOnce(image, "super-recover");
  expect(digestOfFiles(image.paths)).toBe(healthy);
});

test("super-recover says so if the filesystem still would not mount", async () => {
  const image = eraseSuperblocks(await sample("basic"));
  image.zeroBlock(image.pristine.tree(TreeId.EXTENT).rootPointer.address);
  expect(await runOnce(image, "super-recover")).toMatch(/will not mount it[^]*check --repair/);
});

test("chunk-recover writes a lost chunk tree anew", async () => {
  const image = await sample("raid10");
  for (const { address } of image.blocksOf(TreeId.CHUNK)) image.zeroBlock(address);
  await runOnce(image, "chunk-recover");
  const boundsIn = ({ chunks }) => chunks.all.map(({ start, end, flags }) => [start, end, flags]);
  expect(boundsIn(await image.open())).toEqual(boundsIn(image.pristine));
  expect(await faultsAt(image.paths, { verifyData: true })).toEqual([]);
});

test("zero-log lists the files whose fsynced changes go", async () => {
  const image = await sample("log");
  const stdout = await runOnce(image, "zero-log");
  expect(stdout).toMatch(/fsynced[^]*\n +\/work\/[^]*\n +\/home\/work\//);
  expect(stdout).not.toMatch(/<inode|photo\.bin/);
  expect((await image.open()).rootPointers.log).toBeUndefined();
});

test("zero-log works amid other damage, and leaves it", async () => {
  const image = await sample("log");
  image.zeroBlock(image.pristine.rootPointers.log.address);
  image.zeroBlock(image.pristine.tree(TreeId.EXTENT).rootPointer.address);
  const next = `btrfs-doctor check --repair --dry-run ${image.paths[0]}`;
  const stdout = await runOnce(image, "zero-log");
  expect(stdout).toMatch(/damaged part of the log[^]*Linux will not mount it/);
  expect(stdout).toContain(next);
  expect((await rescue(image, "super-recover -y")).stdout).toContain(next);
  expect(await faultsAt(image.paths)).toEqual(["block-unreadable"]);
});

test("fix-device-size makes the sizes agree", async () => {
  const image = await sample("basic");
  const { totalBytes } = image.pristine.superblock.fields;
  image.editItem(image.itemsIn(TreeId.CHUNK, KeyType.DEV_ITEM)[0], devItem, {
    totalBytes: totalBytes * 2n,
  });
  await runOnce(image, "fix-device-size");
  expect((await image.open()).superblock.fields.totalBytes).toBe(totalBytes);
  expect(await faultsAt(image.paths)).toEqual([]);
});

test("fix-device-size gives up an end that was cut off, unless a chunk lay there", async () => {
  const image = await sample("basic");
  truncateSync(image.paths[0], Number(image.pristine.superblock.fields.totalBytes) - MIB);
  await runOnce(image, "fix-device-size");
  expect(await faultsAt(image.paths)).toEqual([]);
  truncateSync(image.paths[0], 80 * MIB);
  expect((await rescue(image, "fix-device-size -y")).stderr).toMatch(/before its last chunk/);
});

test("fix-data-checksum accepts the chosen copy, and names the file", async () => {
  const image = await sample("raid1");
  const { view, at } = image.itemsOf("data/photo.bin", KeyType.EXTENT_DATA)[0];
  const address = fileExtent.diskBytenr.get(view, at);
  const copies = [1, 2].map((value) => new Uint8Array(4096).fill(value));
  copies.forEach((bytes, copy) => image.writeLogical(address, bytes, copy));
  expect((await rescue(image, "fix-data-checksum -y -m 3")).stderr).toMatch(/no readable copy 3/);
  expect(await runOnce(image, "fix-data-checksum --mirror 2")).toContain("/data/photo.bin");
  expect(image.readLogical(address, 4096)).toEqual(copies[1]);
  expect(await faultsAt(image.paths, { verifyData: true })).toEqual([]);
});

test("clear-ino-cache removes the cache's inode", async () => {
  const image = await sample("legacy");
  const cache = key(ObjectId.FREE_INO, KeyType.INODE_ITEM, 0);
  const inode = inodeItem.encode({ generation: 1, nlink: 1, mode: 0o100600 });
  await rewrite(image.paths, (plan) => {
    plan.tree(TreeId.FS).put(cache, inode);
  });
  expect(await faultsAt(image.paths)).toContain("inode-cache");
  await runOnce(image, "clear-ino-cache");
  expect(await faultsAt(image.paths)).toEqual([]);
});

test("a step refuses to give up what cannot be read", async () => {
  const image = await sample("basic");
  image.editBlock(image.blocksOf(TreeId.CSUM).at(-1).address, (bytes) => bytes.fill(0), {
    seal: false,
  });
  const { status, stderr } = await rescue(image, "clear-uuid-tree -y");
  expect([status, stderr]).toEqual([1, expect.stringMatching(/would also give up[^]*--repair/)]);
});

kernelTest.for([
  ["legacy", "clear-space-cache v1", "space_cache=v1", ObjectId.FREE_SPACE],
  ["basic", "clear-space-cache v2", "space_cache=v2", TreeId.FREE_SPACE],
  ["basic", "clear-uuid-tree", "rw", TreeId.UUID],
])("on %s, %s removes what Linux then builds anew", async ([name, step, options, objectid]) => {
  const image = await sample(name);
  const isThere = async () =>
    readRange((await image.open()).rootTree).readable.some((item) => item.objectid === objectid);
  expect(await isThere()).toBe(true);
  await runOnce(image, step);
  expect(await isThere()).toBe(false);
  const isKeptByKernel = withMount(image.paths, options, (top) => {
    for (const name of ["one", "two"]) {
      writeFileSync(`${top}/${name}`, Buffer.alloc(9 * MIB));
      commit(top);
    }
    return objectid !== ObjectId.FREE_SPACE || writesV1Cache(top);
  });
  expect(await isThere()).toBe(isKeptByKernel);
  expect(btrfsCheck(image.paths)).toMatchObject({ passed: true });
});
