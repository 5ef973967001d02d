import fc from "fast-check";
import { expect, test } from "vitest";
import { viewOf } from "../../src/base/bytes.ts";
import { diskKey, KeyType, key, readKey, TreeId } from "../../src/ondisk/key.ts";
import { TreeBlock } from "../../src/ondisk/tree-block.ts";
import { buildLeaf } from "../../src/ondisk/block-builder.ts";
import { inodeItem } from "../../src/ondisk/file-items.ts";
import * as blanks from "../../src/print-tree/blanks.ts";
import { printBlock } from "../../src/print-tree/block-text.ts";
import { formatKey } from "../../src/print-tree/key-text.ts";
import { Literal, TextBuffer } from "../../src/print-tree/text-buffer.ts";
import { treeIdOf } from "../../src/print-tree/tree-names.ts";

const pieces = [];
const out = new TextBuffer((bytes) => pieces.push(Buffer.from(bytes)));

function textOf(print) {
  print(out);
  out.flush();
  return Buffer.concat(pieces.splice(0)).toString();
}

const options = { sectorSize: 4096, checksumSize: 4, itemChecksums: true };
const leafText = (items) =>
  textOf((out) => printBlock(out, new TreeBlock(buildLeaf(4096, {}, items)), options));

const anyU64 = fc
  .tuple(fc.constantFrom(2n, 10n), fc.bigInt(0n, 64n), fc.bigInt(-300n, 300n))
  .map(([base, exponent, step]) => BigInt.asUintN(64, base ** exponent + step));

test("64-bit numbers print exactly, in decimal and in hex", () => {
  const holds = fc.property(anyU64, (value) => {
    const view = new DataView(BigUint64Array.of(value).buffer);
    expect(textOf((out) => out.decimal64(view, 0))).toBe(String(value));
    const [high, low] = [view.getUint32(4, true), view.getUint32(0, true)];
    expect(textOf((out) => out.hex(high, low))).toBe(value.toString(16));
  });
  fc.assert(holds, { seed: 1, numRuns: 2000 });
});

test("a key printed in place reads as the decoded one does", () => {
  const holds = fc.property(anyU64, fc.integer({ min: 0, max: 255 }), anyU64, (id, type, at) => {
    const view = viewOf(diskKey.encode(key(id, type, at)));
    const text = textOf((out) => blanks.keyBlank(diskKey).print(out, view, 0));
    expect(text).toBe(formatKey(readKey(view, 0)));
  });
  fc.assert(holds, { seed: 1, numRuns: 2000 });
});

test("nothing is lost where the buffer fills", () => {
  const piece = new Literal("eleven long");
  const text = textOf((out) => {
    for (let count = 0; count < 60_000; count++) out.literal(piece).decimal(7);
  });
  expect(text).toBe("eleven long7".repeat(60_000));
});

test("names are escaped", () => {
  const name = Buffer.from("a b\\\n\x1b\0é");
  expect(textOf((out) => out.escaped(viewOf(name), 0, name.length))).toBe(
    String.raw`a\ b\\\n\e\000\303\251`,
  );
});

test("absurd times and unknown flags print", () => {
  const data = inodeItem.encode({ flags: 2n ** 32n + 0x1001n, atime: { seconds: 2n ** 63n } });
  const text = leafText([{ key: key(256, KeyType.INODE_ITEM, 0), data }]);
  expect(text).toContain("flags 0x100001001(NODATASUM|RO_VERITY|UNKNOWN: 0x1000)");
  expect(text).toContain("atime 9223372036854775808.0 (out of range)");
});

test("an item of any type and size prints only what lies inside it", () => {
  const types = fc.constantFrom(0, ...Object.values(KeyType));
  const ids = fc.constantFrom(0, -4, -11, 256);
  const data = fc.array(fc.constantFrom(0, 0, 0, 1, 2, 176, 178, 255), {
    maxLength: 460,
    size: "max",
  });
  const holds = fc.property(ids, types, data, (id, type, bytes) => {
    const item = { key: key(id, type, 0), data: Uint8Array.from(bytes) };
    const between = (fill) => {
      const neighbour = { key: key(1, 2, 3), data: new Uint8Array(500).fill(fill) };
      return leafText([neighbour, item, neighbour]);
    };
    expect(between(0x55)).toBe(between(0));
    expect(leafText([item])).toContain(`itemsize ${bytes.length}`);
  });
  fc.assert(holds, { seed: 1, numRuns: 1500 });
});

test("a tree goes by several names", () => {
  for (const name of ["csum", "Checksum", "CSUM_TREE", "BTRFS_CSUM_TREE_OBJECTID"]) {
    expect(treeIdOf(name)).toBe(TreeId.CSUM);
  }
  expect(["free-space", "TREE_LOG", "tree"].map(treeIdOf)).toEqual([10, -6, undefined]);
});
