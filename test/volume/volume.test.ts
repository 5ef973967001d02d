import { copyFileSync } from "node:fs";
import { expect, test } from "vitest";
import { sampleNames } from "../../images/archive.ts";
import { keyBefore, KeyType, onlyKey, TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../src/ondisk/superblock.ts";
import { leafSlot } from "../../src/ondisk/tree-block.ts";
import { sample } from "../support/sample.ts";

const [FIRST, SECOND] = SUPERBLOCK_OFFSETS;

function contentOf(volume, id = TreeId.FS) {
  const cursor = volume.tree(id).items();
  const items = [];
  while (cursor.next()) items.push(Object.values(cursor.item.key()).join());
  return { items, gaps: cursor.gaps };
}

const leavesOf = (image) => image.blocksOf(TreeId.FS).filter((block) => block.isLeaf);

test.each(sampleNames())("%s reads whole, with its devices in any order", async (name) => {
  const image = await sample(name);
  const volume = await image.open(image.paths.toReversed());
  expect(contentOf(volume).items.length).toBeGreaterThan(10);
  for (const { id } of image.pristine.roots()) {
    expect(contentOf(volume, id)).toEqual({ ...contentOf(image.pristine, id), gaps: [] });
  }
});

test.each([
  ["raid1", 1],
  ["raid10", 1],
  ["raid5", 1],
  ["raid6", 2],
])("%s reads whole without any %i of its devices", async (name, spare) => {
  const image = await sample(name);
  for (const first of image.paths) {
    for (const second of spare === 2 ? image.paths : [first]) {
      const volume = await image.open(
        image.paths.filter((path) => ![first, second].includes(path)),
      );
      expect(contentOf(volume)).toEqual(contentOf(image.pristine));
    }
  }
});

test.each(["basic", "raid1", "raid5", "raid6"])("%s gets round a bad first copy", async (name) => {
  const image = await sample(name);
  image.zeroBlock(leavesOf(image)[0].address, 0);
  expect(contentOf(await image.open())).toEqual(contentOf(image.pristine));
});

test("a stale device is read last, and only then", async () => {
  const image = await sample("raid1");
  const { address } = leavesOf(image)[0];
  const { devid } = image.pristine.chunks.find(address).locate(address, 0);
  const generation = image.pristine.superblock.generation - 1;
  image.editSuperblock({ generation }, { paths: [image.pathOf(devid)] });
  const { space, superblock } = await image.open();
  expect(superblock.generation).toBe(generation + 1);
  const outcomes = space.routes(address).map((way) => space.read(Buffer.alloc(8), address, way));
  expect(outcomes.slice(0, 3)).toEqual(["stale-device", undefined, undefined]);
  image.zeroBlock(address, 1);
  expect(contentOf(await image.open())).toEqual(contentOf(image.pristine));
});

test("the newest valid superblock counts, and the first on a tie", async () => {
  const image = await sample("basic");
  const chosen = async () => Number((await image.open()).superblock.fields.bytenr);
  expect(await chosen()).toBe(FIRST);
  image.editSuperblock({ generation: 1 }, { offsets: [FIRST] });
  expect(await chosen()).toBe(SECOND);
  image.writePhysical(image.paths[0], SECOND + SUPERBLOCK_SIZE - 1, Buffer.of(1));
  expect(await chosen()).toBe(FIRST);
});

test("a later copy that an earlier filesystem left behind does not count", async () => {
  const image = await sample("basic");
  image.editSuperblock({ generation: 9999, fsid: Buffer.alloc(16, 1) }, { offsets: [SECOND] });
  expect((await image.open()).superblock.generation).toBe(image.pristine.superblock.generation);
});

test("devices of two filesystems, or one device twice, are refused", async () => {
  const [image, other] = [await sample("raid1"), await sample("raid0")];
  await expect(image.open([image.paths[0], other.paths[1]])).rejects.toThrow(
    "different filesystems",
  );
  copyFileSync(image.paths[0], image.paths[1]);
  await expect(image.open()).rejects.toThrow("both device 1");
});

test("a lost leaf costs its keys and no others", async () => {
  const image = await sample("basic");
  const [, lost, next] = leavesOf(image);
  const { items, gaps } = contentOf(await image.zeroBlock(lost.address).open());
  expect(gaps).toEqual([{ first: lost.key(0), last: keyBefore(next.key(0)) }]);
  expect(items).toHaveLength(contentOf(image.pristine).items.length - lost.count);
});

test("an item that lies outside its leaf costs only itself", async () => {
  const image = await sample("basic");
  const [item] = image.itemsOf("docs/a.txt", KeyType.INODE_REF);
  image.editBlock(item.leaf.address, (_, view) =>
    leafSlot.dataOffset.write(view, item.keyAt, 2 ** 31),
  );
  const { items, gaps } = contentOf(await image.open());
  expect(gaps).toEqual([onlyKey(item.key())]);
  expect(items).toHaveLength(contentOf(image.pristine).items.length - 1);
});

test("a key that is out of order leaves a gap between its neighbours", async () => {
  const image = await sample("basic");
  const [item] = image.itemsOf("docs/a.txt", KeyType.INODE_REF);
  const { items, gaps } = contentOf(await image.rekeyItem(item, { objectid: 3 }).open());
  expect(gaps).toMatchObject([{ last: keyBefore(item.leaf.key(item.slot + 1)) }]);
  expect(items).toHaveLength(contentOf(image.pristine).items.length - 1);
});
