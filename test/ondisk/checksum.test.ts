import fc from "fast-check";
import { expect, test } from "vitest";
import { toHex, viewOf } from "../../src/base/bytes.ts";
import { loadChecksum } from "../../src/ondisk/checksum.ts";
import { LONGEST_INPUT, SHORTEST_INPUT } from "../../src/ondisk/crc32c-shortener.ts";
import { checksumBuffer, crc32c, joinedCrc32c, rawCrc32c } from "../../src/ondisk/crc32c.ts";
import { noise, seeded } from "./compression/extents.ts";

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

test("long data has the crc32c that the table gives, at any length and alignment", () => {
  const all = Buffer.alloc(LONGEST_INPUT + 2 * SHORTEST_INPUT, noise(10007, seeded(1)));
  const edges = [0, SHORTEST_INPUT, 16352, 32768, LONGEST_INPUT, LONGEST_INPUT + SHORTEST_INPUT];
  for (const edge of edges) {
    for (let length = Math.max(edge - 17, 0); length <= edge + 17; length++) {
      const bytes = all.subarray(length % 5).subarray(0, length);
      expect(crc32c(bytes)).toBe(~rawCrc32c(-1, viewOf(bytes), 0, length) >>> 0);
    }
  }
});

test("data in the buffer for checksums has the same crc32c, and is left as it was", () => {
  const buffer = checksumBuffer();
  const data = Buffer.alloc(buffer.length, noise(10007, seeded(2)));
  buffer.set(data);
  for (const [start, end] of [
    [0, buffer.length],
    [3, 5000],
    [4096, 8192],
  ]) {
    expect(crc32c(buffer.subarray(start, end), 7)).toBe(crc32c(data.subarray(start, end), 7));
  }
  expect(data.equals(buffer)).toBe(true);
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

/** What disks, controllers and memory do to many sectors at once. Each is linear, as a CRC is. */
const RUN_DAMAGE: Record<string, (sectors: Buffer[], sums: Buffer[], step: number) => void> = {
  "swapped sectors": (sectors, _, step) => swap(sectors, step),
  "swapped sums": (_, sums, step) => swap(sums, step),
  "shifted sectors": (sectors, _, step) => sectors.push(...sectors.splice(0, step)),
  "shifted sums": (_, sums, step) => sums.push(...sums.splice(0, step)),
  "zeroed sectors": (sectors, _, step) => sectors.fill(Buffer.alloc(4096), step),
  "zeroed sums": (_, sums, step) => sums.fill(Buffer.alloc(4), step),
  "one flip in two sectors": (sectors, _, step) => [0, step].forEach((n) => (sectors[n][9] ^= 4)),
  "one flip in two sums": (_, sums, step) => [0, step].forEach((n) => (sums[n][1] ^= 4)),
  "one flip in each sector": (sectors, _, step) => sectors.forEach((each) => (each[step] ^= 1)),
  "inverted sectors": (sectors, _, step) =>
    sectors.splice(0, step, ...sectors.slice(0, step).map((each) => each.map((byte) => ~byte))),
};

function swap(list: Buffer[], other: number): void {
  [list[0], list[other]] = [list[other], list[0]];
}

test.each(Object.keys(RUN_DAMAGE))("%s do not cancel in a run", async (kind) => {
  const checksum = await loadChecksum(0);
  for (let step = 1; step <= 32; step++) {
    const sectors = Array.from({ length: 34 }, (_, n) => Buffer.alloc(4096, `sector ${n} `));
    const sums = sectors.map((sector) => Buffer.from(checksum.digest(sector)));
    RUN_DAMAGE[kind](sectors, sums, step);
    const wrong = [...sectors.keys()].filter((n) => !checksum.matches(sectors[n], sums[n], 0));
    expect(wrong).not.toEqual([]);
    expect(checksum.mismatches(Buffer.concat(sectors), Buffer.concat(sums), 4096)).toEqual(wrong);
  }
});
