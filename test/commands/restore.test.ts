import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  chmodSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  renameSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { btrfs, mounted, run } from "../../images/kernel.ts";
import { describeTree } from "../../images/manifest.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { SuperFlag } from "../../src/ondisk/superblock.ts";
import { doctor, launcher } from "../support/cli.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { kernelTest, withMount } from "../support/oracles.ts";
import { digestOfFiles } from "../support/repair.ts";
import { addressOf, differencesFrom, readReport } from "../support/restoring.ts";
import { sample } from "../support/sample.ts";

async function setUp(name) {
  const image = await sample(name);
  const [out, report] = [join(image.folder, "out"), join(image.folder, "report")];
  const restore = (...flags) => doctorInProcess(["restore", ...flags, ...image.paths, out]);
  return { image, out, report, restore };
}

test("damage ends in a table, the bad paths, a report and exit code 1", async () => {
  const { image, report, restore } = await setUp("legacy");
  const [{ view, at }] = image.itemsOf("data/photo.bin", KeyType.EXTENT_DATA);
  image.writeLogical(fileExtent.diskBytenr.get(view, at), Buffer.from("x"));
  const { status, stdout } = await restore("-S", "-m", "-x", "--report", report);
  expect(status).toBe(1);
  expect(stdout).toMatch(/damaged\s+│\s+1 │/);
  expect(stdout).toContain("data/photo.bin: no copy matches its checksum (bytes 0-4095)");
  expect(readReport(report)).toMatchObject([{ version: 1, path: "data/photo.bin", type: "file" }]);

  const summary = JSON.parse((await restore("-o", "--format", "json")).stdout);
  const { size } = sampleManifest("legacy")["data/photo.bin"];
  expect(summary.files.damaged).toEqual({ count: 1, bytes: String(size) });
});

test("-D lists sizes and the snapshots left out, and writes nothing", async () => {
  const { image, out, restore } = await setUp("basic");
  const { status, stdout } = await restore("-D");
  expect(status).toBe(0);
  expect(stdout).toMatch(/^ +150,000 {2}zlib\/book.txt$/m);
  expect(stdout).toContain("odd/escape-\\x1b[31m");
  expect(stdout).toContain("2 snapshots left out (snapshots/monday, snapshots/writable)");
  expect(existsSync(out)).toBe(false);
  expect((await doctorInProcess(["restore", "-D", ...image.paths])).stdout).toBe(stdout);
});

test("-l lists the roots, at which -r and -f can start", async () => {
  const { restore } = await setUp("basic");
  const line = / tree key \((\d+) ROOT_ITEM \d+\) (\d+) level \d path \/snapshots\/monday$/m;
  const [, id, address] = line.exec((await restore("-l")).stdout);
  const listing = (await restore("-D", "-r", id)).stdout;
  expect(listing).toMatch(/ {2}alice\/file-002.txt$/m);
  expect((await restore("-D", "--subvolume", "/snapshots/monday/")).stdout).toBe(listing);
  expect((await restore("-D", "-d", "-f", address)).stdout).toBe(listing);
});

test("a path that matches nothing stops the restore before it starts, unless -i", async () => {
  const { image, out, restore } = await setUp("legacy");
  const list = join(image.folder, "list.txt");
  writeFileSync(list, "\ufeffdocs/a.txt\r\ndata/foto.bin\r\n", "utf16le");
  const refused = await restore("--files-from", list);
  expect(refused.status).toBe(2);
  expect(refused.stderr).toContain(
    `"data/foto.bin" matches nothing; did you mean "data/photo.bin"`,
  );
  expect(existsSync(out)).toBe(false);
  expect((await restore("-i", "--files-from", list)).status).toBe(1);
  expect(readdirSync(out)).toEqual(["docs"]);
});

test.for([
  [["-r", "999"], "there is no subvolume 999"],
  [["--subvolume", "docs"], 'there is no subvolume at "docs"'],
  [["-f", "4096"], "no readable tree block at 4096"],
  [["-u", "3"], "-u takes 0, 1 or 2"],
  [["--threads", "many"], "--threads takes a whole number"],
  [["--path-regex", "photo"], "must match a whole path"],
  [["--files-from", "/dev/null"], "lists no path"],
  [["--report", "/dev/null/report"], "cannot write to /dev/null/report"],
])("%j is refused", async ([flags, message]) => {
  const { restore } = await setUp("raid1");
  expect(await restore(...flags)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(message),
  });
});

