import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  copyDevices,
  createDevice,
  makeFilesystem,
  mounted,
  run,
  withLoopDevices,
} from "../../images/kernel.ts";
import { MIB } from "../../src/base/numbers.ts";
import { SourceGuard } from "../../src/devices/host/source-guard.ts";
import { writesTo } from "../../src/devices/host/storage.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { doctor } from "../support/cli.ts";
import { kernelTest } from "../support/oracles.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const whole = (path) => ({ path, start: 0, end: Infinity });

/** Mounts a new filesystem that lies `offset` bytes into a file. */
function withFilesystemIn(path, offset, use) {
  const bounds = ["--offset", `${offset}`, "--sizelimit", `${128 * MIB}`];
  const loop = run("losetup", "--find", "--show", ...bounds, path).trim();
  try {
    run("mkfs.btrfs", "--quiet", "--nodiscard", loop);
    return mounted([loop], "", use);
  } finally {
    run("losetup", "--detach", loop);
  }
}

test("the folder that holds an image is not on it", async () => {
  const { paths, folder } = await sample("legacy");
  const guard = new SourceGuard(devicesAt(paths));
  guard.willWrite([{ what: "the destination", path: join(folder, "new/out") }]);
  expect(guard.onRemains).not.toThrow();
});

kernelTest("salvage that starts after the opening is refused too", async () => {
  const image = await sample("basic");
  const leaf = image.blocksOf(TreeId.FS).findLast(({ isLeaf }) => isLeaf);
  image.zeroBlock(leaf.address);
  // The damaged filesystem cannot be mounted, so another one lies further on in the same file.
  const [path] = image.paths;
  const { size } = image.pristine.members.get(1).device;
  run("truncate", "--size", `${size + 128 * MIB}`, path);
  withFilesystemIn(path, size, (top) => {
    const out = join(top, "out");
    for (const words of [
      ["restore", path, out],
      ["send", "-f", out, path, "/"],
    ]) {
      const { status, stderr } = doctor(words);
      expect([status, stderr]).toEqual([2, expect.stringContaining("lies on the source")]);
    }
  });
});

kernelTest("a write is followed down through loop devices, offsets and images in images", () => {
  const folder = scratchFolder();
  const disk = createDevice(folder, 1, 400 * MIB);
  withFilesystemIn(disk, 200 * MIB, (top) => {
    expect(writesTo(top, whole(disk))).toBe(true);
    expect(writesTo(top, { path: disk, start: 0, end: 200 * MIB })).toBe(false);
    expect(writesTo(top, { path: disk, start: 328 * MIB, end: Infinity })).toBe(false);
    withLoopDevices([disk], ([loop]) => expect(writesTo(top, whole(loop))).toBe(true));
    expect(writesTo(top, whole(copyDevices([disk], join(folder, "copy"))[0]))).toBe(false);

    mkdirSync(join(top, "inner"));
    const inner = makeFilesystem(join(top, "inner"), { mkfs: "--mixed", deviceSize: 32 * MIB });
    mounted(inner, "", (innerTop) => expect(writesTo(innerTop, whole(disk))).toBe(true));
    expect(writesTo(top, whole(inner[0]))).toBe(false);
  });
});

kernelTest("a partition is on its disk, and not on its neighbour", () => {
  const disk = createDevice(scratchFolder(), 1, 300 * MIB);
  const loop = run("losetup", "--find", "--show", "--partscan", disk).trim();
  try {
    const sectors = (128 * MIB) / 512;
    for (const number of [1, 2]) {
      run("addpart", loop, `${number}`, `${2048 + (number - 1) * sectors}`, `${sectors}`);
    }
    const second = { path: disk, start: 129 * MIB, end: 257 * MIB };
    withFilesystemIn(disk, second.start, (top) => {
      const sources = [loop, `${loop}p1`, `${loop}p2`];
      expect(sources.map((path) => writesTo(top, whole(path)))).toEqual([true, false, true]);
    });
  } finally {
    run("losetup", "--detach", loop);
  }
});
