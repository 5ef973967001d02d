import fc from "fast-check";
import { expect, test } from "vitest";
import { viewOf } from "../../src/base/bytes.ts";
import { buildLeaf } from "../../src/ondisk/block-builder.ts";
import { inodeItem } from "../../src/ondisk/file-items.ts";
import { diskKey, key, KeyType, readKey, TreeId } from "../../src/ondisk/key.ts";
import { u64 } from "../../src/ondisk/layout.ts";
import { TreeBlock } from "../../src/ondisk/tree-block.ts";
import { printBlock } from "../../src/print-tree/block-text.ts";
import { form, GIVEN } from "../../src/print-tree/form.ts";
import { formatKey, formatObjectId } from "../../src/print-tree/key-text.ts";
import { TextBuffer } from "../../src/print-tree/text-buffer.ts";
import { treeIdOf } from "../../src/print-tree/tree-names.ts";
import * as blanks from "../../src/print-tree/blanks.ts";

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

const formText = (text, view, given) =>
  textOf((out) => text.print(out, view, 0, view.byteLength, given));

test("64-bit numbers print exactly, in decimal, in hex and as ids", () => {
  const word = u64.placedAt(0);
  const NUMBER = form`${word} ${blanks.hex(word)} ${blanks.objectId(word)}`;
  const holds = fc.property(anyU64, (value) => {
    const view = new DataView(BigUint64Array.of(value).buffer);
    expect(formText(NUMBER, view)).toBe(`${value} ${value.toString(16)} ${formatObjectId(value)}`);
  });
  fc.assert(holds, { seed: 1, numRuns: 2000 });
});

test("so does a number that is given", () => {
  const NUMBER = form`${GIVEN}`;
  const values = [-5, 2 ** 31 - 1, 2 ** 31, 2 ** 53 - 1, ...Array(10_010).keys()];
  const empty = viewOf(new Uint8Array());
  expect(values.map((value) => formText(NUMBER, empty, value))).toEqual(values.map(String));
});

test("a key printed in place reads as the decoded one does", () => {
  const KEY = form`${blanks.keyBlank(diskKey)}`;
  const types = fc.oneof(fc.nat(255), fc.constantFrom(0, ...Object.values(KeyType)));
  const holds = fc.property(anyU64, types, anyU64, (id, type, at) => {
    const view = viewOf(diskKey.encode(key(id, type, at)));
    expect(formText(KEY, view)).toBe(formatKey(readKey(view, 0)));
  });
  fc.assert(holds, { seed: 1, numRuns: 2000 });
});

test("nothing is lost where the memory fills, or another buffer takes it", () => {
  const PIECE = form`eleven long${GIVEN}`;
  const empty = viewOf(new Uint8Array());
  const other = new TextBuffer(() => {});
  const text = textOf((out) => {
    for (let count = 0; count < 60_000; count++) {
      PIECE.print(out, empty, 0, 0, 7);
      if (count === 50_000) other.line("in between");
    }
  });
  expect(text).toBe("eleven long7".repeat(60_000));
});

const escaped = (name) =>
  textOf((out) => out.escapedLine(viewOf(name), 0, name.length)).slice(0, -1);

test("names are escaped", () => {
  const name = Buffer.from("a b\\\n\x1b\0é");
  expect(escaped(name)).toBe(String.raw`a\ b\\\n\e\000\303\251`);
});

test("a byte is escaped alike wherever it stands in a name", () => {
  for (let byte = 0; byte < 256; byte++) {
    for (const before of ["", "!", "~~", "]]]", "abcd"]) {
      const name = Buffer.from([...Buffer.from(before), byte, ...Buffer.from("![~]")]);
      expect(escaped(name)).toBe(`${before}${escaped(Buffer.of(byte))}![~]`);
    }
  }
});

test("absurd times and unknown flags print", () => {
  const data = inodeItem.encode({ flags: 2n ** 32n + 0x1001n, atime: { seconds: 2n ** 63n } });
  const text = leafText([{ key: key(256, KeyType.INODE_ITEM, 0), data }]);
  expect(text).toContain("flags 0x100001001(NODATASUM|UNKNOWN: 0x100001000)");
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
