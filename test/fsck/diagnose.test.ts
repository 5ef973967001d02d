import { copyFileSync } from "node:fs";
import { expect, test } from "vitest";
import { sampleNames } from "../../images/archive.ts";
import { Task } from "../../src/base/task.ts";
import { deviceProblems } from "../../src/checker/problems/devices.ts";
import { fileProblems } from "../../src/checker/problems/files.ts";
import { spaceProblems } from "../../src/checker/problems/space.ts";
import { subvolumeProblems } from "../../src/checker/problems/subvolumes.ts";
import { diagnose } from "../../src/fsck/diagnose.ts";
import { sentence } from "../../src/fsck/finding-wording.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { fileLeaf } from "../support/damage.ts";
import { askJson } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";
import { crossCases } from "./cross-cases.ts";

async function problemsIn(volume) {
  const { findings } = await diagnose(await volume, { verifyData: true }, new Task());
  return findings.flatMap(({ problem, consequences }) => [problem, ...consequences]);
}

test.each(sampleNames())("what the kernel wrote in %s raises no alarm", async (name) => {
  expect(await problemsIn((await sample(name)).open())).toEqual([]);
});

for (const [id, story, damage, name = "basic"] of crossCases) {
  test(`${id}: ${story}`, async () => {
    const image = await sample(name);
    await damage(image);
    const problems = await problemsIn(image.open());
    expect(problems.map((each) => each.id).join(" ")).toMatch(new RegExp(`(^| )${id}( |$)`));
    for (const each of problems) expect(sentence(each)).not.toMatch(/undefined|NaN|object /);
  });
}

test("the target of a replacement is no stranger, though no item lists it", async () => {
  const image = await sample("raid1");
  const target = `${image.paths[1]}.target`;
  copyFileSync(image.paths[1], target);
  const { devItem } = (await image.open([target])).superblock.fields;
  const uuid = new Uint8Array(16).fill(7);
  image.editSuperblock({ devItem: { ...devItem, devid: 0, uuid } }, { paths: [target] });
  expect(await problemsIn(image.open([...image.paths, target]))).toEqual([]);
});

test("a lost extent item does not make a snapshot's block look disowned", async () => {
  const image = await sample("album");
  image.zeroBlock(image.blocksOf(TreeId.EXTENT)[0].address);
  expect((await problemsIn(image.open())).map(({ id }) => id)).toEqual(["block-unreadable"]);
});

test("a deleted subvolume that an older leaf still names is no second finding", async () => {
  const image = await sample("basic");
  image.zeroBlock(fileLeaf(image).address);
  const { findings } = await askJson("check", image.paths);
  expect(findings.map(({ id }) => id)).toEqual(["block-unreadable"]);
});

test("every problem between items has a case", () => {
  const ids = Object.keys({
    ...deviceProblems,
    ...fileProblems,
    ...subvolumeProblems,
    ...spaceProblems,
  });
  // These have their cases in test/devices/md-outvoting.test.ts and features.test.ts.
  const provoked = new Set([
    ...crossCases.map(([id]) => id),
    "array-member-wrong",
    "free-space-leftover",
  ]);
  const ofSuperblock =
    /^(superblock-(field|error)|log-on-seed|system-chunk-array|feature-|conversion-|vendor-mark)/;
  expect(ids.filter((id) => !provoked.has(id) && !ofSuperblock.test(id))).toEqual([]);
});
