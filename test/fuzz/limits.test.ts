/** One of the cases; limits.long.test.ts has the others. */
import { expect, test } from "vitest";
import { TreeId } from "../../src/ondisk/key.ts";
import { SuperFlag } from "../../src/ondisk/superblock.ts";
import { blockHeader } from "../../src/ondisk/tree-block.ts";
import { sample } from "../support/sample.ts";
import { ordeal } from "./ordeal.ts";

test("halfway through a change of UUID, blocks with either are read", async () => {
  const image = await sample("legacy");
  const fsid = new Uint8Array(16).fill(7);
  image.editSuperblock({ fsid, flags: SuperFlag.WRITTEN | SuperFlag.CHANGING_FSID });
  for (const { address } of image.blocksOf(TreeId.CSUM)) {
    image.editBlock(address, (_, view) => blockHeader.write(view, 0, { fsid }));
  }
  const { check, restore, report } = ordeal(image);
  expect(check.stdout).toContain("conversion-unfinished");
  expect([restore.stderr, report]).toEqual([expect.stringContaining("CHANGING_FSID"), []]);
});
