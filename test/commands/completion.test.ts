import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { flatten } from "../../src/commands/cli/command.ts";
import { loadCommands } from "../../src/commands/command-list.ts";
import { doctorInProcess } from "../support/in-process.ts";

test("bash completes commands, flags and their choices, and leaves files to the shell", async ({
  skip,
}) => {
  skip(spawnSync("bash", ["--version"]).status !== 0, "needs bash");
  const script = (await doctorInProcess(["completion", "bash"])).stdout;
  const complete = (line) => {
    const words = line.split(" ").map((word) => `'${word}'`);
    const call = `COMP_WORDS=(btrfs-doctor ${words.join(" ")}); COMP_CWORD=${words.length}`;
    const input = `${script}\n${call}; _btrfs_doctor; echo "\${COMPREPLY[*]}"`;
    return spawnSync("bash", { input, encoding: "utf8" }).stdout.trim();
  };
  expect(complete("res")).toBe("restore rescue");
  expect(complete("filesystem ")).toBe("show df usage label");
  expect(complete("inspect-internal dump-tree disk.img --hi")).toBe("--hide-names");
  expect(complete("ls --format ")).toBe("text json");
  expect(complete("cat ls ")).toBe("");
});

test("a shell that is not known gets one sentence", async () => {
  expect(await doctorInProcess(["completion", "csh"])).toMatchObject({ status: 2, stdout: "" });
});

test("every command has an example, which its help shows", async () => {
  const commands = flatten(await loadCommands()).filter(({ entry }) => !entry.commands);
  expect(commands.filter(({ entry }) => entry.examples.length === 0)).toEqual([]);
  expect((await doctorInProcess(["qgroup", "show", "--help"])).stdout).toMatch(
    /Examples:\n +# .*\n +btrfs-doctor qgroup show/,
  );
});
