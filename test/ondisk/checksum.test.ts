import fc from "fast-check";
import { expect, test } from "vitest";
import { toHex, viewOf } from "../../src/base/bytes.ts";
import { loadChecksum } from "../../src/ondisk/checksum.ts";
import { crc32c, joinedCrc32c, portableCrc32c } from "../../src/ondisk/crc32c.ts";

test.each([
  ["crc32c", 0, "123456789", "839206e3"],
  ["xxhash64", 1, "abc", "990977adf52cbc44"],
  ["sha256", 2, "abc", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"],
  ["blake2b", 3, "abc", "bddd813c634239723171ef3fee98579b94964e3bb1cb3e427262c8c068d52319"],
])("%s gives its known value, and notices a flipped bit", async (_, type, text, expected) => {
  const checksum = await loadChecksum(type);
  expect(toHex(checksum.digest(Buffer.from(text)))).toBe(expected);
  const block = new Uint8Array(4096).fill(7);
  checksum.seal(block);
  expect(checksum.isSealed(block)).toBe(true);
  block[4095] ^= 1;
  expect(checksum.isSealed(block)).toBe(false);
});

test("there is no fifth type", async () => {
  expect(await loadChecksum(4)).toBeUndefined();
});

test("the portable crc32c agrees with the native one, at any length and alignment", () => {
  expect(portableCrc32c(Buffer.from("123456789"))).toBe(0xe3069283);
  const holds = fc.property(fc.uint8Array({ maxLength: 99, size: "max" }), fc.nat(3), (all, at) => {
    expect(portableCrc32c(all.subarray(at))).toBe(crc32c(all.subarray(at)));
  });
  fc.assert(holds, { seed: 1 });
});

test.each([0, 1])("a run of sectors under type %i gives just the wrong ones", async (type) => {
  const checksum = await loadChecksum(type);
  const sizes = fc.constantFrom(4096, 65536);
  const holds = fc.property(sizes, fc.subarray([0, 1, 2, 3, 4]), fc.nat(4095), (size, bad, at) => {
    const sectors = [0, 1, 2, 3, 4].map((number) => Buffer.alloc(size, `sector ${number} ${at}`));
    const sums = Buffer.concat(sectors.map((sector) => Buffer.from(checksum.digest(sector))));
    // The same flip in several sectors must not cancel.
    for (const number of bad) sectors[number][at] ^= 1;
    expect(checksum.mismatches(Buffer.concat(sectors), sums, size)).toEqual(bad);
  });
  fc.assert(holds, { seed: 1 });
});

test("the CRCs of pieces join into that of the whole, in their order only", () => {
  const pieces = ["one", "two", "three"].map((text) => Buffer.alloc(4096, text));
  const joined = (some) =>
    joinedCrc32c(viewOf(Uint32Array.from(some, (each) => crc32c(each))), 4096);
  expect(joined(pieces)).toBe(crc32c(Buffer.concat(pieces)));
  expect(joined(pieces.toReversed())).not.toBe(joined(pieces));
});
