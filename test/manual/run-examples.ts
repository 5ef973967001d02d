import { existsSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { sampleManifest } from "../../images/archive.ts";
import { contentHash } from "../../images/manifest.ts";
import { ask } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";
import { examplesOf, wordsOf } from "./pages.ts";
import { PHOTO, SCENES } from "./scenes.ts";

/** The reader answers a repair's question with yes. */
function agreeing(words) {
  return words[0] === "rescue" || words.includes("--repair") ? [...words, "--yes"] : words;
}

/** The first of the lines that the output lacks, in their order. */
function firstMissing(lines, output) {
  const printed = output.split("\n").map((line) => line.trimEnd());
  let next = 0;
  return lines.find((shown) => {
    const start = shown.replace(/ \.\.\.$/, "");
    const fits = (line) => (start === shown ? line === shown : line.startsWith(start));
    next = printed.findIndex((line, index) => index >= next && fits(line)) + 1;
    return next === 0;
  });
}

async function play(scene, steps) {
  const { sample: name = "album", names = ["disk.img"], exits = [] } = scene;
  const image = await sample(name);
  const home = process.cwd();
  process.chdir(image.folder);
  onTestFinished(() => process.chdir(home));
  await scene.damage?.(image);
  names.forEach((each, index) => renameSync(image.paths[index], join(image.folder, each)));
  if (scene.before) await ask(scene.before);

  let all = "";
  let restoresPhoto = false;
  for (const [index, { command, shows }] of steps.entries()) {
    const [program, ...given] = wordsOf(command);
    const [first, ...words] = agreeing(given);
    expect(program).toBe("btrfs-doctor");
    const { status, stdout, stderr } = await ask(first, words);
    const output = stderr + stdout;
    expect([status, firstMissing(shows, output)], `${command}\n${output}`).toEqual([
      exits[index] ?? 0,
      undefined,
    ]);
    all += output;
    restoresPhoto ||= words.includes("recovered/") && !words.includes("--only-deleted");
  }
  if (scene.says) expect(all).toMatch(scene.says);
  if (!restoresPhoto) return;
  if (scene.spoilsPhoto) return expect(existsSync("recovered")).toBe(true);
  const photo = readFileSync(join("recovered", PHOTO));
  expect(contentHash(photo)).toBe(sampleManifest(name)[PHOTO].hash);
}

/** Makes a test of each section that has examples. */
export function testExamples(pages) {
  for (const page of pages) {
    for (const [heading, steps] of examplesOf(page)) {
      test(`${page}: ${heading}`, () => play(SCENES[page][heading], steps));
    }
  }
}
