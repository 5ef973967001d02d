import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { writeAt } from "../../images/content.ts";
import { open } from "../../src/index.ts";
import { bytesIn, fileOf } from "../devices/support/disks.ts";
import { KEY, luks2, luksDisk } from "../devices/support/luks.ts";
import { doctor, launcher } from "../support/cli.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { toolTest } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";

const FILE = "docs/a.txt";
const terminalTest = toolTest(["script"]);

async function encrypted(damage) {
  const image = await sample("legacy");
  const text = (await doctorInProcess(["cat", image.paths[0], FILE])).stdout;
  damage?.(image);
  return { path: luksDisk(image.paths[0]), text, folder: image.folder };
}

/** Types once the question shows. After the command, the shell says how the terminal was left. */
async function onTerminal(words, keys) {
  const command = `${[process.execPath, launcher, ...words].join(" ")}; echo "exit $?"; stty -a`;
  const child = spawn("script", ["-qec", command, "/dev/null"]);
  let screen = "";
  child.stdout.on("data", (text) => {
    screen += text;
    if (/Passphrase for .*: $/.test(screen)) child.stdin.write(keys);
  });
  await once(child, "close");
  return screen;
}

test("the key comes from a file or from stdin, and without one the command says so", async () => {
  const { path, text } = await encrypted();
  expect((await doctorInProcess(["cat", "--key-file", fileOf(KEY), path, FILE])).stdout).toBe(text);
  expect(doctor(["cat", "--key-file", "-", path, FILE], { input: KEY }).stdout).toBe(text);
  for (const [words, message] of [
    [[], /needs its passphrase/],
    [["--key-file", "-"], /wrong passphrase/],
    [["--key-file", "hunter2"], /the key file: there is no such file/],
    [["--key-file", "/dev/zero"], /larger than 8.0 MiB/],
  ]) {
    const { status, stderr } = doctor(["check", ...words, path], { input: "hunter2" });
    expect([status, stderr.trim().split("\n")]).toEqual([2, [expect.stringMatching(message)]]);
    expect(stderr).not.toContain("hunter2");
  }
});

terminalTest("the passphrase is typed without echo, and can be corrected", async () => {
  const { path } = await encrypted();
  const screen = await onTerminal(["check", path], "oops\x15correct horsé\x7fe\r");
  expect(screen).toMatch(/No damage found[^]*exit 0[^]* icanon [^]* echo /);
  expect(screen).not.toMatch(/hors|oops/);
});

terminalTest.for(["check", "dump-tree"])(
  "Ctrl-C at %s's question restores echo",
  async (command) => {
    const screen = await onTerminal([command, fileOf(luks2(Buffer.alloc(4096)))], "abc\x03");
    expect(screen).toMatch(/interrupted\. Nothing[^]*exit 130[^]* icanon [^]* echo /);
  },
);

test("suggested commands carry the flags, and a repair gives the cryptsetup line", async () => {
  const { path, folder } = await encrypted((image) => image.editInode(FILE, { nlink: 7 }));
  const [key, header] = [fileOf(KEY), fileOf(luks2(Buffer.alloc(0)))];
  const source = ["--key-file", key, "--header", header, path];
  expect((await doctorInProcess(["check", ...source])).stdout).toContain(
    `restore ${source.join(" ")}`,
  );

  const before = [statSync(path).mtimeMs, readdirSync(folder)];
  const { status, stderr } = await doctorInProcess(["check", "--repair", "--yes", ...source], {
    cwd: folder,
  });
  expect(status).toBe(1);
  expect(stderr).toContain(`cryptsetup open --header ${header} ${path} plain\n`);
  expect([statSync(path).mtimeMs, readdirSync(folder)]).toEqual(before);
});

test("the library takes a key, for a path and for a device of the caller's", async () => {
  const { path, text, folder } = await encrypted();
  const read = (target, offset) => target.set(bytesIn(path, offset, target.length));
  const own = { name: "own", size: statSync(path).size, read };
  await expect(open([path], { key: "wrong" })).rejects.toThrow(/wrong passphrase/);
  for (const [index, source] of [path, own].entries()) {
    const filesystem = await open([source], { key: ["wrong", KEY.toString()] });
    await filesystem.restore(join(folder, `out${index}`), { paths: [FILE] });
    filesystem.close();
    expect(readFileSync(join(folder, `out${index}`, FILE), "utf8")).toBe(text);
  }
});

test("what luksFormat left of a btrfs is read without the key, and not written to", async () => {
  const image = await sample("basic");
  const [path] = image.paths;
  const text = (await doctorInProcess(["cat", path, FILE])).stdout;
  writeAt(path, 0, Buffer.concat([luks2(Buffer.alloc(0))], 1 << 20));
  expect((await doctorInProcess(["cat", path, FILE])).stdout).toBe(text);
  expect((await doctorInProcess(["cat", "--key-file", fileOf(KEY), path, FILE])).stdout).toBe(text);
  const { status, stderr } = await doctorInProcess(["check", "--repair", "--yes", path], {
    cwd: image.folder,
  });
  expect([status, stderr]).toEqual([1, expect.stringContaining("--give-up luks")]);
});
