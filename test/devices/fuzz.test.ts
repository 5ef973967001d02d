/** Seeded damage to the headers of two containers; fuzz.long.test.ts has the others. */
import { test } from "vitest";
import { KIB } from "../../src/base/numbers.ts";
import { sealedStructures } from "./support/bcache.ts";
import { fileOf } from "./support/disks.ts";
import { dealOut, member } from "./support/md.ts";
import { stack } from "./support/stacks.ts";
import { content, fuzz, options } from "./support/fuzz.ts";

test("md's list of bad blocks", options, async () => {
  const badBlocks = [
    [64 * KIB, 4 * KIB],
    [256 * KIB, 64 * KIB],
  ];
  const paths = dealOut(content, 5, 2).map((area, role) =>
    fileOf(member(area, { level: 5, layout: 2, role, badBlocks })),
  );
  await fuzz("bad blocks", paths, [
    [8 * KIB, 24],
    [4 * KIB + 184, 8],
  ]);
});

test("bcache", options, async () => {
  const [backing, , cache] = stack("bcache-dirty").disks;
  const fields = [
    [4 * KIB + 16, 8],
    [4 * KIB + 104, 32],
    [4 * KIB + 184, 32],
  ];
  await fuzz("backing", [backing, cache], fields);

  const { journal, node } = sealedStructures(cache);
  const reseal = () => [journal, node].forEach((structure) => structure.reseal());
  const places = [...fields, [journal.offset + 16, 200], [node.offset + 16, 200]];
  await fuzz("cache", [cache, backing], places, reseal);
});
