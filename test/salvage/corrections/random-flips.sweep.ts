import fc from "fast-check";
import { expect, test } from "vitest";
import { TreeId } from "../../../src/ondisk/key.ts";
import { Volume } from "../../../src/volume/volume.ts";
import { devicesAt, sample } from "../../support/sample.ts";
import { contentOf, flip, openMended, pointerTo } from "./correcting.ts";
import { structuralFields } from "./structural-fields.ts";

const SAMPLES = ["basic", "legacy", "mixed", "raid0", "raid10"];

/** Tries the flips from `start` up to `end` of a fixed sequence. */
export function testRandomFlips(start, end) {
  test.each(SAMPLES)(
    "a flipped bit in a structural field of %s changes nothing that is read",
    { timeout: 120_000 + end * 200 },
    async (name) => {
      const image = await sample(name);
      const devices = devicesAt(image.paths);
      const kinds = structuralFields(image);
      const failures = [];

      const triple = fc.noBias(fc.tuple(fc.nat(), fc.nat(), fc.nat()));
      for (const draws of fc.sample(triple, { numRuns: end, seed: 7 }).slice(start)) {
        const places = kinds[draws[0] % kinds.length];
        const place = places[draws[1] % places.length];
        const { kind, tree, block, slot, field, at } = place;
        const bit = draws[2] % (8 * field.byteLength);

        flip(image, block, field, at, bit);
        const outcome = await outcomeOf(image, devices, place);
        if (outcome !== "same" && !(await isExcused(outcome, image, devices, place, bit))) {
          failures.push(
            `${kind}: tree ${tree}, block ${block.address}, slot ${slot}, bit ${bit}: ${outcome}`,
          );
        }
        flip(image, block, field, at, bit);
      }
      expect(failures.sort()).toEqual([]);
    },
  );
}

async function outcomeOf(image, devices, { tree, block, slot }) {
  const volume = await openMended(devices);
  const isRootItem = tree === TreeId.ROOT && block.isLeaf && slot !== undefined;
  // A root item is held against its tree when that tree is read.
  if (isRootItem) for (const { pointer: top } of volume.roots()) volume.blocks.read(top);
  const [now, before] = [volume, image.pristine].map((each) => contentOf(each, tree));
  const index = [...now.lines, ""].findIndex((line, each) => line !== (before.lines[each] ?? ""));
  if (index >= 0) {
    return `${now.lines[index]?.slice(0, 60)} for ${before.lines[index]?.slice(0, 60)}`;
  }
  return now.doubts.length > 0 ? "doubted" : "same";
}

async function isExcused(outcome, image, devices, { kind, tree, block }) {
  if (!kind.includes("key.") || kind.endsWith("type") || tree === TreeId.CHUNK) return false;
  // A key that keeps its order and its type is a wrong value, which the fixes of a repair settle.
  const read = (await Volume.open(devices)).blocks.read(pointerTo(image.pristine, tree, block));
  const signs = ["key-invalid", "item-without-inode"];
  return !read.copies && !read.block.problems.some(({ id }) => signs.includes(id));
}
