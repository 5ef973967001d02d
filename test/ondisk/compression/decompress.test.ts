import { deflateSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { Compression } from "../../../src/ondisk/compression/methods.ts";
import { CODECS } from "./codecs.ts";
import { decoded, FULL_EXTENT, noise, padded, prose, SECTOR, seeded, zstd } from "./extents.ts";

const { ZLIB, ZSTD } = Compression;

describe.each(CODECS)("%s", (_name, method, compress) => {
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
