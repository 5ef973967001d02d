import { describe, expect, test, vi } from "vitest";
import { loadBundledZstd, loadSystemZstd } from "../../../src/ondisk/compression/zstd-decoders.ts";
import { outlineFrame } from "../../../src/ondisk/compression/zstd-frame.ts";
import { expandZstd } from "../../../src/ondisk/compression/zstd.ts";
import { damaged, FULL_EXTENT, padded, prose, seeded, zstd } from "./extents.ts";

const bundled = loadBundledZstd();

describe.for([
  ["zstd-codec", bundled],
  ["the system's libzstd", loadSystemZstd()],
] as const)("%s", ([, decode]) => {
  const check = test.skipIf(decode === undefined && process.env.CI !== "true");

  function expand(input: Uint8Array, room = FULL_EXTENT) {
    expect(decode).toBeDefined();
    const target = Buffer.alloc(room);
    const { length, damage } = expandZstd(input, target, decode);
    return { content: target.subarray(0, length), damage };
  }

  check.each([1, 255, 256, 70000, FULL_EXTENT])("%i bytes decode, sized or not", (size) => {
    for (const frame of [zstd.sized(prose(size)), zstd.streamed(prose(size))]) {
      const { content, damage } = expand(padded(frame));
      expect(damage).toBeUndefined();
      expect(content.equals(prose(size))).toBe(true);
    }
  });

  check("a run block and a checksum are stepped over, and the checksum is verified", () => {
    // One run of 40 times "a", and the low half of its XXH64.
    const frame = Buffer.from("28b52ffd0438" + "430100" + "61" + "03ef1131", "hex");
    expect(expand(padded(frame))).toEqual({ content: Buffer.alloc(40, "a") });
    frame[frame.length - 1] ^= 1;
    expect(expand(padded(frame)).damage).toMatchObject({ decodedBytes: 40 });
  });

  check("the blocks before the damage are saved", () => {
    const original = prose(3 * FULL_EXTENT);
    const frame = zstd.streamed(original);
    const third = outlineFrame(frame).boundaries[2];
    for (const broken of [
      frame.subarray(0, third + 100),
      Buffer.from(frame).fill(0, third),
      Buffer.from(frame).fill(0xff, third + 3, third + 100),
    ]) {
      const { content, damage } = expand(broken, original.length);
      expect(damage).toMatchObject({ decodedBytes: 2 * FULL_EXTENT });
      expect(content.equals(original.subarray(0, 2 * FULL_EXTENT))).toBe(true);
    }
  });

  check("a content size of gigabytes is reported, and costs nothing", () => {
    const frame = zstd.sized(prose(70000));
    frame.writeUInt32LE(0x7fff0000, 5);
    const { content, damage } = expand(frame);
    expect(damage).toBeDefined();
    expect(content.equals(prose(70000))).toBe(true);
  });

  check("hundreds of damaged frames leave the decoder working", () => {
    const random = seeded(3);
    const frame = zstd.sized(prose(20000));
    for (let round = 0; round < 500; round++) {
      const { content, damage } = expand(damaged(frame, random));
      expect(content.length).toBe(damage?.decodedBytes ?? 20000);
    }
    expect(expand(frame).content.equals(prose(20000))).toBe(true);
  });
});

test("zstd-codec survives an abort, in silence", () => {
  const spies = [vi.spyOn(console, "log"), vi.spyOn(console, "warn"), vi.spyOn(process, "exit")];
  const decode = loadBundledZstd();
  const frame = zstd.sized(prose(500));
  const moreThanItsHeap = new Uint8Array(32 * 1024 * 1024);
  expect(decode(frame, moreThanItsHeap)).toBeUndefined();
  expect(decode(frame, new Uint8Array(500))).toBe(500);
  for (const spy of spies) expect(spy).not.toHaveBeenCalled();
  vi.restoreAllMocks();
});
