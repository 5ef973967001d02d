import { loadPackage } from "../../../src/base/load-package.ts";
import { KIB } from "../../../src/base/numbers.ts";
import { decompress } from "../../../src/ondisk/compression/decompress.ts";

export const SECTOR = 4096;
export const FULL_EXTENT = 128 * KIB;

/** Gives a whole number below its argument. */
export type Random = (below: number) => number;

export function seeded(seed: number): Random {
  let state = seed;
  return (below) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
}

export function noise(length: number, random: Random): Buffer {
  return Buffer.from(Array.from({ length }, () => random(256)));
}

export function prose(length: number): Buffer {
  const random = seeded(length);
  let text = "";
  while (text.length < length) text += `inode ${random(5000)} has ${random(9)} links\n`;
  return Buffer.from(text.slice(0, length));
}

export function padded(stream: Uint8Array, sectorSize = SECTOR): Buffer {
  return Buffer.concat([stream], Math.ceil(stream.length / sectorSize) * sectorSize);
}

/** Decodes into a dirty buffer, so that a byte left unwritten shows. */
export function decoded(compression: number, input: Uint8Array, size: number, sector = SECTOR) {
  const output = Buffer.alloc(size, 0xee);
  return { result: decompress(compression, input, output, sector), output };
}

/** A copy with a flipped bit, a scrambled or zeroed stretch, or no end. Headers get extra hits. */
export function damaged(extent: Uint8Array, random: Random): Buffer {
  const copy = Buffer.from(extent);
  const at = random(random(4) === 0 ? 16 : copy.length);
  switch (random(4)) {
    case 0:
      copy[at] ^= 1 << random(8);
      return copy;
    case 1:
      noise(1 + random(64), random).copy(copy, at);
      return copy;
    case 2:
      return copy.fill(0, at, Math.min(at + SECTOR, copy.length));
    default:
      return copy.subarray(0, at);
  }
}

/** `sized` states the content's size; `streamed` does not, and makes a block of each 128 KiB. */
export const zstd = await new Promise<Record<"sized" | "streamed", (content: Buffer) => Buffer>>(
  (resolve) => {
    type Encoder = new () => { compress(content: Uint8Array): Uint8Array };
    type Codec = { run(ready: (api: { Simple: Encoder; Streaming: Encoder }) => void): void };
    loadPackage<{ ZstdCodec: Codec }>("zstd-codec").ZstdCodec.run(({ Simple, Streaming }) =>
      resolve({
        sized: (content) => Buffer.from(new Simple().compress(content)),
        streamed: (content) => Buffer.from(new Streaming().compress(content)),
      }),
    );
  },
);