test("the source is never replaced, nor taken for the destination", async () => {
  const { image, out, restore } = await setUp("raid1");
  expect((await doctorInProcess(["restore", ...image.paths])).stderr).toContain("is not a folder");
  mkdirSync(join(out, "docs"), { recursive: true });
  linkSync(image.paths[0], join(out, "docs/a.txt"));
  await restore("-o");
  expect(statSync(image.paths[0]).nlink).toBe(2);
});

test("an unpacked dump is said to hold no data, and no file passes for intact", async () => {
  const { image, restore } = await setUp("raid1");
  image.editSuperblock({ flags: SuperFlag.METADUMP });
  const { stdout, stderr } = await restore("--format", "json");
  expect(stderr).toContain("no file data");
  expect(JSON.parse(stdout).files.intact.count).toBe(0);
});

/** Starts a restore that cannot finish while nobody reads its output. */
async function stalled(image) {
  const child = spawn(process.execPath, [launcher, "restore", "-s", "--tar", "-", ...image.paths]);
  let stderr = "";
  child.stderr.on("data", (data) => (stderr += data));
  await once(child.stdout, "readable");
  return { child, ended: once(child, "close").then(([status]) => ({ status, stderr })) };
}

test("Ctrl-C ends in a clear line", async () => {
  const { child, ended } = await stalled(await sample("basic"));
  child.kill("SIGINT");
  setTimeout(() => child.stdout.on("data", () => {}), 200);
  expect(await ended).toEqual({
    status: null,
    stderr: expect.stringMatching(/interrupted. There is no whole archive/),
  });
});

test("a closed pipe does not pass for success", async () => {
  const { child, ended } = await stalled(await sample("basic"));
  child.stdout.destroy();
  expect(await ended).toEqual({ status: 1, stderr: expect.stringContaining("reader went away") });
});

kernelTest("an ordinary user gets all content, and one line for each kind of loss", async () => {
  const { image, out, report } = await setUp("basic");
  chmodSync(image.folder, 0o777);
  // The project may lie where that user cannot look, so it is read with one capability left.
  const asNobody = ["--reuid=65534", "--regid=65534", "--clear-groups"];
  const mayRead = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"];
  const words = [launcher, "restore", "-s", "--report", report, ...image.paths, out];
  const output = run("setpriv", ...asNobody, ...mayRead, process.execPath, ...words);
  expect(output.match(/owner not set/g)).toHaveLength(1);
  expect(output).toContain("2 entries: device nodes");
  const differences = differencesFrom(sampleManifest("basic"), out);
  expect(
    differences.filter((line) => !/: [ug]id is/.test(line)).map((line) => line.split(":")[0]),
  ).toEqual(["meta/capability", "meta/setuid", "special/block", "special/char"]);
  expect(describeTree(out)["meta/setuid"].mode).toBe(0o755);
  expect(readReport(report)).toHaveLength(5);
});

test("without --report it lies in the destination, until a run leaves nothing to tell", async () => {
  const { image, out, restore } = await setUp("legacy");
  const address = addressOf(image, "data/photo.bin");
  const sound = image.readLogical(address, 1);
  image.writeLogical(address, Buffer.from("x"));
  const report = join(out, "btrfs-doctor-report.jsonl");
  expect((await restore()).stdout).toContain(`All are listed in ${report}.`);
  const again = await restore("--path", "docs", "--format", "json");
  expect(again).toMatchObject({ status: 1, stderr: expect.stringContaining("Trying again") });
  expect(JSON.parse(again.stdout)).toMatchObject({ report, files: { damaged: { count: 1 } } });
  expect(readReport(report)).toMatchObject([{ path: "data/photo.bin", status: "damaged" }]);
  image.writeLogical(address, sound);
  expect((await restore()).status).toBe(0);
  expect(differencesFrom(sampleManifest("legacy"), out)).toEqual([]);
});

test("a report that no journal accounts for outlasts a run that takes only some files", async () => {
  const { image, report, restore } = await setUp("legacy");
  writeFileSync(report, '{"version":1,"path":"bad"}\n');
  await doctorInProcess(["restore", "--report", report, ...image.paths, `${report}/out`]);
  expect((await restore("--path", "docs", "--report", report)).stderr).toContain(`${report}.1`);
  expect(readReport(`${report}.1`)).toMatchObject([{ path: "bad" }]);
});

