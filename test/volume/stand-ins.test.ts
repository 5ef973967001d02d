import { expect, test } from "vitest";
import { TreeId } from "../../src/ondisk/key.ts";
import { childPointer, rangeOf } from "../../src/volume/block-pointer.ts";
import { sample } from "../support/sample.ts";

test("a stand-in serves only the range of keys that it was made for", async () => {
  const image = await sample("basic");
  const [node] = image.blocksOf(TreeId.FS);
  const root = image.pristine.tree(TreeId.FS).rootPointer;
  const narrow = childPointer(root, node, 0);
  const { blocks } = await image.zeroBlock(narrow.address).open();
  const asked = [];
  blocks.useFallback((pointer) => void asked.push(rangeOf(pointer)));
  const wide = { ...narrow, limit: undefined };
  for (const pointer of [wide, narrow, wide, narrow]) blocks.read(pointer);
  expect(asked).toEqual([rangeOf(wide), rangeOf(narrow)]);
});
