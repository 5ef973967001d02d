/** Formats that are odd, and no damage. No released tool makes them, so they are built from samples. */
import { join } from "node:path";
import { expect, test } from "vitest";
import { makeFilesystem } from "../../images/kernel.ts";
import { MIB } from "../../src/base/numbers.ts";
import { buildLeaf } from "../../src/ondisk/block-builder.ts";
import { chunkItem, RemapFlag } from "../../src/ondisk/device-items.ts";
import { blockGroupRemaps } from "../../src/ondisk/extent-items.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { rootItem } from "../../src/ondisk/root-items.ts";
import { CompatRo, Incompat } from "../../src/ondisk/superblock.ts";
import { blockHeader } from "../../src/ondisk/tree-block.ts";
import { refuseUnwritable } from "../../src/repair/preconditions.ts";
import { ChunkMap } from "../../src/volume/chunk-map.ts";
import { Chunk } from "../../src/volume/chunk.ts";
import { strayFeatures } from "../../src/volume/stray-features.ts";
import { doctor } from "../support/cli.ts";
import { regular, toggle } from "../support/damage.ts";
import { ask, askJson } from "../support/in-process.ts";
import { kernelTest, withMount } from "../support/oracles.ts";
import { faultsAt, repair } from "../support/repair.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { photoAddress, SECTOR } from "./cases/targets.ts";

const check = (paths) => askJson("check --check-data-csum", paths);
const idsOf = ({ findings }) => findings.map(({ id }) => id);
const rootItemOf = (image, id) =>
  image.itemsIn(TreeId.ROOT, KeyType.ROOT_ITEM).find(({ objectid }) => objectid === id);

function markChunkOf(image, address) {
  const { start, flags } = image.pristine.chunks.find(address);
  const item = image
    .itemsIn(TreeId.CHUNK, KeyType.CHUNK_ITEM)
    .find(({ offset }) => offset === start);
  image.editItem(item, chunkItem, { type: flags | RemapFlag.REMAPPED });
}

test("under extent tree v2, the check says what it leaves out, and still sees to the files", async () => {
  const image = await sample("node64k");
  const { superblock, chunks, rootPointers } = image.pristine;
  const { nodeSize, generation } = superblock;
  [TreeId.EXTENT, TreeId.CSUM, TreeId.FREE_SPACE].forEach((owner, index) => {
    const bytenr = chunks.find(rootPointers.root.address).end - (index + 1) * nodeSize;
    const header = blockHeader.read(image.blocksOf(owner)[0].view, 0);
    const empty = buildLeaf(nodeSize, { ...header, level: 0, bytenr, generation }, []);
    image.pristine.checksum.seal(empty);
    image.writeLogical(bytenr, empty);
    const data = rootItem.encode({ bytenr, generation, refs: 1 });
    image.replaceItem(rootItemOf(image, owner), (old) => [
      old,
      { key: key(owner, KeyType.ROOT_ITEM, 1), data },
    ]);
  });
  toggle("incompatFlags", Incompat.EXTENT_TREE_V2)(image);
  image.editSuperblock({ globalRootCount: 2 });

  const result = await check(image.paths);
  expect([result.clean, idsOf(result)]).toEqual([true, ["feature-experimental"]]);
  expect(result.unchecked).toEqual([expect.stringMatching(/^back references.*EXTENT_TREE_V2$/)]);
  image.editInode("docs/a.txt", { nlink: 3 });
  expect(idsOf(await check(image.paths))).toContain("inode-nlink");
  expect((await ask("check --repair --dry-run", image.paths)).stderr).toContain("EXTENT_TREE_V2");
});

test("what the remap tree has moved is not checked, and is no finding", async () => {
  const image = await sample("node64k");
  toggle("incompatFlags", Incompat.REMAP_TREE)(image);
  image.removeItem(rootItemOf(image, TreeId.DATA_RELOC));
  for (const group of image.itemsIn(TreeId.EXTENT, KeyType.BLOCK_GROUP_ITEM)) {
    image.replaceItem(group, (old) => [
      { ...old, data: Buffer.concat([old.data, blockGroupRemaps.encode({})]) },
    ]);
  }
  markChunkOf(image, photoAddress(image));
  // All of this one has been moved, so it has lost its stripes.
  const emptied = chunkItem.encode({
    length: MIB,
    stripeLength: 65536,
    sectorSize: SECTOR,
    type: 1 | RemapFlag.REMAPPED,
  });
  image.replaceItem(image.itemsIn(TreeId.CHUNK).at(-1), (old) => [
    old,
    { key: { ...old.key, offset: 1n << 40n }, data: emptied },
  ]);
  image.writeLogical(photoAddress(image), new Uint8Array(SECTOR));
  const moved = await check(image.paths);
  expect([moved.inodes > 0, idsOf(moved)]).toEqual([true, ["feature-experimental"]]);
  expect(moved.unchecked).toContain("data that the remap tree has moved");

  const { address } = image.pristine.tree(TreeId.FS).rootPointer;
  markChunkOf(image, address);
  image.zeroBlock(address);
  const unread = await check(image.paths);
  expect([unread.dataVerified, idsOf(unread)]).toEqual([false, ["feature-experimental"]]);
  expect(unread.unchecked.join()).toContain("the trees and the files");
  // No thread is left waiting for leaves.
  expect(doctor(["check", "--threads", "1", ...image.paths], { timeout: 60_000 }).status).toBe(0);
});

