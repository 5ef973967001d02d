import { expect, test } from "vitest";
import { Compression } from "../../../src/ondisk/compression/methods.ts";
import { decoded, FULL_EXTENT, prose, SECTOR, seeded } from "./extents.ts";
import { framed, literalStream, oracle, randomStream } from "./lzo-streams.ts";

const { LZO } = Compression;

function sample(size: number, sectorSize = SECTOR, seed = 1) {
  const random = seeded(seed);
  const sizes = Array.from({ length: Math.ceil(size / sectorSize) }, (_, index) =>
    Math.min(sectorSize, size - index * sectorSize),
  );
  const streams = sizes.map((length) => randomStream(length, random));
  const content = Buffer.concat(streams.map((stream, index) => oracle(stream, sizes[index])));
  return { ...framed(streams, sectorSize), content };
}

function wrongSectors(output: Buffer, content: Buffer): number[] {
  const sector = (bytes: Buffer, index: number) =>
    bytes.subarray(index * SECTOR, (index + 1) * SECTOR);
  return [...Array(Math.ceil(content.length / SECTOR)).keys()].filter(
    (index) => !sector(output, index).equals(sector(content, index)),
  );
}

test.each([4, 8, 16, 32, 64])("%i KiB sectors decode as they do with lzo-wasm", (kibibytes) => {
  const sectorSize = kibibytes * 1024;
  for (const size of [16, 3000, sectorSize, sectorSize + 100, FULL_EXTENT - 1, FULL_EXTENT]) {
    const { extent, content } = sample(size, sectorSize, size);
    const { result, output } = decoded(LZO, extent, size, sectorSize);
    expect(result).toEqual({ ok: true });
    expect(output.equals(content)).toBe(true);
  }
});

test.each([0, 1, 2, 3, 4])("a segment may end %i bytes before its sector does", (left) => {
  const literals = 4063 - left;
  const run = literalStream(prose(literals)).subarray(0, -3);
  const matchesThatFillTheSector = [0xe0, 0, 0x20 | (SECTOR - literals - 10), 0, 0];
  const stream = Buffer.from([...run, ...matchesThatFillTheSector, 0x11, 0, 0]);
  const { extent } = framed([stream, literalStream(prose(100))], SECTOR);
  expect(8 + stream.length).toBe(SECTOR - left);

  const { result, output } = decoded(LZO, extent, SECTOR + 100);
  expect(result).toEqual({ ok: true });
  expect(output).toEqual(Buffer.concat([oracle(stream, SECTOR), prose(100)]));
});

test("a two-byte match may follow a short opening run", () => {
  const { extent } = framed([Buffer.from([19, 65, 66, 4, 0, 0x11, 0, 0])], SECTOR);
  expect(decoded(LZO, extent, 4)).toEqual({ result: { ok: true }, output: Buffer.from("ABAB") });
});

test("a damaged segment costs its own sector and no other", () => {
  const { extent, offsets, content } = sample(FULL_EXTENT);
  extent.fill(0xff, offsets[5] + 20, offsets[5] + 40);
  const { result, output } = decoded(LZO, extent, FULL_EXTENT);
  expect(result).toMatchObject({ ok: false, reason: expect.stringContaining("segment 5") });
  expect(Math.floor(result.decodedBytes / SECTOR)).toBe(5);
  expect(wrongSectors(output, content)).toEqual([5]);
});

test("a segment that decodes short does not shift the next", () => {
  const { extent } = framed([literalStream(prose(4000)), literalStream(prose(50))], SECTOR);
  const { result, output } = decoded(LZO, extent, SECTOR + 50);
  expect(result).toMatchObject({ ok: false, decodedBytes: 4000 });
  expect(output).toEqual(Buffer.concat([prose(4000), Buffer.alloc(96), prose(50)]));
});

test.each([0, 3])("the segments behind lost sector %i return to their places", (lost) => {
  const size = FULL_EXTENT - 1000;
  const { extent, offsets, content } = sample(size);
  const [start, end] = [lost * SECTOR, (lost + 1) * SECTOR];
  const touched = [...offsets.keys()].filter((n) => offsets[n] < end && offsets[n + 1] > start);
  const { result, output } = decoded(LZO, extent.fill(0, start, end), size);
  expect(result.ok).toBe(false);
  expect(wrongSectors(output, content)).toEqual(touched);
});

test.each([0, 9, 2 ** 32 - 1])("a total length of %i is reported, and costs nothing", (total) => {
  const { extent, content } = sample(FULL_EXTENT);
  extent.writeUInt32LE(total, 0);
  const { result, output } = decoded(LZO, extent, FULL_EXTENT);
  expect(result).toMatchObject({ ok: false, decodedBytes: FULL_EXTENT });
  expect(output.equals(content)).toBe(true);
});

test.each([
  ["copies from before its start", [18, 65, 0x44, 0, 0x11, 0, 0]],
  ["is cut short", [30, 65, 66, 67]],
  ["is cut short", [18, 65, 0x20, 0, 0, 0, 0]],
  ["has an early end marker", [18, 65, 0x11, 0, 0, 7]],
  ["decodes to too many bytes", [18, 65, 0x20, ...Array(16).fill(0), 1, 0, 0, 0x11, 0, 0]],
])("a stream that %s is refused", (fault, stream) => {
  const { result } = decoded(LZO, framed([Buffer.from(stream)], SECTOR).extent, SECTOR);
  expect(result).toMatchObject({ ok: false, reason: `LZO segment 0 ${fault}` });
});
