import { expect, test } from "vitest";
import { MIB } from "../../src/base/numbers.ts";
import { refuseIfUseIsUnknown } from "../../src/devices/host/device-lock.ts";
import { adviceOnRights, isRawDisk, RawDisk } from "../../src/devices/host/raw-disk.ts";

const byteAt = (position) => position % 251;

/** As strict as Windows: part of a sector is refused, and the end answers as a bad sector does. */
function strictDisk(size, sectorSize, [badStart, badEnd] = [0, 0]) {
  const failure = (code) => Object.assign(new Error(code), { code, syscall: "read" });
  return new RawDisk((target, position) => {
    const end = position + target.length;
    if (position % sectorSize || end % sectorSize) throw failure("EINVAL");
    if (end > size || (position < badEnd && end > badStart)) throw failure("EIO");
    for (let at = 0; at < target.length; at++) target[at] = byteAt(position + at);
    return target.length;
  });
}

test.for([
  [4_000_787_030_016, 4096],
  [500_107_862_016 + 512, 512],
])("a disk of %i bytes in sectors of %i is read at any place", ([size, sectorSize]) => {
  const disk = strictDisk(size, sectorSize);
  expect(disk).toMatchObject({ size, sectorSize });
  for (const [offset, length] of [
    [0, 1],
    [511, 2],
    [77, 2 * MIB + 5],
    [size - 700, 700],
  ]) {
    const target = new Uint8Array(length);
    expect(disk.read(target, offset)).toBeUndefined();
    expect(target.every((byte, at) => byte === byteAt(offset + at))).toBe(true);
  }
  expect(disk.read(new Uint8Array(2), size - 1)).toBe("past-end");
});

test("a bad area is not taken for the end, and costs only itself", () => {
  const disk = strictDisk(100 * MIB, 512, [63 * MIB, 70 * MIB]);
  expect(disk.size).toBe(100 * MIB);
  expect(disk.read(new Uint8Array(2), 63 * MIB - 1)).toBe("io-error");
  expect(disk.read(new Uint8Array(1), 63 * MIB - 1)).toBeUndefined();
});

test.for([
  ["win32", "\\\\.\\PhysicalDrive12", true],
  ["win32", "//./x:", true],
  ["win32", "\\\\?\\GLOBALROOT\\Device\\Harddisk1\\Partition2", true],
  ["win32", "\\\\?\\C:\\disk.img", false],
  ["win32", "\\\\nas\\share", false],
  ["darwin", "/dev/rdisk4s2", true],
  ["darwin", "rdisk4.img", false],
  ["linux", "/dev/rdisk4", false],
])("on %s, %s is a raw disk, and so is not repaired: %s", ([platform, path, isRaw]) => {
  expect(isRawDisk(path, platform)).toBe(isRaw);
  const check = expect(() => refuseIfUseIsUnknown(path, platform));
  if (isRaw) check.toThrow(/does not tell whether .* is in use/);
  else check.not.toThrow();
});

test("each system has its own way to the rights", () => {
  expect(adviceOnRights("win32")).toMatch(/Run as administrator/);
  expect(adviceOnRights("darwin")).toMatch(/sudo.*Full Disk Access/);
});
