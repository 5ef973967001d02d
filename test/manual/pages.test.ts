import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { flatten, spellingsOf } from "../../src/commands/cli/command.ts";
import { loadCommands } from "../../src/commands/command-list.ts";
import {
  blocksOf,
  examplesOf,
  GENERATED_PAGES,
  MAINTAINER_PAGES,
  PROJECT,
  proseOf,
  textOf,
  USER_PAGES,
  wordsOf,
} from "./pages.ts";
import { SCENES } from "./scenes.ts";

const MOST_WORDS = 9000;
const ALL_PAGES = [...USER_PAGES, ...GENERATED_PAGES, ...MAINTAINER_PAGES];
/** These have tests of their own. */
const TESTED_ELSEWHERE = ["docs/btrfs-progs.md", "docs/library.md"];
const OWN_PAGES = USER_PAGES.filter((page) => !TESTED_ELSEWHERE.includes(page));

const commands = flatten(await loadCommands()).filter(({ entry }) => "options" in entry);
const files = ["src", "test", "scripts", "bench", "images", "bin"].flatMap((folder) =>
  readdirSync(join(PROJECT, folder), { recursive: true }).map((path) => `${folder}/${path}`),
);

function matchesIn(text, pattern) {
  return Array.from(text.matchAll(pattern), ([, part]) => part);
}

function anchorsOf(page) {
  return matchesIn(proseOf(page), /^#+ (.*)/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

function linksOf(page) {
  return matchesIn(proseOf(page), /\]\((?!https?:)([^)]+)\)/g).map((link) => {
    const [path, anchor] = link.split("#");
    return { page, target: path ? join(dirname(page), path) : page, anchor };
  });
}

function flagsOf({ options }) {
  const own = Object.entries(options).flatMap(([name, option]) => spellingsOf(name, option));
  return [...own, "--help"];
}

test("the pages for users are short", () => {
  const words = USER_PAGES.flatMap((page) => textOf(page).match(/\S+/g));
  expect(words.length).toBeLessThanOrEqual(MOST_WORDS);
  expect(GENERATED_PAGES).toEqual(["docs/commands.md", "docs/json.md", "docs/problems.md"]);
});

test("links and anchors resolve, and every page has a link to it", () => {
  const links = ALL_PAGES.flatMap(linksOf);
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(PROJECT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  expect(links.filter(isBroken)).toEqual([]);
  const linked = links.map(({ target }) => target);
  expect(ALL_PAGES.filter((page) => page !== "README.md" && !linked.includes(page))).toEqual([]);
});

test("the pages that the source names exist", () => {
  const sources = files.filter((path) => /\.[jt]sx?$/.test(path));
  const named = sources.flatMap((path) => matchesIn(textOf(path), /\b(docs\/[\w/-]+\.md)/g));
  expect(named.filter((page) => !ALL_PAGES.includes(page))).toEqual([]);
});

test("the source files, scripts and variables that maintainers are sent to exist", () => {
  const text = MAINTAINER_PAGES.map(textOf).join("\n");
  const paths = matchesIn(text, /`([a-z][\w/-]*\.ts|[a-z][\w/-]*\/[\w/-]+\.test\.ts)`/g);
  const exists = (path) => files.some((file) => `/${file}`.endsWith(`/${path}`));
  expect(paths.filter((path) => path !== "test/mine.test.ts" && !exists(path))).toEqual([]);

  const { scripts } = JSON.parse(textOf("package.json"));
  const named = matchesIn(text + textOf("README.md"), /npm run ([\w:]+)/g);
  expect(named.filter((name) => !(name in scripts))).toEqual([]);

  const tests = files
    .filter((path) => /^test\/.*\.ts$/.test(path))
    .map(textOf)
    .join("\n");
  const variables = matchesIn(textOf("docs/internals/testing.md"), /`([A-Z]+_[A-Z]+)`/g);
  expect(variables.filter((name) => !tests.includes(name))).toEqual([]);
});

test("every section with examples has a scene to run them on", () => {
  const headings = OWN_PAGES.map((page) => [page, [...examplesOf(page).keys()]]);
  const scenes = OWN_PAGES.map((page) => [page, Object.keys(SCENES[page] ?? {})]);
  expect(headings).toEqual(scenes);
});

test("examples that cannot be run use commands and flags that exist", () => {
  const code = OWN_PAGES.flatMap(blocksOf)
    .filter(({ language }) => language === "bash" || language === "powershell")
    .map(({ lines }) => lines.join("\n").replaceAll("\\\n", ""))
    .join("\n");
  const calls = matchesIn(code, /btrfs-doctor ([a-z][^|>\n]*)/g);
  expect(calls.length).toBeGreaterThan(0);
  for (const call of calls) {
    const command = commands.find(({ words }) => `${call} `.startsWith(`${words.join(" ")} `));
    expect(command, call).toBeDefined();
    const flags = wordsOf(call).filter((word) => word.startsWith("-"));
    expect(flagsOf(command.entry), call).toEqual(expect.arrayContaining(flags));
  }
});

test("docs/json.md has every command that prints JSON", () => {
  const page = textOf("docs/json.md");
  const names = commands
    .filter(({ entry }) => "format" in entry.options)
    .map(({ words }) => words.join(" "))
    .filter((name) => !name.startsWith("rescue ") && name !== "inspect-internal dump-tree");
  expect(names.filter((name) => !page.includes(`\n## ${name}\n`))).toEqual([]);
});
