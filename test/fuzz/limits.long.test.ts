/** Filesystems at and past the bounds of docs/internals/architecture.md, under a cap on memory. */
import { execFileSync } from "node:child_process";
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { deflateSync } from "node:zlib";
import { expect, test } from "vitest";
import { GIB, MIB } from "../../src/base/numbers.ts";
import { NameEdits } from "../../src/files/log/name-edits.ts";
import { Compression } from "../../src/ondisk/compression/methods.ts";
import { chunkItem, devItem, RemapFlag } from "../../src/ondisk/device-items.ts";
import { dirEntry, fileExtent, FileType, inodeItem } from "../../src/ondisk/file-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../../src/ondisk/key.ts";
import { rootItem } from "../../src/ondisk/root-items.ts";
import { Incompat } from "../../src/ondisk/superblock.ts";
import { blockHeader, MAX_LEVELS, nodeSlot } from "../../src/ondisk/tree-block.ts";
import { rewrite } from "../support/repair.ts";
import { sample } from "../support/sample.ts";
import { ordeal } from "./ordeal.ts";

const FIRST_NEW_INODE = 100_000;

function addName(plan, directory, name, target, index, type) {
  const link = { directory, name: Buffer.from(name), target, index };
  new NameEdits(plan.tree(TreeId.FS), plan.volume.superblock).put(
    { ...link, locationType: KeyType.INODE_ITEM },
    type,
  );
}

function addInode(plan, inode, values) {
  plan.tree(TreeId.FS).put(key(inode, KeyType.INODE_ITEM, 0), inodeItem.encode(values));
}

function editRoot(image, id, values) {
  const item = image.itemsIn(TreeId.ROOT, KeyType.ROOT_ITEM).find((each) => each.objectid === id);
  image.editItem(item, rootItem, values);
}

test("a leaf that 10^14 paths lead to", async () => {
  const image = await sample("basic");
  const [top, ...below] = image.blocksOf(TreeId.FS);
  const chain = below.filter((block) => block.isLeaf).slice(0, MAX_LEVELS);
  const { generation } = chain[0];
  for (let level = 1; level < MAX_LEVELS; level++) {
    image.editBlock(chain[level].address, (_, view) => {
      blockHeader.write(view, 0, { level, itemCount: top.capacity, generation });
      for (let slot = 0; slot < top.capacity; slot++) {
        const own = key(ObjectId.FIRST_FREE + slot, KeyType.INODE_ITEM, 0);
        const child = chain[level - 1].address;
        nodeSlot.write(view, top.slotAt(slot), { key: own, child, generation });
      }
    });
  }
  const level = MAX_LEVELS - 1;
  editRoot(image, TreeId.FS, { bytenr: chain[level].address, level, generation });
  expect(ordeal(image)).toMatchObject({ dump: { status: 1 }, check: { status: 1 } });
});

test("a node that is its own child, in a tree that claims 200 levels", async () => {
  const image = await sample("basic");
  const [top] = image.blocksOf(TreeId.FS);
  image.editBlock(top.address, (_, view) => {
    for (let slot = 0; slot < top.count; slot++) {
      nodeSlot.write(view, top.slotAt(slot), { child: top.address, generation: top.generation });
    }
  });
  editRoot(image, TreeId.FS, { level: 200 });
  const { check, out } = ordeal(image);
  expect([check.status, existsSync(join(out, "docs/a.txt"))]).toEqual([1, true]);
});

test("folders that hold each other, and the top", async () => {
  const image = await sample("legacy");
  const [docs, data] = ["docs", "data"].map((path) => image.inodeOf(path).inode);
  await rewrite(image.paths, (plan) => {
    addName(plan, docs, "data", data, 900, FileType.DIR);
    addName(plan, data, "docs", docs, 900, FileType.DIR);
    addName(plan, data, "top", ObjectId.FIRST_FREE, 901, FileType.DIR);
  });
  const { check, report } = ordeal(image);
  expect(check.stdout).toContain("directory-hard-link");
  expect(report.filter((each) => /second name/.test(JSON.stringify(each)))).toHaveLength(3);
});

test("a subvolume inside itself", async () => {
  const image = await sample("basic");
  const { subvolume } = image.inodeOf("home");
  for (const item of image.itemsOf("home", KeyType.DIR_INDEX)) {
    if (dirEntry.location.type.get(item.view, item.at) !== KeyType.ROOT_ITEM) continue;
    image.editItem(item, dirEntry.location, { objectid: subvolume });
  }
  const [backref] = image.itemsIn(TreeId.ROOT, KeyType.ROOT_BACKREF);
  image.rekeyItem(backref, { offset: subvolume });
  expect(ordeal(image).check.status).toBe(1);
});

test("folders nested 5,000 deep", async () => {
  const depth = 5000;
  const image = await sample("legacy");
  await rewrite(image.paths, (plan) => {
    for (let level = 0; level < depth; level++) {
      const inode = FIRST_NEW_INODE + level;
      addInode(plan, inode, { mode: 0o40755, nlink: 1, size: level + 1 < depth ? 20 : 0 });
      const parent = level === 0 ? ObjectId.FIRST_FREE : inode - 1;
      addName(plan, parent, "0123456789", inode, 900, FileType.DIR);
    }
  });
  const { out, report } = ordeal(image);
  const deepest = execFileSync("find", [out, "-mindepth", "4096", "-printf", "%d"]);
  expect(deepest.toString()).toBe("4096");
  expect(report.map(({ findings }) => findings[0].message)).toEqual([
    expect.stringMatching(/4096 folders .* left out/),
  ]);
});

