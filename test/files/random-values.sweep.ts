import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { Random } from "../../images/content.ts";
import { describeTree } from "../../images/manifest.ts";
import { Task } from "../../src/base/task.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { visibleFault } from "../support/faults.ts";
import { repair } from "../support/repair.ts";
import { restored } from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";

const SAMPLES = ["basic", "legacy", "mixed"];
const { EXTENT_DATA, INODE_ITEM, EXTENT_CSUM, EXTENT_ITEM } = KeyType;
const TYPES = [[EXTENT_DATA], [EXTENT_DATA], [INODE_ITEM], [EXTENT_CSUM, EXTENT_ITEM]];

/** By path, the type and content of what a restore gives. */
async function restoredFrom(image) {
  const { out, report } = await restored(await openVolume(devicesAt(image.paths), {}, new Task()));
  return { files: contentsIn(describeTree(out)), report };
}

function contentsIn(tree) {
  return Object.fromEntries(
    Object.entries(tree)
      .filter(([, { type }]) => type === "file" || type === "symlink")
      .map(([path, { type, hash, target }]) => [path, `${type} ${hash ?? target}`]),
  );
}

export function testRandomValues(seeds) {
  test.each(seeds)(
    "after a wrong value, a restore gives all that a repair does, and marks what is wrong (seed %i)",
    async (seed) => {
      const random = new Random(seed);
      const name = random.pick(SAMPLES);
      const fault = await visibleFault(name, random, random.pick(TYPES));
      const image = await sample(name);
      fault.apply(image);
      const before = await restoredFrom(image);
      await repair(image.paths);
      const after = await restoredFrom(image);

      const truth = contentsIn(sampleManifest(name));
      const paths = Object.keys(truth);
      const isRight = ({ files }, path) => files[path] === truth[path];
      const isMarked = (path) => path in before.report && before.report[path].status !== "intact";
      const story = `${name}: ${fault.text}`;
      expect(
        paths.filter((path) => isRight(after, path) && !isRight(before, path)),
        story,
      ).toEqual([]);
      expect(
        paths.filter((path) => isRight(before, path) && !isRight(after, path)),
        story,
      ).toEqual([]);
      expect(
        paths.filter((path) => !isRight(before, path) && !isMarked(path)),
        story,
      ).toEqual([]);
    },
  );
}
