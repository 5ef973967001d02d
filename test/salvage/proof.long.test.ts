import { copyFileSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { btrfs, commit, makeFilesystem, mounted, withMount } from "../../images/kernel.ts";
import { Task } from "../../src/base/task.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../src/ondisk/superblock.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { ask } from "../support/in-process.ts";
import { kernelTest } from "../support/oracles.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { itemOf, wreckOf } from "../support/wreck.ts";
import { contentOf } from "./corrections/correcting.ts";

kernelTest(
  "a lost leaf's untouched files are proven by a snapshot's later copy of it",
  async () => {
    const folder = scratchFolder();
    mounted(makeFilesystem(folder, { mkfs: "-n 4096" }), "", (top) => {
      for (let n = 0; n < 200; n++) writeFileSync(join(top, `${n}`), `file ${n}`);
      btrfs("subvolume", "snapshot", top, join(top, "copy"));
      for (let n = 0; n < 200; n += 2) writeFileSync(join(top, "copy", `${n}`), "changed");
    });
    const wreck = await wreckOf(folder);
    const { leaf } = itemOf(wreck, "101", KeyType.EXTENT_DATA);
    const { got, marked, silent } = await wreck.lose([leaf]).outcome();
    expect(silent).toEqual([]);
    expect(got.get("101").content).toBe(wreck.files.get("101").content);
    expect(got.get("101").causes.filter((cause) => cause !== "xattrs-lost")).toEqual([]);
    expect(marked.some((path) => path % 2 === 0)).toBe(true);
  },
);

/** Linux goes on for a few commits, and writes a file. */
function workOn({ paths }) {
  withMount(paths, "subvolid=5", (top) => {
    for (const content of ["1", "2", "3"]) {
      writeFileSync(join(top, "later"), content);
      commit(top);
    }
  });
}

kernelTest(
  "a mirror that dropped out does not speak for one that lost its superblocks",
  async () => {
    const image = await sample("raid1");
    const stale = `${image.paths[1]}.old`;
    copyFileSync(image.paths[1], stale);
    workOn(image);
    for (const offset of SUPERBLOCK_OFFSETS.slice(0, 2)) {
      image.writePhysical(image.paths[0], offset, new Uint8Array(SUPERBLOCK_SIZE));
    }
    expect((await ask("cat", [image.paths[0], stale], "later")).stdout).toBe("3");
  },
);

kernelTest("superblocks whose last writes were lost give way to the later commits", async () => {
  const image = await sample("basic");
  const [path] = image.paths;
  const offsets = SUPERBLOCK_OFFSETS.slice(0, 2);
  const old = offsets.map((offset) => image.readPhysical(path, offset, SUPERBLOCK_SIZE));
  workOn(image);
  offsets.forEach((offset, index) => image.writePhysical(path, offset, old[index]));
  image.zeroBlock(image.pristine.rootPointers.root.address);
  expect((await ask("cat", image.paths, "later")).stdout).toBe("3");
});

kernelTest("what a snapshot deleted just past a lost shared node stays deleted", async () => {
  const folder = scratchFolder();
  const devices = makeFilesystem(folder, { mkfs: "-n 4096", deviceSize: 2 ** 28 });
  mounted(devices, "", (top) => {
    mkdirSync(join(top, "d"));
    for (let n = 258; n < 1700; n++) writeFileSync(join(top, "d", `${n}`), Buffer.alloc(1000, n));
    btrfs("subvolume", "snapshot", top, join(top, "copy"));
  });
  const open = () => openVolume(devicesAt(devices), {}, new Task());
  const rootOf = (volume) => volume.blocks.read(volume.tree(256).rootPointer).block;
  const first = Number(rootOf(await open()).key(3).objectid);
  mounted(devices, "", (top) => {
    for (let n = first - 3; n < first + 30; n++) rmSync(join(top, "copy/d", `${n}`));
    btrfs("subvolume", "snapshot", top, join(top, "other"));
  });

  const wreck = await wreckOf(folder);
  const nodes = wreck.live.filter(({ owner, level }) => owner === TreeId.FS && level === 1);
  for (const node of nodes) {
    const volume = await (await wreckOf(folder)).lose([node]).open();
    expect(contentOf(volume, 256)).toEqual(contentOf(wreck.pristine, 256));
  }
});
