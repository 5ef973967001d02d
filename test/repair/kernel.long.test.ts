import {
  appendFileSync,
  readdirSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { expect } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { Random } from "../../images/content.ts";
import { btrfs, commit } from "../../images/kernel.ts";
import { describeTree, manifestDifferences } from "../../images/manifest.ts";
import { GIB } from "../../src/base/numbers.ts";
import { isSubvolumeId, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { readRange } from "../../src/volume/tree.ts";
import { loseRow } from "../support/damage.ts";
import { btrfsCheck, describeMount, kernelTest, withMount } from "../support/oracles.ts";
import { digestOfFiles, faultsAt, repair, rewrite } from "../support/repair.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { runWorkload } from "../support/workload.ts";

/** For each ending; raise it for a long run. */
const SEEDS = Number(process.env.REPAIR_SEEDS ?? 1);

function subvolumesIn(top) {
  const lines = btrfs("subvolume", "list", "--sort=-path", top).split("\n").filter(Boolean);
  return lines.map((line) => `${top}/${line.replace(/^.*? path /, "")}`);
}

function changeFilesIn(folder, random) {
  const files = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isFile());
  for (const [index, { name }] of files.entries()) {
    // A name that is not UTF-8 cannot be given back as a string.
    if (name.includes("\uFFFD")) continue;
    if (index % 3 === 0) rmSync(`${folder}/${name}`);
    else appendFileSync(`${folder}/${name}`, random.noise(5000));
  }
  writeFileSync(`${folder}/after-the-repair`, random.noise(100_000));
}

/** Writes into each subvolume in turn, balances and scrubs; then deletes the subvolumes. */
async function expectKernelCanWorkOn(paths) {
  const random = new Random("after the repair");
  const expectSilence = async () => {
    expect(btrfsCheck(paths, ["--check-data-csum"])).toMatchObject({ passed: true });
    expect(await faultsAt(paths)).toEqual([]);
  };
  withMount(paths, "rw", (top) => {
    const subvolumes = subvolumesIn(top);
    for (const subvolume of subvolumes) btrfs("property", "set", "-f", subvolume, "ro", "false");
    for (const subvolume of subvolumes) {
      const others = subvolumes.filter((each) => !`${subvolume}/`.startsWith(`${each}/`));
      const before = others.map(describeTree);
      changeFilesIn(subvolume, random);
      commit(top);
      expect(others.map(describeTree)).toEqual(before);
    }
    changeFilesIn(top, random);
  });
  await expectSilence();

  const written = describeMount(paths);
  // The samples' devices are too small for a balance.
  for (const path of paths) truncateSync(path, statSync(path).size + GIB);
  withMount(paths, "rw", (top) => {
    for (const index of paths.keys()) btrfs("filesystem", "resize", `${index + 1}:max`, top);
    btrfs("balance", "start", "--full-balance", top);
    expect(btrfs("scrub", "start", "-Br", top)).toMatch(/no errors found/);
    expect(manifestDifferences(written, describeTree(top))).toEqual([]);
    for (const subvolume of subvolumesIn(top)) btrfs("subvolume", "delete", subvolume);
    // A sync wakes the thread that frees deleted subvolumes.
    commit(top);
    btrfs("subvolume", "sync", top);
  });
  await expectSilence();
}

kernelTest.for(["basic", "legacy", "mixed", "log", "raid10", "raid6"])(
  "Linux works on %s after its extent tree was built anew",
  async (name) => {
    const image = await sample(name);
    await repair(loseRow(TreeId.EXTENT)(image).paths);
    expect(manifestDifferences(sampleManifest(name), describeMount(image.paths))).toEqual([]);
    await expectKernelCanWorkOn(image.paths);
  },
);

kernelTest("a sprout is repaired without a write to its seed", async () => {
  const image = await sample("sprout");
  const seed = image.paths.slice(0, 1);
  const before = digestOfFiles(seed);
  await repair(image.zeroBlock(image.pristine.tree(TreeId.EXTENT).rootPointer.address).paths);
  expect(digestOfFiles(seed)).toBe(before);
  expect(manifestDifferences(sampleManifest("sprout"), describeMount(image.paths))).toEqual([]);
});

kernelTest.for(["basic", "mixed"])(
  "Linux works on %s after its shared leaves were rewritten",
  async (name) => {
    const { paths } = await sample(name);
    await rewrite(paths, (plan) => {
      for (const { id } of plan.volume.roots().filter((root) => isSubvolumeId(root.id))) {
        const inodes = readRange(plan.tree(id)).readable.filter(
          ({ type, objectid }) => type === KeyType.INODE_ITEM && objectid % 16 === 0,
        );
        for (const item of inodes) plan.tree(id).put(item.key(), item.data());
      }
    });
    expect(manifestDifferences(sampleManifest(name), describeMount(paths))).toEqual([]);
    await expectKernelCanWorkOn(paths);
  },
);

kernelTest.for(
  ["frozen", "log"].flatMap((ending, index) =>
    Array.from({ length: SEEDS }, (_, seed) => [ending, 2 * seed + index + 1]),
  ),
)("a workload that ends %s (seed %i) keeps its files through a rebuild", async ([ending, seed]) => {
  const { devices, description } = runWorkload(scratchFolder(), seed, ending);
  const before = describeMount(devices);
  await repair(devices, { initExtentTree: true, initChecksumTree: seed % 3 === 0 });
  expect(manifestDifferences(before, describeMount(devices)), description).toEqual([]);
  await expectKernelCanWorkOn(devices);
});