test("a stray feature bit costs a reader nothing, and is cleared without a new generation", async () => {
  const image = await sample("basic");
  toggle("incompatFlags", Incompat.RAID_STRIPE_TREE)(image);
  const read = await ask("cat", image.paths, "data/nodatacow.bin");
  expect([read.status, read.stderr]).toEqual([0, expect.not.stringContaining("RAID_STRIPE")]);
  await repair(image.paths);
  expect((await image.open()).superblock.bytes).toEqual(image.pristine.superblock.bytes);
});

test("where the chunks lie in zones, the bit is no stray, and nothing is written", async () => {
  const image = await sample("node64k");
  toggle("incompatFlags", Incompat.ZONED)(image);
  const volume = await image.open();
  const ZONE = 256 * MIB;
  const inZones = volume.chunks.all.map(({ flags, profile, stripes }, index) => {
    const places = stripes.map(({ devid }, copy) => ({ devid, offset: (2 * index + copy) * ZONE }));
    return new Chunk(index * ZONE, ZONE, flags, profile, places);
  });
  const zoned = volume.with({ chunks: new ChunkMap(inZones) });
  expect([strayFeatures(volume), strayFeatures(zoned)]).toEqual([Incompat.ZONED, 0n]);
  expect(() => refuseUnwritable(zoned, { findings: [] })).toThrow(/ZONED/);
});

test("Synology's marks for deduplicated and locked files touch no file", async () => {
  const image = await sample("basic");
  const photo = (await ask("cat", image.paths, "data/photo.bin")).bytes;
  toggle("compatRoFlags", 1n << 59n)(image);
  const others = image.itemsIn(TreeId.FS, KeyType.EXTENT_DATA).slice(0, 3);
  for (const item of [regular(image), ...others]) {
    image.editItem(item, fileExtent, { otherEncoding: 1 << 8 });
  }
  const result = await check(image.paths);
  expect([idsOf(result), result.inodesAffected]).toEqual([["vendor-format"], 0]);
  expect((await ask("restore", image.paths, join(image.folder, "out"))).status).toBe(0);
  expect((await ask("check --repair --dry-run", image.paths)).stderr).toContain("Synology");

  // Other damage to the inode sets the correction of values going, which must let the mark be.
  image.editInode("data/photo.bin", { generation: 2 ** 40 });
  expect((await ask("cat", image.paths, "data/photo.bin")).bytes.equals(photo)).toBe(true);
});

test("the block group tree needs both flags of the free space tree", async () => {
  const image = await sample("node64k");
  toggle("compatRoFlags", CompatRo.BLOCK_GROUP_TREE)(image);
  await repair(image.paths);
  const { compatRoFlags } = (await image.open()).superblock.fields;
  image.editSuperblock({ compatRoFlags: compatRoFlags & ~CompatRo.FREE_SPACE_TREE });
  expect(await faultsAt(image.paths)).toEqual(["superblock-field"]);
  await repair(image.paths);
  expect((await image.open()).superblock.fields.compatRoFlags).toBe(compatRoFlags);
});

test("what mkfs leaves in the free space tree is a note on request, and goes with a rebuild", async () => {
  const { paths } = await sample("raid1");
  const verbose = () => askJson("check -v", paths);
  expect([idsOf(await check(paths)), idsOf(await verbose())]).toEqual([
    [],
    ["free-space-leftover"],
  ]);
  await repair(paths, { initExtentTree: true });
  expect(idsOf(await verbose())).toEqual([]);
});

kernelTest("Linux mounts a filesystem again whose stray bit was cleared", async () => {
  const paths = makeFilesystem(scratchFolder(), { mkfs: "-L stray" });
  const image = Object.assign(await sample("node64k"), { paths });
  image.pristine = await image.open();
  toggle("incompatFlags", Incompat.ZONED)(image);
  expect(await faultsAt(paths)).toEqual(["feature-stray"]);
  await repair(paths);
  expect(withMount(paths, "", () => true)).toBe(true);
});
