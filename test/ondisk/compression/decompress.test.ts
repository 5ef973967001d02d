import { deflateSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { decompress } from "../../../src/ondisk/compression/decompress.ts";
import { Compression } from "../../../src/ondisk/compression/methods.ts";
import {
  damaged,
  decoded,
  FULL_EXTENT,
  noise,
  padded,
  prose,
  SECTOR,
  seeded,
  zstd,
} from "./extents.ts";
import { framed, literalStream, randomStream } from "./lzo-streams.ts";

const { ZLIB, LZO, ZSTD } = Compression;

function lzo(content: Buffer): Buffer {
  const streams = [];
  for (let at = 0; at < content.length; at += SECTOR) {
    streams.push(literalStream(content.subarray(at, at + SECTOR)));
  }
  const { extent } = framed(streams, SECTOR);
  return extent.subarray(0, extent.readUInt32LE(0));
}

describe.each([
  ["zlib", ZLIB, deflateSync],
  ["LZO", LZO, lzo],
  ["zstd", ZSTD, zstd.streamed],
])("%s", (_name, method, compress) => {
  const content = prose(10000);

  test.each([0, 1, 9999, 10000, 12288, FULL_EXTENT, FULL_EXTENT + 1])(
    "content is cut or zero-extended to %i bytes, with padding or inline",
    (size) => {
      for (const input of [compress(content), padded(compress(content))]) {
        const { result, output } = decoded(method, input, size);
        expect(result).toEqual({ ok: true });
        expect(output.equals(Buffer.concat([content], size))).toBe(true);
      }
    },
  );

  test("empty, blank and random extents are damage, and show nothing of an earlier one", () => {
    for (const input of [Buffer.alloc(0), Buffer.alloc(SECTOR), Buffer.alloc(SECTOR, 0xff)]) {
      decoded(method, compress(content), content.length);
      const { result, output } = decoded(method, input, content.length);
      expect(result).toMatchObject({ ok: false, decodedBytes: 0 });
      expect(output.equals(Buffer.alloc(content.length))).toBe(true);
    }
    expect(decoded(method, noise(FULL_EXTENT, seeded(1)), FULL_EXTENT).result.ok).toBe(false);
  });

  test("whatever the damage, the output depends on the input alone and stays in bounds", () => {
    const random = seeded(method);
    const streams = Array.from({ length: 6 }, () => randomStream(SECTOR, random));
    const extent = method === LZO ? framed(streams, SECTOR).extent : compress(prose(6 * SECTOR));
    const [clean, dirty] = [Buffer.alloc(FULL_EXTENT), Buffer.alloc(FULL_EXTENT + 2)];
    for (let round = 0; round < 1000; round++) {
      const input = damaged(extent, random);
      const first = decompress(method, input, clean.fill(0), SECTOR);
      const second = decompress(method, input, dirty.fill(0xee).subarray(1, -1), SECTOR);
      expect(second).toEqual(first);
      expect(dirty.subarray(1, -1).equals(clean)).toBe(true);
      expect([dirty[0], dirty.at(-1)]).toEqual([0xee, 0xee]);
    }
  });
});

test.each([Compression.NONE, 4, 255])("method %i is refused", (method) => {
  const { result, output } = decoded(method, prose(100), 100);
  expect(result).toMatchObject({ ok: false, reason: expect.stringContaining(`${method}`) });
  expect(output).toEqual(Buffer.alloc(100));
});

test.each([
  ["zlib", ZLIB, deflateSync],
  ["zstd", ZSTD, zstd.streamed],
])("a %s stream of megabytes is stopped at the size of an extent", (_name, method, compress) => {
  const { result, output } = decoded(method, compress(Buffer.alloc(2 << 20, 7)), 2 * FULL_EXTENT);
  expect(result).toMatchObject({ ok: false, decodedBytes: FULL_EXTENT });
  expect(output.lastIndexOf(7)).toBe(FULL_EXTENT - 1);
});

test("a zlib stream that is cut in half gives its first half", () => {
  const content = prose(FULL_EXTENT);
  const stream = deflateSync(content);
  const { result, output } = decoded(ZLIB, stream.subarray(0, stream.length / 2), FULL_EXTENT);
  expect(result.decodedBytes).toBeGreaterThan(0.45 * FULL_EXTENT);
  const start = content.subarray(0, result.decodedBytes);
  expect(output.equals(Buffer.concat([start], FULL_EXTENT))).toBe(true);
});

test.each([0, -1])("a zlib stream with a bad header or checksum (byte %i) is saved whole", (at) => {
  const stream = deflateSync(prose(9000));
  stream.subarray(at)[0] ^= 1;
  const { result, output } = decoded(ZLIB, padded(stream), 9000);
  expect(result).toMatchObject({ ok: false, decodedBytes: 9000 });
  expect(output.equals(prose(9000))).toBe(true);
});