test("a file of another size is named, and the exit code tells", async () => {
  const { out, restore } = await setUp("legacy");
  mkdirSync(join(out, "docs"), { recursive: true });
  writeFileSync(join(out, "docs/a.txt"), "");
  const { status, stdout } = await restore();
  expect([status, stdout]).toEqual([1, expect.stringMatching(/docs\/a.txt: .*another size/)]);
});

test("a selection that matches no file says so", async () => {
  const { out, restore } = await setUp("legacy");
  for (const regex of ["/docs$", "^/(|docs)$"]) {
    const { status, stderr } = await restore("--path-regex", regex);
    expect([status, stderr]).toEqual([2, expect.stringContaining("use --path docs")]);
  }
  expect(existsSync(out)).toBe(false);
  expect((await restore("--exclude", "*.*")).stderr).toContain("the selection matches no file");
});

test.for([["--report"], ["-o", "--tar"]])("%s without a name costs no image", async (flags) => {
  const { image, out } = await setUp("raid1");
  const before = digestOfFiles(image.paths);
  const rest = flags.includes("--tar") ? [] : [out];
  const { status, stderr } = await doctorInProcess(["restore", ...flags, ...image.paths, ...rest]);
  expect([status, stderr]).toEqual([2, expect.stringContaining("may be an image")]);
  expect(digestOfFiles(image.paths)).toBe(before);
});

test("a search by pattern tells of a subvolume that it could not search", async () => {
  const { image, restore } = await setUp("legacy");
  const { subvolume } = image.inodeOf("home");
  for (const { address } of image.blocksOf(subvolume)) image.zeroBlock(address);
  const { status, stdout } = await restore("--no-salvage", "--path-regex", ".*\\.txt");
  expect([status, stdout]).toEqual([1, expect.stringMatching(/^damaged +home:/m)]);
});

kernelTest("an ordinary subvolume inside a snapshot is not left out unsaid", async () => {
  const { image, restore } = await setUp("mixed");
  mounted(image.paths, "", (top) => btrfs("subvolume", "create", `${top}/snapshot/inner`));
  expect((await restore()).stdout).toContain("also leaves out 1 ordinary subvolume");
});

kernelTest("a subvolume that was moved into a snapshot is not taken for its stub", async () => {
  const { image, out, restore } = await setUp("legacy");
  mounted(image.paths, "", (top) => {
    mkdirSync(`${top}/home/a`);
    btrfs("subvolume", "create", `${top}/home/a/sub`);
    writeFileSync(`${top}/home/a/sub/file`, "content");
    mkdirSync(`${top}/home/b`);
    btrfs("subvolume", "snapshot", `${top}/home`, `${top}/copy`);
    renameSync(`${top}/home/a/sub`, `${top}/copy/b/sub`);
  });
  expect((await doctorInProcess(["check", ...image.paths])).status).toBe(0);
  expect((await doctorInProcess(["ls", ...image.paths, "copy/a/sub"])).stdout).toBe("");
  await restore("-s");
  expect(["a", "b"].map((name) => readdirSync(`${out}/copy/${name}/sub`))).toEqual([[], ["file"]]);
});

test("a log that is lost is in the summary and the exit code, unless it was not wanted", async () => {
  const { image, restore } = await setUp("log");
  image.zeroBlock(image.pristine.rootPointers.log.address);
  const { status, stdout } = await restore();
  expect([status, stdout]).toEqual([1, expect.stringContaining("A log could not be applied")]);
  expect(JSON.parse((await restore("-o", "--format", "json")).stdout).logLeftOut).toBe(true);
  expect((await restore("-o", "--no-log")).status).toBe(0);
});

test("-l refuses what it would ignore", async () => {
  const { report, restore } = await setUp("legacy");
  expect(await restore("-l", "--report", report)).toMatchObject({ status: 2, stdout: "" });
});

kernelTest("a mounted source gets a warning", async () => {
  const { paths } = await sample("legacy");
  withMount(paths, "ro", () => {
    expect(doctor(["restore", "-D", ...paths]).stderr).toContain("is mounted at");
  });
});
