import { expect, test } from "vitest";
import { ExtentFlag, extentItem } from "../../../src/ondisk/extent-items.ts";
import { pointsAtDisk } from "../../../src/ondisk/file-extents.ts";
import { KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { contentsOf } from "../../support/contents.ts";
import { faultsAt, repair } from "../../support/repair.ts";
import { sample } from "../../support/sample.ts";

/** The extent items of the leaves that hold their data by address. */
function recordsOfAddressHolders(image) {
  const items = image.pristine.roots().flatMap(({ id }) => image.itemsIn(id));
  const leaves = new Set(items.filter(pointsAtDisk).map((item) => item.leaf.address));
  return image
    .itemsIn(TreeId.EXTENT, KeyType.METADATA_ITEM)
    .filter(({ view, at }) => extentItem.flags.low(view, at) & ExtentFlag.FULL_BACKREF)
    .filter(({ objectid }) => leaves.has(objectid));
}

test.for([
  [
    "is cleared",
    (image, item) => image.editItem(item, extentItem, { flags: ExtentFlag.TREE_BLOCK }),
  ],
  ["goes with its item", (image, item) => image.removeItem(item)],
  ["goes with its leaf", (image, item) => image.zeroBlock(item.leaf.address)],
])("when FULL_BACKREF %s, no file is given another's data", async ([how, damage]) => {
  const image = await sample("mixed");
  const records = recordsOfAddressHolders(image);
  expect(records.length).toBeGreaterThan(0);
  for (const item of records) damage(image, item);
  if (how.endsWith("leaf")) expect(await faultsAt(image.paths)).toEqual(["block-unreadable"]);
  expect((await repair(image.paths)).lost).toEqual([]);
  expect(contentsOf(await image.open())).toEqual(contentsOf(image.pristine));
});
