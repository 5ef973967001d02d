import { join } from "node:path";
import { expect, test } from "vitest";
import { ask } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";

const commandsIn = (text) =>
  Array.from(text.matchAll(/ {2}btrfs-doctor (.*)/g), ([, words]) => words);

test.for([
  ["repair a.img", "check --repair --dry-run a.img"],
  ["repair --dry-run a.img", "check --repair --dry-run a.img"],
  ["repiar a.img", "check --repair --dry-run a.img"],
  ["repair --help", "check --repair --dry-run --help DEV..."],
  ["fsck -y a.img", "check a.img"],
  ["recover a.img", "restore a.img recovered/"],
  ["recover a.img out", "restore a.img out"],
  ["recover", "restore DEV... recovered/", "disks"],
  [
    "undelete a.img",
    "restore --only-deleted a.img recovered/",
    "restore --deleted a.img recovered/",
  ],
  ["chekc -p a.img", "check -p a.img"],
  ["Check it's.img", "check 'it'\\''s.img'"],
  ["a.img check", "check a.img"],
  ["res", "restore", "rescue"],
  ["dump-super a.img", "inspect-internal dump-super a.img"],
  ["dump_tree a.img", "dump-tree a.img"],
  ["rescue zerolog a.img", "rescue zero-log a.img"],
])("%s gets a command to paste", async ([typed, ...expected]) => {
  const { status, stdout, stderr } = await ask(typed);
  expect({ status, stdout }).toEqual({ status: 2, stdout: "" });
  expect(stderr).toContain("did you mean");
  expect(commandsIn(stderr)).toEqual(expected);
});

test("devices alone run nothing, and get three commands that work", async () => {
  const { paths, folder } = await sample("raid1");
  const { status, stdout, stderr } = await ask(paths[0], paths[1]);
  expect({ status, stdout }).toEqual({ status: 2, stdout: "" });
  const commands = commandsIn(stderr);
  expect(commands.map((words) => words.split(" ")[0])).toEqual(["check", "restore", "check"]);
  for (const words of commands) {
    expect((await ask(words.replace("recovered/", join(folder, "out")))).status).toBe(0);
  }
});
