import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, openSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { launcher } from "../support/cli.ts";
import { doctorInProcess } from "../support/in-process.ts";
import { digestOfFiles } from "../support/repair.ts";
import { sample } from "../support/sample.ts";

const PRELOAD = new URL("../support/mishap.js", import.meta.url).href;
const REPAIR = ["check", "--repair", "--yes", "--undo-file", "undo"];

function withMishap(mishap, words, cwd) {
  const env = { ...process.env, MISHAP: JSON.stringify({ call: "readSync", after: 2, ...mishap }) };
  const command = ["--import", PRELOAD, launcher, ...words];
  return spawnSync(process.execPath, command, { cwd, env, encoding: "utf8" });
}

async function damaged() {
  const image = (await sample("basic")).editInode("docs/a.txt", { nlink: 3 });
  return { disk: image.paths[0], cwd: image.folder };
}

test.each(["SIGINT", "SIGTERM"])("%s ends a check in one line, with no verdict", async (name) => {
  const { disk, cwd } = await damaged();
  const { signal, stdout, stderr } = withMishap(
    { signal: name, within: "diagnose" },
    ["check", disk],
    cwd,
  );
  expect({ signal, stdout }).toEqual({ signal: name, stdout: "" });
  expect(stderr).toMatch(/^btrfs-doctor: interrupted\. The check has no result.*\n$/);
});

test("Ctrl-C ends the scan of salvage, which gives the event loop no turn", async () => {
  const { disk, cwd } = await damaged();
  const mishap = { signal: "SIGINT", within: "metadataOf", after: 1 };
  const { signal, stderr } = withMishap(mishap, ["restore", "--deleted", disk, "out"], cwd);
  expect(signal).toBe("SIGINT");
  expect(stderr).toMatch(/btrfs-doctor: interrupted\. .*\n$/);
});

test("a restore goes on after Ctrl-C", async () => {
  const { disk, cwd } = await damaged();
  const words = ["restore", disk, "out"];
  const first = withMishap({ signal: "SIGINT", within: "restoreToFolder" }, words, cwd);
  expect(first.stderr).toBe(
    "btrfs-doctor: interrupted. Run the same command again to go on from there.\n",
  );
  const second = await doctorInProcess(words, { cwd });
  expect(second.stderr).toContain("Continuing");
  expect(second.stdout).toBe((await doctorInProcess(["restore", disk, "whole"], { cwd })).stdout);
});

test("Ctrl-C leaves no part of an archive", async () => {
  const { disk, cwd } = await damaged();
  const mishap = { signal: "SIGINT", within: "toArchive" };
  const { stderr } = withMishap(mishap, ["restore", "--tar", "a.tar", disk], cwd);
  expect(stderr).toContain("There is no whole archive");
  expect(readdirSync(cwd)).toEqual(["dev1.img"]);
});

test.each([
  ["Ctrl-C", { signal: "SIGINT" }, "Run the same command again"],
  ["a device that went away", { vanish: true }, "dev1.img no longer answers"],
])("a scan's index is sound after %s", async (_, mishap, line) => {
  const { disk, cwd } = await damaged();
  const words = ["inspect-internal", "scan", "--scan-index", "index", disk];
  expect(withMishap({ ...mishap, within: "wholeDevices" }, words, cwd).stderr).toContain(line);
  expect(existsSync(join(cwd, "index"))).toBe(!mishap.vanish);
  const resumed = (await doctorInProcess(words, { cwd })).stdout.replace("--scan-index index ", "");
  expect(resumed).toBe((await doctorInProcess(["inspect-internal", "scan", disk])).stdout);
});

test.each([["check"], ["check --repair --dry-run"], ["ls -R"], ["dump-tree"]])(
  "%s does not take a device that went away for damage",
  async (command) => {
    const { disk, cwd } = await damaged();
    const { status, stdout, stderr } = withMishap(
      { vanish: true, after: 40 },
      [...command.split(" "), disk],
      cwd,
    );
    expect(stderr).toMatch(/btrfs-doctor: stopped, because \S+ no longer answers\. .*\n$/);
    expect(stdout).not.toMatch(/^error|The plan/m);
    expect(status).toBe(2);
  },
);

test("Ctrl-C before a repair's first write leaves no trace", async () => {
  const { disk, cwd } = await damaged();
  const before = digestOfFiles([disk]);
  const { stderr } = withMishap(
    { signal: "SIGINT", within: "proposeRepair" },
    [...REPAIR, disk],
    cwd,
  );
  expect(stderr).toContain("interrupted. Nothing was written");
  expect(readdirSync(cwd)).toEqual(["dev1.img"]);
  expect(digestOfFiles([disk])).toEqual(before);
});

test.each([
  ["Ctrl-C", { signal: "SIGINT" }, "the repair has not taken effect"],
  ["a device that went away", { vanish: true }, "a write failed"],
])("a repair and its undo can be run again after %s", async (_, mishap, line) => {
  const { disk, cwd } = await damaged();
  const before = digestOfFiles([disk]);
  const whileWriting = (words, after) =>
    withMishap({ ...mishap, call: "writeSync", after }, [...words, disk], cwd).stderr;
  const stderr = whileWriting(REPAIR, 5);
  expect(stderr).toContain(line);
  expect(stderr).toContain("rescue undo undo");
  expect((await doctorInProcess(["check", disk])).stdout).toContain("1 error, 0 warnings");

  const undo = ["rescue", "undo", "--yes", "undo"];
  expect(whileWriting(undo, 2)).toContain("Run the same command again");
  expect((await doctorInProcess([...undo, disk], { cwd })).status).toBe(0);
  expect(digestOfFiles([disk])).toEqual(before);
  expect((await doctorInProcess([...REPAIR.slice(0, 3), disk], { cwd })).status).toBe(0);
});

test("a check that nobody reads still exits with its verdict", async () => {
  const { disk } = await damaged();
  const child = spawn(process.execPath, [launcher, "check", disk]);
  child.stdout.destroy();
  expect(await once(child, "close")).toEqual([1, null]);
});

test.skipIf(!existsSync("/dev/full")).each([
  ["check", 2],
  ["dump-tree", 2],
  ["restore --tar -", 1],
])("%s says that its output is full", async (command, code) => {
  const { disk } = await damaged();
  const full = openSync("/dev/full", "w");
  const { status, stderr } = spawnSync(process.execPath, [launcher, ...command.split(" "), disk], {
    stdio: ["ignore", full, "pipe"],
    encoding: "utf8",
  });
  closeSync(full);
  expect(stderr).toMatch(/^btrfs-doctor: stopped.* the disk that takes the output is full.*\n$/);
  expect(status).toBe(code);
});
