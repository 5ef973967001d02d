import { chmodSync, chownSync, lstatSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { hasSystemCalls } from "../../src/base/platform.ts";
import { Compression } from "../../src/ondisk/compression/methods.ts";
import { FileType } from "../../src/ondisk/file-items.ts";
import { writeFiles } from "../../src/restore/folder/file-writer.ts";
import { packOrders, unpackOrders } from "../../src/restore/folder/write-orders.ts";
import { scratchFolder } from "../support/scratch.ts";

const CONTENT = "content";
const PIECE = { start: 0, end: 7, compression: 0, skip: 0, decodedLength: 7, at: 0, length: 7 };
const TIME = { seconds: 1_000_000_000, nanoseconds: 5 };
const [uid, gid] = [process.getuid?.(), process.getgid?.()];

function orderFor(folder, number, name, permissions = 0o644, pieces = [PIECE]) {
  const attributes = { permissions, uid, gid, accessed: TIME, modified: TIME };
  const inode = { size: CONTENT.length, type: FileType.FILE, attributes, xattrs: [] };
  return { folder, number, descriptor: undefined, pieces, inode, name };
}

test("orders are the same after their way to a thread", () => {
  const far = { ...PIECE, start: 2 ** 52, end: 2 ** 52 + 7, compression: Compression.LZO };
  const plain = orderFor("/a", 1, "caf\xe9", 0, [PIECE, far]);
  const xattrs = [{ name: "user.a", value: new Uint8Array([1]) }];
  const orders = [
    plain,
    { ...plain, number: 2, descriptor: 0, inode: undefined, name: undefined },
    {
      ...plain,
      folder: "/b",
      pieces: [],
      inode: { ...plain.inode, attributes: undefined, xattrs },
    },
    plain,
  ];
  expect([...unpackOrders(structuredClone(packOrders(orders)))]).toEqual(orders);
});

describe.skipIf(!hasSystemCalls()).for([true, false])("unnamed files: %s", (takesUnnamed) => {
  const write = (orders) =>
    writeFiles({
      buffer: Buffer.from(CONTENT),
      sectorSize: 4096,
      takesUnnamed,
      orders: packOrders(orders),
    });

  test("each file has its own mode and group, whatever the umask and its folder make of them", () => {
    const folder = scratchFolder();
    if (uid === 0) chownSync(folder, 0, 77);
    chmodSync(folder, 0o2700);
    const modes = [0o644, 0o777, 0o644, 0o777, 0o600, 0o4755, 0o400, 0];
    expect(write(modes.map((mode, n) => orderFor(folder, n + 1, `f${n}`, mode)))).toEqual([]);
    expect(readdirSync(folder)).toHaveLength(modes.length);
    modes.forEach((mode, n) => {
      const status = lstatSync(join(folder, `f${n}`), { bigint: true });
      expect([status.mode & 0o7777n, status.gid, status.size].map(Number)).toEqual([mode, gid, 7]);
      expect(status.mtimeNs).toBe(1_000_000_000_000_000_005n);
    });
  });

  test("a file whose name a symlink has taken stays a temporary file", () => {
    const folder = scratchFolder();
    symlinkSync("target", join(folder, "taken"));
    expect(write([orderFor(folder, 1, "taken")])).toMatchObject([{ order: 0, isPlaced: false }]);
    expect(readdirSync(folder).sort()).toEqual([".btrfs-doctor-partial-1", "taken"]);
    expect(readFileSync(join(folder, ".btrfs-doctor-partial-1"), "utf8")).toBe(CONTENT);
  });

  test("so does one that does not decode, and its range is told once", () => {
    const folder = scratchFolder();
    const order = orderFor(folder, 1, "bad", 0o644, [{ ...PIECE, compression: Compression.ZLIB }]);
    expect(write([order])).toMatchObject([{ undecodable: [[0, 7]], isPlaced: false }]);
    expect(readdirSync(folder)).toEqual([".btrfs-doctor-partial-1"]);
  });
});
