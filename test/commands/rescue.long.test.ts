import { expect } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { describeTree, manifestDifferences } from "../../images/manifest.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { eraseSuperblocks } from "../support/damage.ts";
import { kernelTest, withMount } from "../support/oracles.ts";
import { faultsAt, repair } from "../support/repair.ts";
import { sample } from "../support/sample.ts";
import { rescue, runOnce } from "./rescuing.ts";

kernelTest.for([
  ["basic", []],
  ["legacy", []],
  ["raid10", []],
  ["mixed", [TreeId.CHUNK]],
])(
  "super-recover with no copy left gives %s, less trees %j, superblocks that Linux accepts",
  async ([name, lost]) => {
    const image = eraseSuperblocks(await sample(name));
    for (const tree of lost) image.zeroBlock(image.pristine.tree(tree).rootPointer.address);
    expect(await runOnce(image, "super-recover")).not.toMatch(/Damage remains/);
    expect(await faultsAt(image.paths)).toEqual([]);
    expect(
      manifestDifferences(sampleManifest(name), withMount(image.paths, "rw", describeTree)),
    ).toEqual([]);
  },
);

kernelTest("super-recover leaves it to a whole repair if the root tree is lost too", async () => {
  const image = eraseSuperblocks(await sample("mixed"));
  image.zeroBlock(image.pristine.rootPointers.root.address);
  expect((await rescue(image, "super-recover -y")).stderr).toMatch(/root tree[^]*check --repair/);
  await repair(image.paths);
  expect(
    manifestDifferences(sampleManifest("mixed"), withMount(image.paths, "rw", describeTree)),
  ).toEqual([]);
});
