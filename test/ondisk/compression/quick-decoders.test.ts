import { deflateSync } from "node:zlib";
import { expect, test } from "vitest";
import { findSegments } from "../../../src/ondisk/compression/lzo-segments.ts";
import { expandLzo } from "../../../src/ondisk/compression/lzo.ts";
import { quickLzo } from "../../../src/ondisk/compression/lzo1x-quick.ts";
import { expandZlib, quickZlib } from "../../../src/ondisk/compression/zlib.ts";
import { doctor } from "../../support/cli.ts";
import { sample } from "../../support/sample.ts";
import { damaged, FULL_EXTENT, padded, prose, SECTOR, seeded } from "./extents.ts";
import { framed, randomStream } from "./lzo-streams.ts";

const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 60);
const refusing = () => undefined;
const targets = [Buffer.alloc(FULL_EXTENT), Buffer.alloc(FULL_EXTENT)];

/** `expand` must give the same with its quick decoder as with none. Says if the stream is sound. */
function expectSame(expand): boolean {
  const [quick, careful] = [expand(targets[0], undefined), expand(targets[1], refusing)];
  expect(quick).toEqual(careful);
  expect(targets[0].compare(targets[1], 0, careful.length, 0, careful.length)).toBe(0);
  return !careful.damage;
}

test.each([SECTOR, 16 * SECTOR])("quick LZO takes just the sound extents of %i", (sectorSize) => {
  const random = seeded(sectorSize);
  const verdicts = new Set();
  for (let round = 0; round < ROUNDS / 10; round++) {
    const sizes = [sectorSize, 16 + random(sectorSize - 15)].slice(random(2));
    const streams = sizes.map((size) => randomStream(size, random));
    for (let attempt = 0; attempt < 40; attempt++) {
      // Damage to the stream alone, under good framing, is what reaches the quick decoder.
      const tried = streams.map((each) => (attempt && random(2) ? damaged(each, random) : each));
      const { extent } = framed(tried, sectorSize);
      const ramBytes = sizes.length * sectorSize;
      const isSound = expectSame((to, quick) => expandLzo(extent, to, ramBytes, sectorSize, quick));
      const { segments, fault } = findSegments(extent, sectorSize, ramBytes, FULL_EXTENT);
      if (fault) continue;
      expect(quickLzo()(extent, segments, targets[0], sectorSize) !== undefined).toBe(isSound);
      verdicts.add(isSound);
    }
  }
  expect(verdicts.size).toBe(2);
});

test.each([
  ["a run", [0, ...Array(15).fill(0), 200]],
  ["a run longer than all memory", [0, ...Array(4000).fill(0), 1]],
  ["a match longer than all memory", [18, 65, 0x20, ...Array(4000).fill(0), 1, 0, 0, 0x11, 0, 0]],
  ["a length without an end", [18, 65, 0x20, ...Array(100).fill(0)]],
  ["an opening run", [255, 1, 2]],
])("quick LZO stays in its memory when the last sector ends in %s", (_, stream) => {
  const input = Buffer.alloc(FULL_EXTENT);
  input.set(stream, FULL_EXTENT - stream.length);
  const full = Buffer.from([18, 65, 0x20, ...Array(15).fill(0), 237, 0, 0, 0x11, 0, 0]);
  input.set(full);
  const segments = Array.from({ length: 31 }, (_, n) => ({
    sector: n,
    start: 0,
    end: full.length,
  }));
  expect(quickLzo()(input, segments, targets[0], SECTOR)).toBe(31 * SECTOR);
  segments.push({ sector: 31, start: FULL_EXTENT - stream.length, end: FULL_EXTENT });
  expect(quickLzo()(input, segments, targets[0], SECTOR)).toBeUndefined();
});

test("zlib gives the same when it is called directly", ({ skip }) => {
  if (!quickZlib()) skip("it needs koffi, and a Node that exports its zlib");
  const random = seeded(1);
  for (const size of [0, 1, 40, 3000, FULL_EXTENT, FULL_EXTENT + 1]) {
    const stream = deflateSync(prose(size));
    expect(quickZlib()(padded(stream), targets[0])).toBe(size > FULL_EXTENT ? undefined : size);
    for (let round = 0; round < (size > SECTOR ? ROUNDS / 10 : ROUNDS); round++) {
      const input = damaged(stream, random);
      expectSame((target, quick) => expandZlib(input, target, size, quick));
    }
  }
});

test("checksums and LZO need no WebAssembly", async () => {
  const words = ["cat", ...(await sample("basic")).paths, "/lzo/book.txt"];
  const without = doctor(words, { env: { ...process.env, NODE_OPTIONS: "--jitless" } });
  expect(without.status).toBe(0);
  expect(without.bytes.length).toBeGreaterThan(FULL_EXTENT);
  expect(without.stdout).toBe(doctor(words).stdout);
});
