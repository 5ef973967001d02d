import { copyFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { MIB } from "../../src/base/numbers.ts";
import { devExtent, devItem, devStats } from "../../src/ondisk/device-items.ts";
import { blockGroupItem, extentItem, freeSpaceInfo } from "../../src/ondisk/extent-items.ts";
import { fileExtent, inodeItem } from "../../src/ondisk/file-items.ts";
import { isSubvolumeId, KeyType, onlyKey, TreeId } from "../../src/ondisk/key.ts";
import { qgroupInfo } from "../../src/ondisk/root-items.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { readRange } from "../../src/volume/tree.ts";
import { contentsOf } from "../support/contents.ts";
import { digestOfFiles, faultsAt, proposalFor, repair, rewrite } from "../support/repair.ts";
import { sample } from "../support/sample.ts";

const last = (image, tree, type) => image.itemsIn(tree, type).at(-1);
const edit = (tree, type, layout, values) => (image) =>
  image.editItem(last(image, tree, type), layout, values);
const remove = (tree, type) => (image) => image.removeItem(last(image, tree, type));
const lose = (tree) => (image) => image.zeroBlock(image.pristine.tree(tree).rootPointer.address);

function keepBlockGroupOnly(image) {
  const items = image.itemsIn(TreeId.EXTENT);
  const inFirstLeaf = items.filter(({ leaf }) => leaf.address === items[0].leaf.address);
  for (const item of inFirstLeaf.filter(({ type }) => type !== KeyType.BLOCK_GROUP_ITEM)) {
    image.removeItem(item);
  }
  return image;
}

function contentOf(volume, tree, types) {
  return readRange(volume.tree(tree))
    .readable.filter((item) => !types || types.includes(item.type))
    .map((item) => [item.key(), Buffer.from(item.data()).toString("hex")]);
}

function addressOf(image, path) {
  const { view, at } = image.itemsOf(path, KeyType.EXTENT_DATA)[0];
  return fileExtent.diskBytenr.get(view, at);
}

function pathsIn(plan, entries) {
  return entries.flatMap(({ files }) => files.map((file) => plan.paths.pathOf(file).toString()));
}

test("a healthy filesystem needs nothing", async () => {
  expect(await proposalFor((await sample("basic")).paths)).toBeUndefined();
});

test.for([
  ["the whole extent tree", lose(TreeId.EXTENT)],
  ["the whole free space tree", lose(TreeId.FREE_SPACE)],
  ["the whole device tree", lose(TreeId.DEV)],
  ["the whole UUID tree", lose(TreeId.UUID)],
  ["the whole data relocation tree", lose(TreeId.DATA_RELOC)],
  ["a reference count", edit(TreeId.EXTENT, KeyType.EXTENT_ITEM, extentItem, { refs: 9 })],
  ["the list of extents", remove(TreeId.EXTENT, KeyType.METADATA_ITEM)],
  ["the extent tree's first leaf, of which a block group is left", keepBlockGroupOnly],
  ["a block group", edit(TreeId.EXTENT, KeyType.BLOCK_GROUP_ITEM, blockGroupItem, { used: 4096 })],
  [
    "free space",
    edit(TreeId.FREE_SPACE, KeyType.FREE_SPACE_INFO, freeSpaceInfo, { extentCount: 77 }),
  ],
  ["a device extent", edit(TreeId.DEV, KeyType.DEV_EXTENT, devExtent, { length: MIB })],
  ["a device item", edit(TreeId.CHUNK, KeyType.DEV_ITEM, devItem, { bytesUsed: MIB })],
  ["a quota number", edit(TreeId.QUOTA, KeyType.QGROUP_INFO, qgroupInfo, { exclusive: 1 })],
  ["a quota relation", remove(TreeId.QUOTA, KeyType.QGROUP_RELATION)],
  ["the superblock's totals", (image) => image.editSuperblock({ totalBytes: MIB, bytesUsed: MIB })],
])(
  "after damage to %s, the trees are derived anew and nothing else changes",
  async ([, damage]) => {
    const image = damage(await sample("basic"));
    expect(await faultsAt(image.paths)).not.toEqual([]);
    expect((await repair(image.paths)).lost).toEqual([]);

    const repaired = await image.open();
    for (const id of [TreeId.FS, TreeId.CSUM]) {
      expect(repaired.tree(id).rootPointer).toEqual(image.pristine.tree(id).rootPointer);
    }
    for (const [tree, types] of [
      [TreeId.QUOTA, [KeyType.QGROUP_LIMIT, KeyType.QGROUP_RELATION]],
      [TreeId.UUID],
    ]) {
      expect(contentOf(repaired, tree, types)).toEqual(contentOf(image.pristine, tree, types));
    }
    expect(await proposalFor(image.paths)).toBeUndefined();
  },
);

test.for(["mixed", "node64k", "raid10"])(
  "the extent tree of %s gets back the data extents that Linux had in it",
  async (name) => {
    const image = lose(TreeId.EXTENT)(await sample(name));
    await repair(image.paths);
    const referencesTo = (volume, start) =>
      readRange(volume.tree(TreeId.EXTENT))
        .readable.filter((item) => item.objectid === start && item.type === KeyType.EXTENT_ITEM)
        .map((item) => [item.offset, extentItem.refs.get(item.view, item.at)]);
    const start = addressOf(image, "data/photo.bin");
    expect(referencesTo(await image.open(), start)).toEqual(referencesTo(image.pristine, start));
  },
);

test("error counters are kept", async () => {
  const image = await sample("basic");
  const item = last(image, TreeId.DEV, KeyType.PERSISTENT_ITEM);
  image.editItem(item, devStats, { [Object.keys(devStats.read(item.view, item.at))[0]]: 7 });
  const before = contentOf(await image.open(), TreeId.DEV, [KeyType.PERSISTENT_ITEM]);
  await repair(image.paths, { initExtentTree: true });
  expect(contentOf(await image.open(), TreeId.DEV, [KeyType.PERSISTENT_ITEM])).toEqual(before);
});

test("the loss of the quota limits is listed", async () => {
  const image = await sample("basic");
  for (const { address } of image.blocksOf(TreeId.QUOTA)) image.zeroBlock(address);
  const { lost } = await repair(image.paths);
  expect(lost.map(({ text }) => text).join()).toMatch(/quota limits/);
});

test("a leaf that snapshots share stays shared when each gets the same edit", async () => {
  const image = await sample("basic");
  const ids = ["home", "snapshots/monday"].map((path) => image.inodeOf(path).subvolume);
  const leavesAt = (volume, at) =>
    ids.map((id) => readRange(volume.tree(id), onlyKey(at)).readable[0]?.leaf.address);
  const shared = image
    .itemsIn(ids[0], KeyType.INODE_ITEM)
    .find((item) => new Set(leavesAt(image.pristine, item.key())).size === 1);
  const changed = inodeItem.encode({ ...inodeItem.read(shared.view, shared.at), uid: 4242 });
  await rewrite(image.paths, (plan) =>
    ids.forEach((id) => plan.tree(id).put(shared.key(), changed)),
  );

  const [one, other] = leavesAt(await image.open(), shared.key());
  expect(one).toBe(other);
  expect(one).not.toBe(shared.leaf.address);
  expect(await faultsAt(image.paths)).toEqual([]);
});

describe("what salvage opens is made permanent", () => {
  const loseSuperblocks = (paths, image) => {
    for (const path of paths) {
      for (const offset of SUPERBLOCK_OFFSETS.slice(0, 2)) {
        image.writePhysical(path, offset, new Uint8Array(4096));
      }
    }
    return image;
  };

  test.for([
    ["the root tree", "basic", lose(TreeId.ROOT)],
    ["a subvolume's top node", "basic", lose(TreeId.FS)],
    ["the chunk tree", "legacy", lose(TreeId.CHUNK)],
    ["every superblock", "basic", (image) => loseSuperblocks(image.paths, image)],
    ["one device's superblocks", "raid1", (image) => loseSuperblocks([image.paths[1]], image)],
  ])("after the loss of %s", async ([, name, damage]) => {
    const image = damage(await sample(name));
    await repair(image.paths, { verifyData: true });
    const repaired = await image.open();
    for (const { id } of image.pristine.roots().filter((root) => isSubvolumeId(root.id))) {
      expect(contentOf(repaired, id)).toEqual(contentOf(image.pristine, id));
    }
  });
});

test("a subvolume's only leaf is made up for by one from before a balance", async () => {
  const image = lose(TreeId.FS)(await sample("mixed"));
  await repair(image.paths, { verifyData: true });
  expect(contentsOf(await image.open())).toEqual(contentsOf(image.pristine));
});

describe("bad copies", () => {
  test("of blocks and superblocks are mended in place, without a new generation", async () => {
    const image = await sample("basic");
    for (const { address } of image.blocksOf(TreeId.FS)) image.zeroBlock(address, 0);
    image.writePhysical(image.paths[0], SUPERBLOCK_OFFSETS[0], new Uint8Array(4096));
    await repair(image.paths);
    expect((await image.open()).superblock.bytes).toEqual(image.pristine.superblock.bytes);
  });

  test("of leaves that were read ahead each get their own leaf's bytes", async () => {
    const image = await sample("basic");
    const leaves = image.blocksOf(TreeId.FS).filter((block) => block.isLeaf);
    expect(leaves.length).toBeGreaterThan(20);
    const healthy = digestOfFiles(image.paths);
    for (const { address } of leaves) image.zeroBlock(address, 1);
    await repair(image.paths);
    expect(digestOfFiles(image.paths)).toBe(healthy);
  });

  test.for(["raid10", "raid5"])("of data on %s are mended on request", async (name) => {
    const image = await sample(name);
    const address = addressOf(image, "data/photo.bin");
    const good = image.readLogical(address, 8192);
    image.writeLogical(address, new Uint8Array(8192), 0);
    expect(await proposalFor(image.paths)).toBeUndefined();
    await repair(image.paths, { verifyData: true });
    expect(image.readLogical(address, 8192)).toEqual(good);
  });

  test.for([3, 2])("of parity are computed anew (column %i of RAID6)", async (column) => {
    const image = await sample("raid6");
    const address = addressOf(image, "data/photo.bin");
    const { devid, offset } = image.pristine.chunks.find(address).locateColumn(address, column);
    const good = image.readPhysical(image.pathOf(devid), offset, 4096);
    image.writePhysical(image.pathOf(devid), offset, new Uint8Array(4096).fill(1));
    await repair(image.paths, { verifyData: true });
    expect(image.readPhysical(image.pathOf(devid), offset, 4096)).toEqual(good);
  });

  test("on a device that missed a commit are brought up to date", async () => {
    const { paths } = await sample("raid1");
    copyFileSync(paths[1], `${paths[1]}.old`);
    await repair(paths, { initExtentTree: true });
    const withStale = [paths[0], `${paths[1]}.old`];
    expect(await faultsAt(withStale)).toContain("device-stale");
    await repair(withStale, { verifyData: true });
  });

  test("leave data without a good copy as it is, and list its file", async () => {
    const image = await sample("raid1");
    const address = addressOf(image, "data/photo.bin");
    image.writeLogical(address, new Uint8Array(4096));
    image.writeLogical(address + 4096, new Uint8Array(4096), 1);
    const { plan, objections, changes } = await proposalFor(image.paths, { verifyData: true });
    expect(objections).toEqual([]);
    expect(changes.blocks).toHaveLength(1);
    expect(pathsIn(plan, plan.lost)).toEqual(["/data/photo.bin"]);
  });
});

describe("new checksums", () => {
  test("are those that Linux computed", async () => {
    const image = await sample("raid0");
    const sumsOf = (volume) =>
      contentOf(volume, TreeId.CSUM)
        .map(([, hex]) => hex)
        .join("");
    await repair(lose(TreeId.CSUM)(image).paths, { initChecksumTree: true, verifyData: true });
    expect(sumsOf(await image.open())).toBe(sumsOf(image.pristine));
  });

  test("name the files whose damage they bless", async () => {
    const image = await sample("basic");
    image.writeLogical(addressOf(image, "data/photo.bin"), new Uint8Array(4096));
    const plan = await repair(image.paths, { initChecksumTree: true, verifyData: true });
    expect(plan.fixed.map(({ text }) => text).join()).toMatch(/blesses/);
    expect(pathsIn(plan, plan.lost)).toContain("/data/photo.bin");
  });
});
