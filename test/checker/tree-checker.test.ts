import fc from "fast-check";
import { expect, test } from "vitest";
import { sampleNames } from "../../images/archive.ts";
import { viewOf } from "../../src/base/bytes.ts";
import { problem, summaryOf } from "../../src/checker/catalogue.ts";
import { unwritableFeatures } from "../../src/checker/features.ts";
import { blockProblems } from "../../src/checker/problems/blocks.ts";
import { itemProblems } from "../../src/checker/problems/items.ts";
import { checkSuperblock } from "../../src/checker/superblock-rules.ts";
import { checkBlock } from "../../src/checker/tree-checker.ts";
import { buildLeaf } from "../../src/ondisk/block-builder.ts";
import { extentDataRef, extentItem } from "../../src/ondisk/extent-items.ts";
import { inodeItem } from "../../src/ondisk/file-items.ts";
import { dataRefHash } from "../../src/ondisk/key-hashes.ts";
import { key, keysOf, KeyType, TreeId } from "../../src/ondisk/key.ts";
import {
  Incompat,
  Superblock,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
} from "../../src/ondisk/superblock.ts";
import { TreeBlock } from "../../src/ondisk/tree-block.ts";
import { childPointer } from "../../src/volume/block-pointer.ts";
import { sample } from "../support/sample.ts";
import { damageCases } from "./damage-cases.ts";

/** Every block of the undamaged sample, those of the log among them. */
function blocksIn({ pristine }) {
  const below = (pointer) => {
    const { block } = pristine.blocks.read(pointer);
    const slots = block.isLeaf ? [] : [...Array(block.count).keys()];
    return [block, ...slots.flatMap((slot) => below(childPointer(pointer, block, slot)))];
  };
  const roots = [...pristine.roots(), ...pristine.logRoots()];
  const tops = [...Object.values(pristine.rootPointers), ...roots.map((root) => root.pointer)];
  return [...new Set(tops.filter(Boolean).flatMap(below))];
}

function superblockOf(image) {
  return new Superblock(
    image.readPhysical(image.paths.at(-1), SUPERBLOCK_OFFSETS[0], SUPERBLOCK_SIZE),
  );
}

/** Judges each block where it lies, so that damage above it cannot hide it. */
function problemsOf(image) {
  const superblock = superblockOf(image);
  const problems = blocksIn(image).flatMap(({ address }) => {
    const block = new TreeBlock(image.readLogical(address, superblock.nodeSize));
    return checkBlock(block, superblock).problems;
  });
  checkSuperblock(superblock, (id, facts) => problems.push(problem(id, facts)));
  return problems;
}

function checkLeaf({ pristine }, owner, items) {
  const { superblock } = pristine;
  return checkBlock(new TreeBlock(buildLeaf(superblock.nodeSize, { owner }, items)), superblock);
}

test.each(sampleNames())("what the kernel wrote in %s breaks no rule", async (name) => {
  const image = await sample(name);
  expect(problemsOf(image)).toEqual([]);
  expect(unwritableFeatures(image.pristine.superblock)).toEqual([]);
});

for (const [id, story, damage, name = "basic"] of damageCases) {
  test(`${id}: ${story}`, async () => {
    const image = await sample(name);
    damage(image);
    const problems = problemsOf(image);
    expect([...new Set(problems.map((each) => each.id))]).toEqual([id]);
    expect(summaryOf(problems[0])).not.toMatch(/undefined|NaN|object /);
  });
}

test("every problem of a single block has a case", () => {
  // It takes a whole filesystem to show a vendor's format, or that a feature is not there.
  const provoked = new Set(["vendor-format", "feature-stray", ...damageCases.map(([id]) => id)]);
  const ids = Object.keys({ ...blockProblems, ...itemProblems });
  expect(ids.filter((id) => !provoked.has(id))).toEqual([]);
});

test("a finding gives its place and exact values, and the item stays usable", async () => {
  const image = (await sample("basic")).editInode("docs", { flags: 1n << 63n });
  const [item] = image.itemsOf("docs", KeyType.INODE_ITEM);
  expect(problemsOf(image)).toEqual([
    {
      id: "item-flags",
      facts: { field: "the inode flag field", found: 1n << 63n, expected: 0n },
      place: {
        tree: TreeId.FS,
        block: item.leaf.address,
        level: 0,
        slot: item.slot,
        key: item.key(),
      },
    },
  ]);
  const cursor = (await image.open()).tree(TreeId.FS).items(keysOf(item.objectid));
  expect([cursor.next(), cursor.item.key(), cursor.suspect]).toEqual([true, item.key(), true]);
});

test("a vendor's marks are counted once per block, and name no item", async () => {
  const data = inodeItem.encode({ mode: 0o100644, flags: 1 << 30 });
  const items = [257, 258, 259].map((inode) => ({ key: key(inode, KeyType.INODE_ITEM, 0), data }));
  const { problems } = checkLeaf(await sample("basic"), TreeId.FS, items);
  expect(problems.map(({ facts, place }) => [facts, place.key])).toEqual([
    [{ vendor: "Synology", mark: "inode flag", count: 3 }, undefined],
  ]);
});

test("data references are in order by their whole hash, and may be keyed just past it", async () => {
  const image = await sample("basic");
  const fields = fc.record({
    root: fc.integer({ min: 256, max: 260 }),
    objectid: fc.integer({ min: 257 }),
    count: fc.constant(1),
  });
  const hashOf = (ref) => dataRefHash(viewOf(ref), 0);
  const type = Uint8Array.of(KeyType.EXTENT_DATA_REF);
  const property = fc.property(fields, fields, (...both) => {
    const [a, b] = both.map(extentDataRef.encode);
    const data = Buffer.concat([extentItem.encode({ refs: 3, flags: 1 }), type, a, type, b]);
    const { problems } = checkLeaf(image, TreeId.EXTENT, [
      { key: key(4096, KeyType.EXTENT_ITEM, 4096), data },
      { key: key(4096, KeyType.EXTENT_DATA_REF, hashOf(a) + 1n), data: a },
    ]);
    expect(problems.map(({ id }) => id)).toEqual(hashOf(b) > hashOf(a) ? ["backref-order"] : []);
  });
  fc.assert(property, { seed: 1 });
});

test("features that a repair cannot keep right are named", async () => {
  const image = await sample("basic");
  image.editSuperblock({ incompatFlags: Incompat.ZONED | (1n << 40n), compatFlags: 1n << 63n });
  expect(unwritableFeatures(superblockOf(image))).toEqual([
    "ZONED",
    "incompat bit 40",
    "Synology's extensions",
  ]);
});

test("scrambled blocks get findings that can be worded, and no exception", async () => {
  const image = await sample("basic");
  const blocks = blocksIn(image);
  const { superblock } = image.pristine;
  const change = fc.tuple(fc.noBias(fc.nat(superblock.nodeSize - 1)), fc.nat(255));
  const changes = fc.array(change, { minLength: 20, maxLength: 200 });
  const property = fc.property(fc.noBias(fc.nat(blocks.length - 1)), changes, (index, scramble) => {
    const bytes = new Uint8Array(blocks[index].bytes);
    for (const [at, value] of scramble) bytes[at] = value;
    const { problems } = checkBlock(new TreeBlock(bytes), superblock);
    expect(problems.map(summaryOf).join()).not.toMatch(/undefined|NaN/);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});
