/** Our mount against the kernel's. */
import { lstatSync, opendirSync, statfsSync } from "node:fs";
import { expect } from "vitest";
import { copyDevices } from "../../images/kernel.ts";
import { describeTree, manifestDifferences, unescapeName } from "../../images/manifest.ts";
import { seekData, seekHole, withFile } from "../../images/system-calls.ts";
import { MIB } from "../../src/base/numbers.ts";
import { mountOf, needingFuse } from "../support/fuse.ts";
import { kernelTest, withMount } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { runWorkload } from "../support/workload.ts";

const STAT_FIELDS = "nlink size blocks blksize atimeNs ctimeNs birthtimeNs".split(" ");
const rootTest = needingFuse(kernelTest);

function dataRunsIn(path) {
  return withFile(path, "r", (descriptor) => {
    const bounds = [];
    for (
      let at = seekData(descriptor, 0);
      at < Infinity;
      at = seekData(descriptor, bounds.at(-1))
    ) {
      bounds.push(at, seekHole(descriptor, at));
    }
    return bounds;
  });
}

/** The manifest, with all else that a program can see. Linux makes a stub's times up. */
function everythingIn(top, isStub) {
  const manifest = describeTree(top);
  for (const [name, entry] of Object.entries(manifest)) {
    const path = Buffer.concat([Buffer.from(`${top}/`), unescapeName(name)]);
    const stats = lstatSync(path, { bigint: true });
    if (isStub(name, entry)) manifest[name] = { type: entry.type, mode: entry.mode };
    else for (const field of STAT_FIELDS) entry[field] = String(stats[field]);
    if (entry.type === "file") entry.runs = dataRunsIn(path);
    if (entry.type === "directory") entry.order = readdirInOrder(path);
  }
  return manifest;
}

function readdirInOrder(path) {
  const folder = opendirSync(path, { encoding: "latin1" });
  const names = [];
  for (let each; (each = folder.readSync());) names.push(each.name);
  folder.closeSync();
  return names;
}

rootTest.for(["basic", "legacy", "raid1", "a workload"])(
  "%s looks as it does on the kernel's mount",
  async (name) => {
    const devices = name.includes(" ")
      ? runWorkload(scratchFolder(), 5).devices
      : (await sample(name)).paths;
    const [expected, space] = withMount(copyDevices(devices, scratchFolder()), "ro", (top) => [
      everythingIn(top, (_, { mtime }) => !mtime),
      statfsSync(top),
    ]);
    const { top, stop } = await mountOf(devices);
    const found = everythingIn(top, (path) => expected[path]?.mtime === undefined);
    expect(manifestDifferences(expected, found)).toEqual([]);

    const { bsize, blocks, bfree, bavail, files } = statfsSync(top);
    expect(space).toMatchObject({ bsize, blocks, files });
    // The kernel keeps a reserve, and the start of each device, out of the count.
    expect(Math.abs(bfree - space.bfree) * bsize).toBeLessThan(6 * MIB);
    expect(Math.abs(bavail - space.bavail) * bsize).toBeLessThan(6 * MIB);
    expect(await stop()).toMatchObject({ status: 0 });
  },
);
