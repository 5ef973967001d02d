import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { ask } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { Mutator } from "./mutations.ts";

const SAMPLES = ["basic", "legacy", "legacy", "mixed", "log", "log", "raid10", "raid6", "sprout"];
const QUESTIONS = [
  "dump-tree --format json",
  "dump-tree --hide-names --csum-items --dfs",
  "inspect-internal dump-super -f -a",
  "inspect-internal tree-stats",
  "inspect-internal list-chunks --map",
  "inspect-internal min-dev-size",
  "inspect-internal find-root",
  "filesystem usage",
  "subvolume list",
  "qgroup show",
  "device stats",
  "check -Q",
  "check --format json",
  "check --init-csum-tree --dry-run",
  "rescue zero-log --dry-run",
  "rescue chunk-recover --dry-run",
  "rescue fix-device-size --dry-run",
  "restore -D -s --deleted",
];

export function testMutatedImages(seeds) {
  test.each(seeds)("every command ends in order (seed %i)", async (seed) => {
    const random = new Random(`fuzz ${seed}`);
    const name = random.pick(SAMPLES);
    const image = await sample(name);
    const mutator = new Mutator(image, random);
    const story = Array.from({ length: random.pick([1, 1, 2, 3, 6]) }, () => mutator.strike());
    const parent = scratchFolder();

    for (const [command, ...rest] of [
      ["dump-tree"],
      ["check --check-data-csum"],
      ["restore -s", join(parent, "out")],
      ["check --repair --dry-run"],
      [`send --compressed-data -f ${join(scratchFolder(), "stream")}`, "/"],
      [random.pick(QUESTIONS)],
      [random.pick(QUESTIONS)],
    ]) {
      const { stdout, stderr } = await ask(command, image.paths, rest).catch((error) => {
        error.message = `${command} on ${name}: ${story.join("; ")}\n${error.message}`;
        throw error;
      });
      // eslint-disable-next-line no-control-regex
      expect(stdout + stderr, command).not.toMatch(/[\0\x1b]|\bNaN\b|\[object |\bundefined\b/);
    }
    expect(readdirSync(parent).filter((each) => each !== "out")).toEqual([]);
  });
}
