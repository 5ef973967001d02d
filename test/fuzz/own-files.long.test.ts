/** The files that we write and read back, damaged under valid checksums. */
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { crc32c } from "../../src/ondisk/crc32c.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { RECORD_SIZE } from "../../src/salvage/scan/block-index.ts";
import { ask } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";
import { seedsFrom } from "../support/seeds.ts";
import { scramble } from "./mutations.ts";

const seeds = seedsFrom("FUZZ_SEEDS", "1-20");
const options = { timeout: 120_000 + 1000 * seeds.length };

function damage(original, seed, reach) {
  const random = new Random(seed);
  const bytes = Buffer.from(original);
  const start = random.between(0, random.pick([reach, bytes.length - 1]));
  scramble(bytes.subarray(start, start + 64), random);
  return bytes;
}

test("an undo journal", options, async () => {
  const image = await sample("legacy");
  const path = join(image.folder, "undo");
  await ask("check --init-extent-tree --yes --undo-file", path, image.paths);
  const original = readFileSync(path);
  const statuses = new Set();
  for (const seed of seeds) {
    const body = damage(original.subarray(0, -32), seed, 140);
    writeFileSync(path, Buffer.concat([body, createHash("sha256").update(body).digest()]));
    statuses.add((await ask("rescue undo --dry-run", path, image.paths)).status);
  }
  expect(statuses.size, "some damage must be noticed").toBeGreaterThan(1);
});

test("a scan index", options, async () => {
  const [fileHeaderSize, batchHeaderSize] = [44, 20];
  const image = await sample("legacy");
  for (const tree of [TreeId.CHUNK, TreeId.ROOT]) image.zeroBlock(image.blocksOf(tree)[0].address);
  const path = join(image.folder, "index");
  const list = () => ask("restore -D --deleted --scan-index", path, image.paths);
  await list();
  const original = readFileSync(path);
  const outcomes = new Set();
  for (const seed of seeds) {
    const bytes = damage(original, seed, 100);
    for (let at = fileHeaderSize, end; at + batchHeaderSize <= bytes.length; at = end) {
      end = at + batchHeaderSize + bytes.readUInt32LE(at + batchHeaderSize - 4) * RECORD_SIZE;
      bytes.writeUInt32LE(crc32c(bytes.subarray(at + 4, end)), at);
    }
    writeFileSync(path, bytes);
    outcomes.add((await list()).status);
  }
  expect(outcomes.size, "some damage must be noticed").toBeGreaterThan(1);
});
