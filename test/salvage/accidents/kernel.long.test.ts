/** Accidents that need Linux, such as mirrors whose halves it has mounted apart. */
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { MIB } from "../../../src/base/numbers.ts";
import { disk, tool } from "../../devices/support/disks.ts";
import { volumeGroup } from "../../devices/support/lvm.ts";
import { lay, partitioned } from "../../support/accidents.ts";
import { askJson } from "../../support/in-process.ts";
import { kernelTest, toolTest, withMount } from "../../support/oracles.ts";
import { sample } from "../../support/sample.ts";

function workAlone(path, name, commits) {
  return withMount([path], "degraded", (root) => {
    for (let commit = 0; commit < commits; commit++) {
      writeFileSync(join(root, `docs/${name}-${commit}`), name.repeat(3000));
      tool("btrfs", ["filesystem", "sync", root]);
    }
  });
}

// Past four commits, no backup root tells of the older side's generation.
kernelTest.for([
  [1, 1],
  [1, 2],
  [1, 9],
  [8, 2],
  [0, 1],
  [0, 9],
])("after %i and %i commits alone, a mirror is split if both have any", async ([first, second]) => {
  const { paths } = await sample("raid1");
  if (first > 0) workAlone(paths[0], "first", first);
  workAlone(paths[1], "second", second);
  const [found] = (await askJson("check", paths)).findings;
  expect(found.id).toBe(first > 0 ? "split-brain" : "device-stale");
  const counts = found.accident?.sides.map(({ files }) => files.length).sort();
  expect(counts).toEqual(first > 0 ? [first, second].sort() : undefined);
});

kernelTest(
  "a side that only deleted is split from one that has reused all its blocks",
  async () => {
    const { paths } = await sample("raid1");
    withMount([paths[0]], "degraded", (root) => rmSync(join(root, "docs/a.txt")));
    workAlone(paths[1], "second", 6);
    withMount([paths[1]], "degraded", (root) =>
      tool("btrfs", ["balance", "start", "-f", "-m", root]),
    );
    workAlone(paths[1], "later", 6);
    expect((await askJson("check", paths)).findings[0].id).toBe("split-brain");
  },
);

toolTest(["lvm"], kernelTest)(
  "a partition that is too short for its LVM is read past its end",
  async () => {
    const image = await sample("basic");
    const [volume] = volumeGroup([disk(132 * MIB)], ["lvcreate -n data -L 128M vg"]);
    const path = lay(lay(image.paths[0], volume, 1), partitioned(image, 140, [1, 60]), 1);
    const { findings } = await askJson("check --check-data-csum", path);
    expect(findings).toMatchObject([
      { id: "partition-short", summary: expect.stringMatching(/LVM.*270336/) },
    ]);
  },
);
