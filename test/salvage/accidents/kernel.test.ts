/** Mirrors whose halves Linux has mounted apart. */
import { askJson } from "../../support/in-process.ts";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { tool } from "../../devices/support/disks.ts";
import { kernelTest, withMount } from "../../support/oracles.ts";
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
