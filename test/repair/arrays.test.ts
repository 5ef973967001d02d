/** Repairs of arrays that lack a device, or whose metadata has parity. */
import { copyFileSync, readdirSync, statSync, writeFileSync, writeSync } from "node:fs";
import { expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { commit, copyDevices, makeFilesystem, mounted } from "../../images/kernel.ts";
import { withWritableFile } from "../../images/system-calls.ts";
import { MIB } from "../../src/base/numbers.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { Volume } from "../../src/volume/volume.ts";
import { loseRow } from "../support/damage.ts";
import { ask } from "../support/in-process.ts";
import { kernelTest, withMount } from "../support/oracles.ts";
import { faultsAt, proposalFor, repair, rewrite } from "../support/repair.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

test("with nothing else wrong, --degraded writes nothing and succeeds", async () => {
  const { paths, folder } = await sample("raid5");
  const { status, stdout } = await ask(
    "check --repair --degraded -y --undo-file",
    `${folder}/undo`,
    paths.slice(1),
  );
  expect([status, stdout]).toEqual([0, expect.stringMatching(/Nothing was written/)]);
});

test("a device that comes back after a degraded repair is brought up to date", async () => {
  const { paths } = loseRow(TreeId.EXTENT)(await sample("raid1"));
  await repair(paths.slice(1), { degraded: true });
  expect(await faultsAt(paths)).toContain("device-stale");
  await repair(paths, { verifyData: true });
});

test.for(["raid5", "raid6"])(
  "a device of %s that missed a commit gets right parity",
  async (name) => {
    const { paths } = await sample(name);
    copyFileSync(paths[0], `${paths[0]}.old`);
    await rewrite(paths, (plan) => {
      const [item] = plan.tree(TreeId.FS).editableIn();
      plan.tree(TreeId.FS).put(item.key(), item.data());
    });
    paths[0] += ".old";
    await repair(paths);
    expect(await faultsAt(paths, { verifyData: true })).toEqual([]);
  },
);

function stripedData(size) {
  const geometry = { mkfs: "-d raid0 -m raid1", deviceCount: 2, deviceSize: 256 * MIB };
  const paths = makeFilesystem(scratchFolder(), geometry);
  mounted(paths, "", (top) => writeFileSync(`${top}/file`, new Random(size).noise(size)));
  return paths;
}

kernelTest(
  "an empty chunk that needs the missing device is dropped, so that it mounts",
  async () => {
    const left = stripedData(100).slice(0, 1);
    const plan = await repair(left, { degraded: true });
    expect(plan.fixed.map(({ text }) => text).join()).toMatch(/drop the chunk/);
    expect(withMount(left, "rw,degraded", (top) => statSync(`${top}/file`).size)).toBe(100);
  },
);

kernelTest(
  "data that only the missing device holds is listed, and the repair does not succeed",
  async () => {
    const left = stripedData(MIB).slice(0, 1);
    const { plan } = await proposalFor(left, { degraded: true, initExtentTree: true });
    expect(plan.lost).toMatchObject([
      { text: expect.stringMatching(/missing device/), files: [{ inode: 257 }] },
    ]);
    const { status, stdout } = await ask(
      "check --init-extent-tree --degraded -y --undo-file",
      `${left}.undo`,
      left,
    );
    expect([status, stdout]).toEqual([1, expect.stringContaining("only with -o ro,degraded")]);
    expect(withMount(left, "ro,degraded", (top) => statSync(`${top}/file`).size)).toBe(MIB);
  },
);

test.for([
  ["raid0", 1],
  ["raid5", 2],
  ["raid10", 2],
])(
  "%s without %i devices ends in a plan or a refusal, and never says that all is well",
  async ([name, count]) => {
    const { paths } = await sample(name);
    for (const left of [paths.slice(count), paths.slice(0, -count)]) {
      const { status, stdout } = await ask(
        "check --repair --degraded --check-data-csum --dry-run",
        left,
      );
      expect(status).toBe(1);
      expect(stdout).not.toContain("Nothing is given up");
    }
  },
);

kernelTest(
  "a bad log beside a stale device can be dropped, and the repair then goes ahead",
  async () => {
    const geometry = { mkfs: "-d raid1 -m raid1", deviceCount: 2, deviceSize: 256 * MIB };
    const made = makeFilesystem(scratchFolder(), geometry);
    const [, stale] = copyDevices(made, scratchFolder());
    const [current] = mounted(made, "", (top) => {
      writeFileSync(`${top}/committed`, "kept");
      commit(top);
      writeFileSync(`${top}/logged`, "dropped", { flush: true });
      return copyDevices(made, scratchFolder());
    });
    const volume = await Volume.open(devicesAt([current]));
    const { address } = volume.rootPointers.log;
    const places = [0, 1].map((copy) => volume.chunks.find(address).locate(address, copy));
    const { offset } = places.find(({ devid }) => devid === 1);
    withWritableFile(current, (descriptor) =>
      writeSync(descriptor, Buffer.alloc(4096), 0, 4096, offset),
    );

    const paths = [current, stale];
    await expect(proposalFor(paths)).rejects.toThrow(/log cannot be replayed/);
    expect((await ask("rescue zero-log -y --undo-file", `${current}.undo`, paths)).status).toBe(0);
    expect(await faultsAt(paths)).toEqual(["device-stale"]);
    await repair(paths);
    expect(withMount(paths, "ro", readdirSync)).toEqual(["committed"]);
  },
);
