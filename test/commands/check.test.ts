import { renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { KeyType } from "../../src/ondisk/key.ts";
import { doctor } from "../support/cli.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { kernelTest, withMount } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";

test("a healthy image is clean, with the flags of btrfs-progs too", async () => {
  const { paths } = await sample("basic");
  for (const flags of ["", "--readonly -p --mode lowmem", "-s 1", "--check-data-csum"]) {
    const { status, stdout } = await doctorInProcess([
      "check",
      ...flags.split(" ").filter(Boolean),
      ...paths,
    ]);
    expect([status, stdout]).toEqual([0, expect.stringContaining("No damage found in 574 files")]);
  }
});

test("a check that read no file data says so beside its verdict, in JSON and in a refusal", async () => {
  const { paths } = (await sample("basic")).editSuperblock({ compatRoFlags: 1n << 40n });
  const check = async (...flags) => (await doctorInProcess(["check", ...flags, ...paths])).stdout;
  expect(await check()).toMatch(/None of the .* is affected\.\nFile data was not read/);
  expect(await check("--repair", "--dry-run")).toContain("File data was not read");
  expect(JSON.parse(await check("--format", "json")).dataVerified).toBe(false);
  expect(JSON.parse(await check("--format", "json", "--check-data-csum")).dataVerified).toBe(true);
  expect(await check("--check-data-csum")).not.toContain("not read");
});

test("a sound log is no damage, but the way past it is given in case a mount fails", async () => {
  const [logged, plain] = [await sample("log"), await sample("basic")];
  const { status, stdout } = await doctorInProcess(["check", ...logged.paths]);
  expect(status).toBe(0);
  expect(stdout).toMatch(/No damage[^]*btrfs-doctor restore [^]*rescue zero-log --dry-run/);
  expect((await doctorInProcess(["check", ...plain.paths])).stdout).not.toContain("zero-log");
});

test("a flipped bit is named, with its file, and the next command is quoted", async () => {
  const image = (await sample("basic")).editInode("docs/a.txt", { nlink: 4097 });
  renameSync(image.paths[0], join(image.folder, "my disk.img"));
  const { status, stdout } = await doctorInProcess(["check", "--offset", "0", "my disk.img"], {
    cwd: image.folder,
  });
  expect(status).toBe(1);
  expect(stdout).toMatch(/error {2}inode-nlink .*\n.*4097, expected 1\.\n.*one bit \(bit 12\)/);
  expect(stdout).toContain("/docs/a.txt\n");
  expect(stdout).toContain("Test this machine's memory");
  expect(stdout).toContain("btrfs-doctor restore --offset 0 'my disk.img' recovered/");
});

test("a lost leaf is one finding, with the files that it held in every snapshot", async () => {
  const image = await sample("basic");
  const { subvolume } = image.inodeOf("home");
  const shared = new Set(
    image.blocksOf(image.inodeOf("snapshots/monday").subvolume).map(({ address }) => address),
  );
  const items = image
    .itemsIn(subvolume, KeyType.INODE_ITEM)
    .filter(({ leaf }) => shared.has(leaf.address));
  const { leaf } = items.at(-1);
  image.zeroBlock(leaf.address);

  const { status, stdout } = await doctorInProcess(["check", "--format", "json", ...image.paths]);
  const { findings, clean } = JSON.parse(stdout);
  expect([status, clean, findings.map(({ id }) => id)]).toEqual([1, false, ["block-unreadable"]]);
  expect(findings[0].block).toBe(String(leaf.address));
  for (const top of ["/home/", "/snapshots/monday/"]) {
    const named = findings[0].files
      .filter(({ path }) => path.startsWith(top))
      .map(({ inode }) => Number(inode));
    expect(named).toEqual(
      expect.arrayContaining(
        items.filter((item) => item.leaf.address === leaf.address).map(({ objectid }) => objectid),
      ),
    );
  }
});

test("-Q and -E report quotas and sharing", async () => {
  const image = await sample("basic");
  const { subvolume } = image.inodeOf("home");
  expect((await doctorInProcess(["check", "-Q", ...image.paths])).stdout).toContain(
    `0/${subvolume}`,
  );
  const sharing = (await doctorInProcess(["check", "-E", String(subvolume), ...image.paths]))
    .stdout;
  expect(sharing).toContain(String(image.inodeOf("snapshots/monday").subvolume));
});

kernelTest("a mounted image is refused, unless --force", async () => {
  const { paths } = await sample("basic");
  withMount(paths, "ro", () => {
    expect(doctor(["check", ...paths])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("--force"),
    });
    expect(doctor(["check", "--force", ...paths])).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("warning"),
    });
  });
});

test("many lost leaves do not repeat what is the same for all", async () => {
  const image = await sample("basic");
  const leaves = image.blocksOf(5).filter(({ level }) => level === 0);
  for (const { address } of leaves.slice(5, 35)) image.zeroBlock(address);
  const { stdout } = await doctorInProcess(["check", "--no-salvage", ...image.paths]);
  expect(stdout).toContain(`block-unreadable  leaf ${leaves[5].address} of subvolume 5`);
  expect(stdout.match(/Linux rejects/g)).toHaveLength(1);
  expect(stdout).toMatch(/and 10 more of block-unreadable, affecting \d+ files/);
});

test.each(["--yes", "--dry-run", "-Q --check-data-csum", "-E 5 --check-data-csum", "-Q -E 5"])(
  "%s is refused, since a flag of it would do nothing",
  async (flags) => {
    const { paths } = await sample("basic");
    expect(await doctorInProcess(["check", ...flags.split(" "), ...paths])).toMatchObject({
      status: 2,
      stdout: "",
    });
  },
);
