import fc from "fast-check";
import { expect, test } from "vitest";
import {
  BlockGroupFlag,
  chunkItem,
  chunkItemSize,
  chunkStripe,
  devExtent,
  devItem,
} from "../../../src/ondisk/device-items.ts";
import { diskKey, KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { repair } from "../../support/repair.ts";
import { devicesAt, sample } from "../../support/sample.ts";
import { findingsOf, flip, mendsOf, openMended, set } from "./correcting.ts";

function chunkItemOf(image, content) {
  const items = image.itemsIn(TreeId.CHUNK, KeyType.CHUNK_ITEM);
  return items.findLast(({ view, at }) => chunkItem.type.low(view, at) & BlockGroupFlag[content]);
}

test.each(["DATA", "METADATA"])(
  "a stripe of %s that has moved goes back to its device extent",
  async (content) => {
    const image = await sample("raid0");
    const item = chunkItemOf(image, content);
    const at = item.at + chunkItemSize(1);
    const expected = chunkStripe.offset.read(item.view, at);
    flip(image, item.leaf, chunkStripe.offset, at, 16);
    expect(await mendsOf(image, TreeId.CHUNK)).toEqual([
      { id: "mapping-wrong", field: "stripe 1's offset", found: expected ^ 0x10000n, expected },
    ]);
  },
);

test("a stripe stays where its data is when it is the device extent that has moved", async () => {
  const image = await sample("raid0");
  const { start } = image.pristine.chunks.find(chunkItemOf(image, "DATA").offset);
  const extent = image
    .itemsIn(TreeId.DEV, KeyType.DEV_EXTENT)
    .findLast(({ view, at }) => devExtent.chunkOffset.get(view, at) === start);
  set(image, extent.leaf, diskKey.offset, extent.keyAt, extent.offset + 2 ** 20);
  const findings = await mendsOf(image, TreeId.CHUNK);
  expect(findings.map(({ id }) => id)).toContain("device-extent-orphan");
});

test("a chunk's overwritten length is outvoted", async () => {
  const image = await sample("basic");
  const item = chunkItemOf(image, "DATA");
  set(image, item.leaf, chunkItem.length, item.at, 0x2d0ed157);
  expect(await mendsOf(image, TreeId.CHUNK)).toMatchObject([{ field: "the chunk's length" }]);
});

test("a device item's overwritten fsid is outvoted by the device's superblock", async () => {
  const image = await sample("basic");
  const [item] = image.itemsIn(TreeId.CHUNK, KeyType.DEV_ITEM);
  image.editItem(item, devItem, { fsid: new Uint8Array(16) });
  expect(await mendsOf(image, TreeId.CHUNK)).toMatchObject([{ id: "mapping-wrong" }]);
});

test("a removed device item is made again from the device's superblock", async () => {
  const image = await sample("raid1");
  image.removeItem(image.itemsIn(TreeId.CHUNK, KeyType.DEV_ITEM)[0]);
  expect(await mendsOf(image, TreeId.CHUNK)).toEqual([
    { id: "item-rebuilt", item: "the item of device 1", source: "the device's superblock" },
  ]);
  await repair(image.paths);
});

test.each(["basic", "raid0"])(
  "a flipped bit in the system chunks of %s is found, and mapped right",
  async (name) => {
    const image = await sample(name);
    const devices = devicesAt(image.paths);
    const { sysChunkArray, sysChunkArraySize } = image.pristine.superblock.fields;
    const { owner, ioAlign, ioWidth, subStripes } = chunkItem;
    const isHint = (byte) =>
      [owner, ioAlign, ioWidth, subStripes].some(
        ({ start, byteLength }) =>
          byte - diskKey.byteLength >= start && byte - diskKey.byteLength < start + byteLength,
      );
    const bits = fc.noBias(fc.nat(8 * sysChunkArraySize - 1)).filter((bit) => !isHint(bit >> 3));
    for (const bit of fc.sample(bits, { numRuns: Number(process.env.MEND_RUNS ?? 40), seed: 7 })) {
      const flipped = sysChunkArray.slice();
      flipped[bit >> 3] ^= 1 << (bit & 7);
      image.editSuperblock({ sysChunkArray: flipped });
      const volume = await openMended(devices);
      expect(
        volume.problems.map(({ id }) => id),
        `bit ${bit}`,
      ).toEqual(["mapping-wrong"]);
      expect(volume.chunks.all).toEqual(image.pristine.chunks.all);
    }
  },
);

test("a wrong size of the system chunk array is repaired", async () => {
  const image = await sample("basic");
  const expected = image.pristine.superblock.fields.sysChunkArraySize;
  image.editSuperblock({ sysChunkArraySize: 1 });
  expect(await findingsOf(await openMended(devicesAt(image.paths)))).toMatchObject([
    { id: "mapping-wrong", found: 1, expected },
  ]);
  await repair(image.paths);
});
