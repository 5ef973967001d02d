/** The text of docs/json.md. Its fields are those that the built command prints for the samples. */
import { format } from "prettier";
import { CAUSES, STATUSES } from "../src/files/verdict.ts";
import { LOSSES } from "../src/restore/destination.ts";
import { generatedFrom } from "./command-pages.ts";
import { layOut, TOPICS, type Topic } from "./json-topics.ts";
import { Scene } from "./scenes.ts";

export const JSON_PAGE = new URL("../docs/json.md", import.meta.url);

const INTRODUCTION = `# JSON

${generatedFrom("real output and scripts/json-topics.ts")}

Every command that reports takes \`--format json\`, and prints one object unless this page says otherwise.

- Fields may be added. None goes or changes its meaning without a new \`version\`, which is 1.
- What can be 64 bits wide is a decimal string. Sizes are in bytes, and times in \`seconds\` since 1970 and \`nanoseconds\`.
- What is unknown or does not apply is \`null\`. \`check\`, \`restore\`, \`dump-tree\` and the repairs leave it out.
- A name that is not UTF-8 has its bytes in base64 beside it: \`pathBytes\`, \`nameBytes\`, \`labelBytes\`, \`targetBytes\` or \`dataBytes\`.
- Control characters and the marks that reorder text are escaped.
- \`damage\` lists why the answer may be incomplete or wrong. The exit code is then 1. Sentences may change; ids never do.
- When what was asked for does not exist, stdout stays empty.`;

/** What the introduction says for all. */
const COMMON = /^(damage|seconds|nanoseconds|(path|name|label|target|data)Bytes)$/;

/** The names of the fields, by the path of their object. */
type Outline = Map<string, Set<string>>;

export function jsonPage(): Promise<string> {
  return Scene.with(async (scene) => {
    await layOut(scene);
    const parts = [INTRODUCTION, ...TOPICS.map((topic) => section(topic, outlineOf(topic, scene)))];
    return format([...parts, causes()].join("\n\n"), { parser: "markdown" });
  });
}

function outlineOf({ commands, isLines, groupOf }: Topic, scene: Scene): Outline {
  const outline: Outline = new Map();
  for (const command of commands) {
    const { stdout, stderr } = scene.run(`${command} --format json`);
    if (!stdout) throw new Error(`${command} printed nothing:\n${stderr}`);
    const texts = isLines ? stdout.trimEnd().split("\n") : [stdout];
    for (const value of texts.map((text) => JSON.parse(text) as Record<string, unknown>)) {
      for (const [path, part] of groupOf?.(value) ?? [["", value]]) addFields(outline, path, part);
    }
  }
  return outline;
}

function addFields(outline: Outline, path: string, value: unknown): void {
  if (typeof value !== "object" || value === null) return;
  if (Array.isArray(value)) {
    for (const element of value) addFields(outline, `${path}[]`, element);
    return;
  }
  for (const [name, field] of Object.entries(value)) {
    if (COMMON.test(name) || (name === "version" && path === "")) continue;
    outline.set(path, (outline.get(path) ?? new Set<string>()).add(name));
    addFields(outline, path ? `${path}.${name}` : name, field);
  }
}

function section({ title, text = "", notes = {} }: Topic, outline: Outline): string {
  const pathsByFields = new Map<string, string[]>();
  for (const [path, names] of [...outline].sort(([a], [b]) => (a < b ? -1 : 1))) {
    const fields = quoted([...names]);
    pathsByFields.set(fields, [...(pathsByFields.get(fields) ?? []), path]);
  }
  const objects = Array.from(pathsByFields, ([fields, paths]) =>
    paths.includes("") ? `- ${fields}` : `- In ${quoted(paths)}: ${fields}`,
  );
  const printed = new Set([...outline.values()].flatMap((names) => [...names]));
  const meanings = Object.entries(notes).map(([name, meaning]) => {
    if (!printed.has(name)) throw new Error(`${title} prints no field "${name}"`);
    return `\`${name}\` ${meaning}.`;
  });
  return [`## ${title}`, text, objects.join("\n"), meanings.join(" ")].join("\n\n");
}

function causes(): string {
  const rows = STATUSES.flatMap((status) =>
    Object.entries(CAUSES)
      .filter(([, kind]) => kind.status === status)
      .map(([cause, kind]) => {
        const exit = "harmless" in kind ? 0 : 1;
        return `| \`${cause}\` | ${status} | ${exit} | ${kind.message} |`;
      }),
  );
  return [
    "### Causes",
    ["| Cause | Status | Exit code | Meaning |", "| --- | --- | --- | --- |", ...rows].join("\n"),
    `\`notSet\` holds any of ${quoted(Object.keys(LOSSES))}.`,
  ].join("\n\n");
}

function quoted(names: readonly string[]): string {
  return names.map((name) => `\`${name}\``).join(", ");
}
