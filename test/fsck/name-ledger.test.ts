import { expect, test, vi } from "vitest";
import { Task } from "../../src/base/task.ts";
import { summaryOf } from "../../src/checker/catalogue.ts";
import { diagnose } from "../../src/fsck/diagnose.ts";
import { SubvolumeAudit } from "../../src/fsck/inodes/subvolume-audit.ts";
import { Summary } from "../../src/fsck/inodes/summary.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { sample } from "../support/sample.ts";

async function checked(image, withLedger) {
  const feed = vi.spyOn(Summary.prototype, "feed");
  if (!withLedger) vi.spyOn(SubvolumeAudit.prototype, "expect").mockReturnValue();
  const { findings, inodeCount } = await diagnose(await image.open(), {}, new Task());
  const fed = feed.mock.calls.length;
  vi.restoreAllMocks();
  const problems = findings.flatMap(({ problem, consequences }) => [problem, ...consequences]);
  return { fed, found: [inodeCount, ...problems.map((each) => `${each.id} ${summaryOf(each)}`)] };
}

test("a ledger kept during the walk finds the same names as another pass, in snapshots too", async () => {
  const image = await sample("mixed");
  image.zeroBlock(image.blocksOf(TreeId.CSUM).at(-1).address);
  // Some of these leaves are shared, and some are not.
  for (const subvolume of [256, 257]) {
    const leaves = image.blocksOf(subvolume).filter((block) => block.isLeaf);
    for (const [index, { address }] of leaves.entries()) {
      if (index % 5 === 0) image.zeroBlock(address);
    }
  }
  const [kept, again] = [await checked(image, true), await checked(image, false)];
  expect(kept.found).toEqual(again.found);
  expect(kept.found.join()).toMatch(/name-dangling/);
  expect(kept.fed).toBeLessThan(again.fed);
});
