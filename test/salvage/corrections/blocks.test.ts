import { describe, expect, test } from "vitest";
import { dirEntry, fileExtent, inodeItem } from "../../../src/ondisk/file-items.ts";
import { diskKey, KeyType, onlyKey, TreeId } from "../../../src/ondisk/key.ts";
import { blockHeader, nodeSlot } from "../../../src/ondisk/tree-block.ts";
import { readRange } from "../../../src/volume/tree.ts";
import { repair } from "../../support/repair.ts";
import { devicesAt, sample } from "../../support/sample.ts";
import { contentOf, findingsOf, flip, mendsOf, openMended, set, swap } from "./correcting.ts";

const { FS } = TreeId;
const GARBAGE = 0x2d0ed157n;

/** The top node of the main subvolume, and one of its leaves. */
async function nodeAndLeaf() {
  const image = await sample("basic");
  const blocks = image.blocksOf(FS);
  const { leaf } = image.itemsOf("data/photo.bin", KeyType.INODE_ITEM)[0];
  const slotIn = (node) =>
    [...Array(node.count).keys()].find((slot) => node.child(slot) === leaf.address);
  const node = blocks.find((each) => !each.isLeaf && slotIn(each) !== undefined);
  return { image, node, leaf, slot: slotIn(node), at: node.slotAt(slotIn(node)) };
}

describe("a header", () => {
  test.each(["bytenr", "generation", "owner", "itemCount", "level"])(
    "whose %s is overwritten is the one finding",
    async (name) => {
      const { image, leaf } = await nodeAndLeaf();
      const field = blockHeader[name];
      set(image, leaf, field, 0, GARBAGE);
      expect(await mendsOf(image, FS)).toEqual([
        {
          id: "header-wrong",
          field: expect.any(String),
          found: expect.anything(),
          expected: field.read(leaf.view, 0),
        },
      ]);
    },
  );

  test("of an older block, which a lost write left in place, is not mended", async () => {
    const { image, leaf } = await nodeAndLeaf();
    const older = leaf.generation & (leaf.generation - 1) || 1;
    image.editBlock(leaf.address, (_bytes, view) => {
      blockHeader.generation.write(view, 0, older);
      ageItems(leaf, view, older);
    });
    const findings = await findingsOf(await openMended(devicesAt(image.paths)));
    expect(findings[0].id).toBe("parent-transid");
  });

  test("is mended for good by a repair, which says so", async () => {
    const { image, leaf } = await nodeAndLeaf();
    flip(image, leaf, blockHeader.generation, 0, 20);
    const plan = await repair(image.paths);
    expect(plan.fixed[0].text).toBe(
      `set right in block ${leaf.address} of subvolume 5: the header's generation is ${leaf.generation + 2 ** 20}, expected ${leaf.generation}`,
    );
    expect(plan.lost).toEqual([]);
    expect(contentOf(await image.open(), FS)).toEqual(contentOf(image.pristine, FS));
  });
});

describe("a node", () => {
  test("with an overwritten address finds its child through the extent tree", async () => {
    const { image, node, leaf, at } = await nodeAndLeaf();
    set(image, node, nodeSlot.child, at, GARBAGE);
    expect(await mendsOf(image, FS)).toEqual([
      {
        id: "pointer-wrong",
        field: "the child's address",
        found: GARBAGE,
        expected: BigInt(leaf.address),
      },
    ]);
  });

  test("that points at its child's sibling is not taken to have a wrong key", async () => {
    const { image, node, slot, at } = await nodeAndLeaf();
    set(image, node, nodeSlot.child, at, node.child(slot + 1));
    expect(await mendsOf(image, FS)).toMatchObject([{ field: "the child's address" }]);
  });

  test("with a key that is too high does not hide its child's first item from a search", async () => {
    const { image, node, leaf, at } = await nodeAndLeaf();
    flip(image, node, diskKey.offset, at, 40);
    const volume = await openMended(devicesAt(image.paths));
    expect(readRange(volume.tree(FS), onlyKey(leaf.key(0))).readable[0]?.leaf.address).toBe(
      leaf.address,
    );
    expect(await findingsOf(volume)).toMatchObject([
      { id: "pointer-wrong", expected: leaf.key(0).offset },
    ]);
  });

  test("with two slots that have changed places is put in order", async () => {
    const { image, node } = await nodeAndLeaf();
    swap(image, node, node.slotAt(1), node.slotAt(3), node.slotSize);
    expect(await mendsOf(image, FS)).toMatchObject([{ id: "slot-wrong" }]);
  });

  test("whose child has lost its first item keeps the gap", async () => {
    const image = await sample("basic");
    const item = image.itemsIn(FS, KeyType.INODE_ITEM).findLast(({ slot }) => slot === 0);
    image.removeItem(item);
    const cursor = (await openMended(devicesAt(image.paths))).tree(FS).items(onlyKey(item.key()));
    expect(cursor.next()).toBe(false);
    expect(cursor.gaps).toMatchObject([{ first: item.key() }]);
  });
});

/** Makes a leaf's items as old as a block of that generation would have them. */
function ageItems(leaf, view, generation) {
  const stamps = {
    [KeyType.INODE_ITEM]: inodeItem.transid,
    [KeyType.XATTR_ITEM]: dirEntry.transid,
    [KeyType.DIR_ITEM]: dirEntry.transid,
    [KeyType.DIR_INDEX]: dirEntry.transid,
    [KeyType.EXTENT_DATA]: fileExtent.generation,
  };
  for (let slot = 0; slot < leaf.count; slot++) {
    stamps[leaf.key(slot).type]?.write(view, leaf.itemAt(slot), generation);
  }
}
