import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, cpSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { describeProgress } from "../../src/commands/terminal/progress.ts";
import { wrap } from "../../src/commands/terminal/wrap.ts";
import { doctor, launcher } from "../support/cli.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

async function expectRefusal(words, complaint) {
  const { status, stdout, stderr } = await doctorInProcess(words);
  expect(stderr).toMatch(/^btrfs-doctor: .*\n$/);
  expect(stderr).toContain(complaint);
  expect({ status, stdout }).toEqual({ status: 2, stdout: "" });
}

function fileWith(content) {
  const path = join(scratchFolder(), "disk.img");
  writeFileSync(path, content);
  return path;
}

test("help and the version go to stdout", async () => {
  expect(doctor(["--version"]).stdout).toMatch(/^btrfs-doctor \d+\.\d+\.\d+/);
  const help = await doctorInProcess(["inspect-internal", "dump-tree", "--help"]);
  expect(help.stdout).toContain("--hide-names");
  expect(help.status).toBe(0);
});

test("a copy that is not built says so", () => {
  const folder = scratchFolder();
  cpSync(dirname(launcher), join(folder, "bin"), { recursive: true });
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  const copy = join(folder, "bin/btrfs-doctor.js");
  const { status, stderr } = spawnSync(process.execPath, [copy], { encoding: "utf8" });
  expect([status, stderr]).toEqual([2, expect.stringMatching(/^btrfs-doctor: .*not built.*\n$/)]);
});

test("-h is help too, unless the command has a flag of that name", async () => {
  expect((await doctorInProcess(["check", "-h"])).stdout).toBe(
    (await doctorInProcess(["help", "check"])).stdout,
  );
  expect((await doctorInProcess(["-h"])).stdout).toContain("Start with: btrfs-doctor check");
  expect((await doctorInProcess(["filesystem", "df", "-h"])).stderr).toContain("name the devices");
});

test("prose breaks between words, and never inside a command", () => {
  expect(wrap("  one two `a b c` three", 10)).toBe("  one two\n  `a b c`\n  three");
});

test.each([
  [[], "name a command"],
  [["frobnicate"], 'there is no command "frobnicate"; choose from'],
  [["fi", "sh"], "name the devices"],
  [["check", "--clear-space-cache", "v1", "a"], "btrfs-doctor rescue clear-space-cache v1 a"],
  [["check", "--clear-ino-cache", "a"], "btrfs-doctor rescue clear-ino-cache a"],
  [["inspect-internal"], "choose from dump-tree"],
  [["check", "--format", "x", "a"], '--format takes one of "text", "json", not "x"'],
  [["dump-tree"], "name the devices"],
  [["dump-tree", "--wrong", "disk.img"], "Unknown argument: wrong"],
  [["dump-tree", "-t", "1", "-t", "2", "disk.img"], "--tree can be given only once"],
])("the usage %j gets one sentence", expectRefusal);

test("a missing path, a folder and an empty file each get one sentence", async () => {
  await expectRefusal(["dump-tree", join(scratchFolder(), "a\nb")], "a\\nb: there is no such file");
  await expectRefusal(["dump-tree", scratchFolder()], "it is a folder");
  await expectRefusal(["dump-tree", fileWith("")], "is empty");
});

test("a file that may not be read gets one sentence", async ({ skip }) => {
  skip(process.getuid?.() === 0, "root may read every file");
  const path = fileWith("secret");
  chmodSync(path, 0);
  await expectRefusal(["dump-tree", path], "permission denied");
});

test.each([
  ["XFS", 0, "XFSB"],
  ["ext4", 1080, "\x53\xef"],
  ["LUKS", 0, "LUKS\xba\xbe"],
])("%s is named", async (name, offset, magic) => {
  const content = Buffer.alloc(1 << 20);
  content.write(magic, offset, "latin1");
  await expectRefusal(["dump-tree", fileWith(content)], name);
});

test("a closed pipe ends the command quietly", async () => {
  const { paths } = await sample("basic");
  const child = spawn(process.execPath, [launcher, "dump-tree", ...paths]);
  let stderr = "";
  child.stderr.on("data", (text) => (stderr += text));
  child.stdout.once("data", () => child.stdout.destroy());
  const [status] = await once(child, "close");
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
});

test("progress gives the time left only when the total is known", () => {
  const progress = { stage: "Reading", unit: "bytes", done: 1024, total: 205_824 };
  expect(describeProgress(progress, 1024)).toBe(
    "Reading: 1.0 KiB of 201.0 KiB, 1.0 KiB/s, 3 min left",
  );
  expect(describeProgress({ ...progress, total: 0 }, 1024)).toBe("Reading: 1.0 KiB, 1.0 KiB/s");
});
