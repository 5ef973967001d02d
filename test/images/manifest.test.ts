import { linkSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { put, writeAt } from "../../images/content.ts";
import { withScratchFolder } from "../../images/kernel.ts";
import {
  contentHash,
  describeTree,
  escapeName,
  manifestDifferences,
  unescapeName,
} from "../../images/manifest.ts";
import { hasSystemCalls } from "../../images/system-calls.ts";
import { GIB, MIB } from "../../src/base/numbers.ts";

test("any name survives escaping", () => {
  const survives = (name) => unescapeName(escapeName(name)).equals(name);
  fc.assert(fc.property(fc.uint8Array(), survives), { seed: 1 });
  expect(escapeName(Buffer.from("a %41\n"))).toBe("a %2541%0a");
});

test("a hole hashes as zeros, and the place of the data counts", () =>
  withScratchFolder((folder) => {
    const content = Buffer.alloc(MIB + 3);
    content.write("end", MIB);
    writeFileSync(`${folder}/dense`, content);
    writeAt(`${folder}/sparse`, MIB, Buffer.from("end"));
    writeAt(`${folder}/moved`, 0, Buffer.from("end"));
    truncateSync(`${folder}/moved`, content.length);

    const { dense, sparse, moved } = describeTree(folder);
    expect([dense.hash, sparse.hash]).toEqual([contentHash(content), contentHash(content)]);
    expect(moved.hash).not.toBe(dense.hash);
  }));

test.runIf(hasSystemCalls)("a hole of a terabyte is not read", () =>
  withScratchFolder((folder) => {
    writeAt(`${folder}/huge`, 1024 * GIB, Buffer.from("end"));
    expect(describeTree(folder).huge.size).toBe(1024 * GIB + 3);
  }),
);

test("differences name the path and the field", () =>
  withScratchFolder((folder) => {
    for (const path of ["a/one", "a/lost", "b/one", "b/two", "b/extra"]) {
      put(`${folder}/${path}`, "same");
    }
    linkSync(`${folder}/a/one`, `${folder}/a/two`);
    symlinkSync("one", `${folder}/a/link`);
    symlinkSync("two", `${folder}/b/link`);

    const [a, b] = ["a", "b"].map((name) => describeTree(`${folder}/${name}`));
    expect(manifestDifferences(a, b, ["mtime"])).toEqual([
      "extra: unexpected",
      'link: target is "two", not "one"',
      "lost: missing",
      'one: linkGroup is undefined, not "one"',
      'two: linkGroup is undefined, not "one"',
    ]);
  }));
