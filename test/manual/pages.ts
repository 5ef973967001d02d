/** The manual's pages, and what is in them. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));

export function textOf(page) {
  return readFileSync(join(PROJECT, page), "utf8");
}

function pagesIn(folder) {
  const names = readdirSync(join(PROJECT, folder)).filter((name) => name.endsWith(".md"));
  return names.map((name) => `${folder}/${name}`);
}

const isGenerated = (page) => textOf(page).includes("_This reference is generated");

export const GENERATED_PAGES = pagesIn("docs").filter(isGenerated);
export const USER_PAGES = ["README.md", ...pagesIn("docs").filter((page) => !isGenerated(page))];
export const MAINTAINER_PAGES = [
  "CONTRIBUTING.md",
  ...pagesIn("docs/internals"),
  "images/README.md",
];

const CODE_BLOCK = /^```(\w*)\n([^]*?)\n```$/gm;

export function proseOf(page) {
  return textOf(page).replace(CODE_BLOCK, "");
}

/** Each code block, with its `language`, its `lines` and the `heading` that it stands under. */
export function blocksOf(page) {
  const text = textOf(page);
  return Array.from(text.matchAll(CODE_BLOCK), ({ 1: language, 2: code, index }) => {
    const headings = text
      .slice(0, index)
      .replace(CODE_BLOCK, "")
      .match(/(?<=^#+ ).*/gm);
    return { language, lines: code.split("\n"), heading: headings.at(-1) };
  });
}

/** By heading, the commands to run, each with the lines that the page `shows` of its output. */
export function examplesOf(page) {
  const examples = new Map();
  for (const { language, lines, heading } of blocksOf(page)) {
    if (language !== "sh" && language !== "console") continue;
    const steps = examples.get(heading) ?? [];
    for (const line of lines) {
      if (language === "sh" || line.startsWith("$ ")) {
        steps.push({ command: line.replace(/^\$ /, ""), shows: [] });
      } else if (line !== "") {
        steps.at(-1).shows.push(line);
      }
    }
    examples.set(heading, steps);
  }
  return examples;
}

/** A command's words, as a shell would split them. */
export function wordsOf(command) {
  return command.match(/'[^']*'|\S+/g).map((word) => word.replace(/^'(.*)'$/, "$1"));
}
