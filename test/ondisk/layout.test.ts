import { expect, test } from "vitest";
import { toHex, viewOf } from "../../src/base/bytes.ts";
import * as devices from "../../src/ondisk/device-items.ts";
import * as extents from "../../src/ondisk/extent-items.ts";
import * as files from "../../src/ondisk/file-items.ts";
import { layout, u16, u32, u64, u8 } from "../../src/ondisk/layout.ts";
import * as roots from "../../src/ondisk/root-items.ts";
import * as superblock from "../../src/ondisk/superblock.ts";
import * as blocks from "../../src/ondisk/tree-block.ts";

const outer = layout({ tag: u8, inner: layout({ small: u16, large: u64 }), last: u32 });

test("structures are packed and little-endian, and they nest", () => {
  const values = { tag: 1, inner: { small: 0x0302, large: 0x0b0a090807060504n }, last: 12 };
  const bytes = outer.encode(values);
  expect(toHex(bytes)).toBe("0102030405060708090a0b0c000000");
  expect(outer.read(viewOf(bytes), 0)).toEqual(values);
  outer.write(viewOf(bytes), 0, { inner: { small: 0 } });
  expect(toHex(bytes)).toBe("0100000405060708090a0b0c000000");
});

test("a 64-bit field is exact, signed on request, and never reads as small when it is huge", () => {
  const { large } = outer.inner;
  const view = viewOf(outer.encode({ inner: { large: -6 } }));
  expect(large.read(view, 0)).toBe(2n ** 64n - 6n);
  expect(large.signed(view, 0)).toBe(-6);
  expect(large.get(view, 0)).toBeGreaterThan(Number.MAX_SAFE_INTEGER);
  large.write(view, 0, Number.MAX_SAFE_INTEGER);
  expect(large.get(view, 0)).toBe(Number.MAX_SAFE_INTEGER);
});

test("each structure has the size that the format gives it", () => {
  const all = { ...devices, ...extents, ...files, ...roots, ...superblock, ...blocks };
  const sizes = {
    ...{ blockHeader: 101, leafSlot: 25, nodeSlot: 33, backupRoot: 168 },
    ...{ inodeItem: 160, inodeRef: 10, inodeExtref: 18, dirEntry: 30, fileExtent: 53 },
    ...{ rootItem: 439, rootRef: 18, balanceItem: 448, freeSpaceHeader: 41, qgroupInfo: 40 },
    ...{ devItem: 98, chunkItem: 48, chunkStripe: 32, devExtent: 48, devReplace: 72 },
    ...{ extentItem: 24, extentDataRef: 28, blockGroupItem: 24, verityDescriptor: 25 },
  };
  for (const [name, size] of Object.entries(sizes)) expect(all[name].byteLength, name).toBe(size);
  const { devItem, label, sysChunkArray, backupRoots } = superblock.superblockLayout;
  const starts = [devItem, label, sysChunkArray, backupRoots].map((field) => field.start);
  expect(starts).toEqual([201, 299, 811, 2859]);
});