test("an inode with names in a thousand folders", async () => {
  const [folders, namesEach] = [1000, 3];
  const image = await sample("legacy");
  await rewrite(image.paths, (plan) => {
    const file = FIRST_NEW_INODE + folders;
    addInode(plan, file, { mode: 0o100644, nlink: folders * namesEach });
    for (let folder = FIRST_NEW_INODE; folder < file; folder++) {
      addInode(plan, folder, { mode: 0o40755, nlink: 1, size: 2 * 3 * namesEach });
      addName(plan, ObjectId.FIRST_FREE, `${folder}`, folder, folder, FileType.DIR);
      for (let index = 100; index < 100 + namesEach; index++) {
        addName(plan, folder, `${index}`, file, index, FileType.FILE);
      }
    }
  });
  const { nlink } = statSync(join(ordeal(image).out, `${FIRST_NEW_INODE}/100`));
  expect(nlink).toBe(folders * namesEach);
});

test("an exabyte of hole", async () => {
  const image = await sample("basic");
  image.editInode("data/photo.bin", { size: 2n ** 60n });
  const { out, report } = ordeal(image);
  expect(report.map(({ path }) => path)).toContain("data/photo.bin");
  expect(statSync(join(out, "data/photo.bin")).blocks).toBeLessThan(1000);
});

test.each([100, GIB])("a compression bomb that claims %i bytes", async (ramBytes) => {
  const image = await sample("node64k");
  const bomb = deflateSync(Buffer.alloc(32 * MIB));
  await rewrite(image.paths, (plan) => {
    addInode(plan, FIRST_NEW_INODE, { mode: 0o100644, nlink: 1, size: 100, nbytes: 100 });
    addName(plan, ObjectId.FIRST_FREE, "bomb", FIRST_NEW_INODE, 900, FileType.FILE);
    const inline = fileExtent.encode({ ramBytes: 100, compression: Compression.ZLIB });
    const data = Buffer.concat([inline.subarray(0, fileExtent.diskBytenr.start), bomb]);
    plan.tree(TreeId.FS).put(key(FIRST_NEW_INODE, KeyType.EXTENT_DATA, 0), data);
  });
  const cursor = (await image.open()).tree(TreeId.FS).items();
  while (cursor.next()) {
    const { item } = cursor;
    if (item.size > bomb.length) image.editItem(item, fileExtent, { ramBytes });
  }
  expect(statSync(join(ordeal(image).out, "bomb")).size).toBe(100);
});

test("a device and chunks that claim petabytes", async () => {
  const image = await sample("legacy");
  const totalBytes = 2 ** 52;
  image.editSuperblock({ totalBytes, devItem: { totalBytes } });
  image.editItem(image.itemsIn(TreeId.CHUNK, KeyType.DEV_ITEM)[0], devItem, { totalBytes });
  const chunks = image.itemsIn(TreeId.CHUNK, KeyType.CHUNK_ITEM);
  image.editItem(chunks.at(-1), chunkItem, { length: 2 ** 50 });
  image.zeroBlock(image.pristine.rootPointers.root.address);
  expect(ordeal(image).check.status).toBe(1);
});

/** Without these, the feature's bit is taken for a flipped one. */
const EVIDENCE_OF = {
  RAID_STRIPE_TREE(image) {
    const roots = image.itemsIn(TreeId.ROOT, KeyType.ROOT_ITEM);
    const last = roots.find(({ objectid }) => objectid === TreeId.FREE_SPACE);
    image.rekeyItem(last, { objectid: TreeId.RAID_STRIPE });
    const { address } = image.pristine.tree(TreeId.FREE_SPACE).rootPointer;
    image.editBlock(address, (_, view) =>
      blockHeader.write(view, 0, { owner: TreeId.RAID_STRIPE }),
    );
  },
  REMAP_TREE(image) {
    const item = image.itemsIn(TreeId.CHUNK, KeyType.CHUNK_ITEM).at(-1);
    const type = chunkItem.type.low(item.view, item.at) | RemapFlag.REMAPPED;
    image.editItem(item, chunkItem, { type });
  },
};

test.each([
  ["incompat bit 40", { incompatFlags: 1n << 40n }, "docs/a.txt"],
  ["encryption", { incompatFlags: 1n << 15n }, "docs/a.txt"],
  ["RAID_STRIPE_TREE", { incompatFlags: Incompat.RAID_STRIPE_TREE }, "data/nodatacow.bin"],
  ["REMAP_TREE", { incompatFlags: Incompat.REMAP_TREE }, "data/nodatacow.bin"],
])("with %s, what no checksum can prove is in doubt", async (feature, bits, doubted) => {
  const image = await sample("basic");
  const { incompatFlags } = image.pristine.superblock.fields;
  image.editSuperblock({ incompatFlags: incompatFlags | bits.incompatFlags });
  EVIDENCE_OF[feature]?.(image);
  const { restore, repair, report } = ordeal(image);
  expect([restore.status, restore.stderr]).toEqual([1, expect.stringContaining(feature)]);
  expect(repair.stderr).toContain(feature);
  const record = (path) => JSON.stringify(report.find((each) => each.path === path) ?? {});
  expect(record(doubted)).toContain(feature);
  expect(record("data/photo.bin").includes(feature)).toBe(doubted === "docs/a.txt");
});
