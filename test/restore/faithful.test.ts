import {
  chmodSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { Random } from "../../images/content.ts";
import { commit, makeFilesystem, mounted, run } from "../../images/kernel.ts";
import { describeTree, manifestDifferences } from "../../images/manifest.ts";
import { Volume } from "../../src/volume/volume.ts";
import { kernelTest } from "../support/oracles.ts";
import { causesIn, differencesFrom, restored } from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

test.each(["legacy", "mixed", "log", "sprout", "raid0", "raid10"])(
  "%s comes back as a mount shows it, all proven",
  async (name) => {
    const { out, report } = await restored((await sample(name)).pristine);
    expect(differencesFrom(sampleManifest(name), out)).toEqual([]);
    expect(report).toEqual({});
  },
);

test("one of everything comes back, and only the file without checksums is reported", async () => {
  const { out, report } = await restored((await sample("basic")).pristine);
  expect(differencesFrom(sampleManifest("basic"), out)).toEqual([]);
  expect(causesIn(report)).toEqual({ "data/nodatacow.bin": ["no-checksums"] });
  expect(statSync(join(out, "data/sparse.bin")).blocks * 512).toBeLessThan(1 << 20);
});

test("what is there already is kept and reported, unless it is to be overwritten", async () => {
  const { pristine } = await sample("legacy");
  const out = scratchFolder();
  mkdirSync(join(out, "docs"));
  writeFileSync(join(out, "docs/a.txt"), "mine");
  const { report } = await restored(pristine, { out });
  expect(causesIn(report)).toEqual({ "docs/a.txt": ["exists", "not-replaced"] });
  expect(readFileSync(join(out, "docs/a.txt"), "utf8")).toBe("mine");

  chmodSync(join(out, "docs"), 0o500);
  await restored(pristine, { out, overwrite: true });
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

test.each([false, true])("no write follows a symlink (overwrite: %s)", async (overwrite) => {
  const [out, outside] = [scratchFolder(), scratchFolder()];
  symlinkSync(outside, join(out, "docs"));
  mkdirSync(join(out, "data"));
  symlinkSync(join(outside, "photo"), join(out, "data/photo.bin"));
  const { paths } = await restored((await sample("legacy")).pristine, { out, overwrite });
  expect(readdirSync(outside)).toEqual([]);
  expect(paths).toContainEqual(expect.stringMatching(overwrite ? /^docs\/a/ : /^docs~\d+\/a/));
});

/** A volume of what `fill` writes. */
async function filled(options, fill) {
  const devices = makeFilesystem(scratchFolder(), { mkfs: "-m single", deviceSize: 1 << 29 });
  const result = mounted(devices, options, fill);
  return [await Volume.open(devicesAt(devices)), result];
}

kernelTest("the files and their order are the same with any number of threads", async () => {
  const [volume, manifest] = await filled("compress-force=zstd", (top) => {
    const text = new Random(1).prose(1 << 20);
    for (let number = 0; number < 1200; number++) {
      const size = number % 400 === 0 ? 9_000_000 : number * 3;
      writeFileSync(`${top}/${number}`, Buffer.alloc(size, text.subarray(number)));
    }
    return describeTree(top);
  });
  const [alone, shared] = [
    await restored(volume, { workers: 0 }),
    await restored(volume, { workers: 2 }),
  ];
  expect(shared.paths).toEqual(alone.paths);
  for (const { out } of [alone, shared]) expect(differencesFrom(manifest, out)).toEqual([]);
});

kernelTest("paths longer than PATH_MAX work, hard links among them", async () => {
  const name = "n".repeat(250);
  const descend = (step) => `cd "$0"; for i in $(seq 40); do ${step} cd ${name}; done;`;
  const [volume] = await filled("", (top) =>
    run("bash", "-ec", `${descend(`mkdir ${name};`)} echo deep > one; ln one "$0/two"`, top),
  );
  const { out, report } = await restored(volume);
  expect(report).toEqual({});
  expect(run("bash", "-ec", `${descend("")} cat one; stat -c %h one`, out)).toBe("deep\n2\n");
});

kernelTest("a stop below PATH_MAX leaves no temporary files", async () => {
  const name = "n".repeat(250);
  const descend = `cd "$0"; for i in $(seq 20); do mkdir ${name}; cd ${name}; done;`;
  const [volume] = await filled("", (top) => run("bash", "-ec", `${descend} touch a~ b~`, top));
  const out = join(scratchFolder(), "out");
  const onOutcome = () => {
    throw new Error("stop");
  };
  await expect(restored(volume, { out, onOutcome })).rejects.toThrow("stop");
  expect(run("find", join(out, name), "-type", "f", "-printf", "%f ")).toBe("a~ ");
});

kernelTest("what snapshots share is cloned, and the largest xattr fits a btrfs", async () => {
  const [basic, large] = [await sample("basic"), await sample("node64k")];
  const devices = makeFilesystem(scratchFolder(), { mkfs: "-n 65536", deviceSize: 1 << 29 });
  mounted(devices, "", (top) => {
    const restore = (image, out) =>
      run(process.execPath, "bin/btrfs-doctor.js", "restore", "-s", ...image.paths, out);
    restore(large, `${top}/large`);
    expect(manifestDifferences(sampleManifest("node64k"), describeTree(`${top}/large`))).toEqual(
      [],
    );
    restore(basic, `${top}/basic`);
    expect(differencesFrom(sampleManifest("basic"), `${top}/basic`)).toEqual([]);
    commit(top);
    const usage = run("btrfs", "filesystem", "du", "--raw", "-s", `${top}/basic/data/reflink.bin`);
    const [total, exclusive] = usage.split("\n")[1].trim().split(/\s+/);
    expect([total, exclusive]).toEqual(["49152", "0"]);
  });
});
