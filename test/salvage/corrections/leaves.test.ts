import { describe, expect, test } from "vitest";
import {
  dirEntry,
  ExtentType,
  fileExtent,
  inodeItem,
  inodeRef,
} from "../../../src/ondisk/file-items.ts";
import { diskKey, key, KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { blockHeader, leafSlot } from "../../../src/ondisk/tree-block.ts";
import { devicesAt, sample } from "../../support/sample.ts";
import { contentOf, findingsOf, flip, mendsOf, openMended, set, swap } from "./correcting.ts";

const { FS } = TreeId;
const GARBAGE = 0x2d0ed157;

/** An item with two neighbours on either side. */
async function inner(type, suits = () => true) {
  const image = await sample("basic");
  const isInner = ({ slot, leaf }) => slot > 1 && slot + 2 < leaf.count;
  const item = image.itemsIn(FS, type).find((each) => isInner(each) && suits(each));
  return { image, item, leaf: item.leaf };
}

describe("a slot", () => {
  test("whose offset and size are both overwritten gets them from its neighbours", async () => {
    const { image, item, leaf } = await inner(KeyType.DIR_INDEX);
    set(image, leaf, leafSlot, item.keyAt, { dataOffset: GARBAGE, size: GARBAGE });
    expect(await mendsOf(image, FS)).toMatchObject([
      { id: "slot-wrong", field: "the item's offset", found: GARBAGE },
      { id: "slot-wrong", field: "the item's size", expected: item.size },
    ]);
  });

  test("whose data has moved with it keeps that data", async () => {
    const image = await sample("basic");
    const shift = 9;
    const leaf = image
      .blocksOf(FS)
      .find((each) => each.isLeaf && each.itemAt(each.count - 1) - each.slotAt(each.count) > shift);
    const [first, last] = [leaf.count - 3, leaf.count - 1];
    image.editBlock(leaf.address, (bytes, view) => {
      bytes.copyWithin(leaf.itemAt(last) - shift, leaf.itemAt(last), leaf.itemAt(first - 1));
      for (let slot = first; slot <= last; slot++) {
        const at = leaf.slotAt(slot);
        leafSlot.dataOffset.write(view, at, leafSlot.dataOffset.get(view, at) - shift);
      }
    });
    expect(await mendsOf(image, FS)).toMatchObject([{ field: "the offset of the item's data" }]);
  });
});

describe("a key", () => {
  test.each(["INODE_ITEM", "INODE_REF", "DIR_ITEM", "DIR_INDEX", "EXTENT_DATA"])(
    "that is overwritten whole is found again for %s",
    async (type) => {
      const { image, item, leaf } = await inner(KeyType[type], ({ objectid }) => objectid > 300);
      set(image, leaf, diskKey, item.keyAt, key(GARBAGE, 77, GARBAGE));
      expect(await mendsOf(image, FS)).toMatchObject([{ id: "key-wrong", field: "the key" }]);
    },
  );

  test("that repeats the one before it is found again", async () => {
    const { image, item, leaf } = await inner(KeyType.DIR_INDEX, ({ offset }) => offset > 4);
    set(image, leaf, diskKey, item.keyAt, leaf.key(item.slot - 1));
    expect(await mendsOf(image, FS)).toEqual([
      {
        id: "key-wrong",
        field: "the key's offset",
        found: leaf.key(item.slot - 1).offset,
        expected: item.key().offset,
      },
    ]);
  });

  test("of an item that is there twice counts once", async () => {
    const { image, item } = await inner(
      KeyType.INODE_REF,
      ({ leaf }) => leaf.itemAt(leaf.count - 1) - leaf.slotAt(leaf.count) > 100,
    );
    image.replaceItem(item, (old) => [old, old]);
    expect(await mendsOf(image, FS)).toMatchObject([{ id: "key-wrong", found: 2, expected: 1 }]);
  });

  test.each([
    ["by itself", diskKey.byteLength, 1],
    ["by itself, over a distance", diskKey.byteLength, 2],
    ["with its slot", leafSlot.byteLength, 1],
  ])("that has changed places %s goes back", async (_how, length, distance) => {
    const { image, item, leaf } = await inner(KeyType.DIR_INDEX, ({ offset }) => offset > 4);
    swap(image, leaf, item.keyAt, leaf.slotAt(item.slot + distance), length);
    expect(await mendsOf(image, FS)).toMatchObject([{ id: "slot-wrong" }]);
  });

  test("is not bent to hide that an inode item is missing", async () => {
    const { image, item } = await inner(KeyType.INODE_ITEM, ({ objectid }) => objectid % 2 === 1);
    image.removeItem(item);
    const volume = await openMended(devicesAt(image.paths));
    expect(contentOf(volume, FS)).toEqual(contentOf(await image.open(), FS));
    expect(await findingsOf(volume)).toMatchObject([{ id: "item-without-inode" }]);
  });
});

describe("within an item,", () => {
  test("a name's length follows from the item's size", async () => {
    const { image, item, leaf } = await inner(KeyType.INODE_REF);
    set(image, leaf, inodeRef.nameLength, item.at, 999);
    expect(await mendsOf(image, FS)).toEqual([
      {
        id: "length-wrong",
        field: "the name's length",
        found: 999,
        expected: item.size - inodeRef.byteLength,
      },
    ]);
  });

  test("an xattr's hash tells which of its two lengths is wrong", async () => {
    const { image, item, leaf } = await inner(KeyType.XATTR_ITEM);
    flip(image, leaf, dirEntry.dataLength, item.at, 1);
    expect(await mendsOf(image, FS)).toMatchObject([{ field: "the data's length" }]);
  });

  test.each(["REGULAR", "PREALLOC"])("checksums tell that an extent was %s", async (name) => {
    const image = await sample("basic");
    const item = image
      .itemsIn(FS, KeyType.EXTENT_DATA)
      .find(({ view, at }) => fileExtent.type.get(view, at) === ExtentType[name]);
    set(image, item.leaf, fileExtent.type, item.at, 3);
    expect(await mendsOf(image, FS)).toMatchObject([{ found: 3, expected: ExtentType[name] }]);
  });
});

test("a deleted item that an old kernel left behind the last slot stays deleted", async () => {
  const image = await sample("basic");
  const isLast = ({ slot, leaf }) => slot === leaf.count - 1 && leaf.count % 2 === 1;
  const item = image.itemsIn(FS, KeyType.EXTENT_DATA).find(isLast);
  const inode = image
    .itemsIn(FS, KeyType.INODE_ITEM)
    .find(({ objectid }) => objectid === item.objectid);
  image.editItem(inode, inodeItem, { size: 0, nbytes: 0 });
  set(image, item.leaf, blockHeader.itemCount, 0, item.slot);
  const volume = await openMended(devicesAt(image.paths));
  expect(contentOf(volume, FS)).toEqual(contentOf(await image.open(), FS));
});
