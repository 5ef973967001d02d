import { truncateSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { readRange } from "../../src/volume/tree.ts";
import { faultsAt, rewrite } from "../support/repair.ts";
import { sample } from "../support/sample.ts";

describe("room for the new blocks", () => {
  /** Adds items that take about so many bytes of leaves. */
  const fill = (bytes) => (plan) => {
    const top = readRange(plan.tree(TreeId.FS)).readable.find(
      ({ type }) => type === KeyType.INODE_ITEM,
    );
    for (let count = 0; count < bytes / plan.volume.superblock.nodeSize; count++) {
      plan
        .tree(TreeId.FS)
        .put(
          key(top.objectid, KeyType.VERITY_MERKLE_ITEM, count),
          Buffer.alloc(60_000, `${count} `),
        );
    }
  };

  test("is a refusal where there is none, and a new chunk once the image is enlarged", async () => {
    const image = await sample("node64k");
    const { paths, pristine } = image;
    const size = Number(pristine.superblock.fields.totalBytes);
    await expect(rewrite(paths, fill(size / 2))).rejects.toThrow(/no room/);
    truncateSync(paths[0], 2 * size);
    await rewrite(paths, fill(size / 2));
    expect((await image.open()).chunks.all.length).toBeGreaterThan(pristine.chunks.all.length);
    expect(await faultsAt(paths)).toEqual([]);
  });
});
