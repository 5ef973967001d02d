import fc from "fast-check";
import { expect, test } from "vitest";
import { toHex } from "../../src/base/bytes.ts";
import { itemsOf } from "../../src/ondisk/block-builder.ts";
import { compareKeys, keyAfter, keyBefore, rangeHolds } from "../../src/ondisk/key.ts";
import { EditedTree } from "../../src/volume/edited-tree.ts";
import { readRange } from "../../src/volume/tree.ts";
import { sample } from "../support/sample.ts";

const nameOf = (key) => Object.values(key).join();
const listing = (items) => items.map(({ key, data }) => `${nameOf(key)} ${toHex(data)}`).join("\n");
const read = (tree, range) =>
  readRange(tree, range).readable.map((item) => ({ key: item.key(), data: item.data() }));

/** A tree of three levels, its items, and keys and ranges that fall on and beside leaves' edges. */
async function subject() {
  const image = await sample("mixed");
  const tree = image.pristine.tree(image.inodeOf("home").subvolume);
  expect(tree.rootPointer.level).toBe(2);
  const leaves = image.blocksOf(tree.id).filter((block) => block.isLeaf);
  const edges = leaves.flatMap((leaf) => [leaf.key(0), leaf.key(leaf.count - 1)]).slice(0, 400);
  const keys = fc.constantFrom(...edges.flatMap((key) => [keyBefore(key), key, keyAfter(key)]));
  const ranges = fc.tuple(keys, keys).map(([first, last]) => ({ first, last }));
  return { tree, items: leaves.flatMap(itemsOf), keys, ranges };
}

test("a cursor gives exactly the items of its range", async () => {
  const { tree, items, ranges } = await subject();
  const holds = fc.property(ranges, (range) => {
    const expected = items.filter(({ key }) => rangeHolds(range, key));
    expect(listing(read(tree, range))).toBe(listing(expected));
  });
  fc.assert(holds, { seed: 1 });
});

test("an edited tree reads as a map with the same edits would", async () => {
  const { tree, items, keys, ranges } = await subject();
  const edit = fc.record({ key: keys, data: fc.option(fc.uint8Array(), { freq: 2 }) });
  const holds = fc.property(
    fc.array(edit, { maxLength: 200, size: "max" }),
    ranges,
    (edits, range) => {
      const edited = new EditedTree(tree);
      const model = new Map(items.map((item) => [nameOf(item.key), item]));
      for (const { key, data } of edits) {
        if (data) edited.put(key, data);
        else edited.remove(key);
        model.set(nameOf(key), { key, data });
      }
      const expected = [...model.values()]
        .filter(({ key, data }) => data && rangeHolds(range, key))
        .sort((a, b) => compareKeys(a.key, b.key));
      expect(listing(read(edited, range))).toBe(listing(expected));
    },
  );
  fc.assert(holds, { seed: 1, numRuns: 50 });
});
