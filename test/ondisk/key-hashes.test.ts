import { expect, test } from "vitest";
import { viewOf } from "../../src/base/bytes.ts";
import { crc32c } from "../../src/ondisk/crc32c.ts";
import { extentDataRef } from "../../src/ondisk/extent-items.ts";
import { dirEntries, inodeExtref, inodeExtrefs } from "../../src/ondisk/file-items.ts";
import { dataRefHash, extrefHash, nameHash } from "../../src/ondisk/key-hashes.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { sample } from "../support/sample.ts";

const entryHash = ({ view, at }) => nameHash(dirEntries.name(view, at));
const refHash = ({ view, at }) =>
  extrefHash(inodeExtref.parent.get(view, at), inodeExtrefs.name(view, at));

test.each([
  ["DIR_ITEM", entryHash],
  ["XATTR_ITEM", entryHash],
  ["INODE_EXTREF", refHash],
])("the kernel keyed each %s by our hash", async (type, hashOf) => {
  const items = (await sample("basic")).itemsIn(TreeId.FS, KeyType[type]);
  expect(items.length).toBeGreaterThan(0);
  expect(items.map(hashOf)).toEqual(items.map((item) => item.offset));
});

test("a data reference's hash joins two CRCs that overlap by one bit", () => {
  for (let root = 256; root < 264; root++) {
    const ref = extentDataRef.encode({ root, objectid: 257, offset: -4096, count: 1 });
    const bare = (start, end) => BigInt(~crc32c(ref.subarray(start, end)) >>> 0);
    expect(dataRefHash(viewOf(ref), 0)).toBe((bare(0, 8) << 31n) ^ bare(8, 24));
  }
});
