/** The text of --help, made from the commands' definitions. */
import { columnsOf, STDOUT } from "../terminal/terminal.ts";
import { wrap } from "../terminal/wrap.ts";
import { flagsIn } from "./call.ts";
import { flagRows, flatten, type Call, type Command, type CommandOrGroup } from "./command.ts";
import { globalOptionsBeside } from "./global-flags.ts";
import manifest from "../../../package.json" with { type: "json" };

const PROGRAM = manifest.name;
const WIDEST_LINE = 100;
/** A longer term gets a line of its own. */
const WIDEST_TERM = 24;
const OWN_FLAGS = "Flags:";

/** -h does, unless the command has a flag of that name. */
export function asksForHelp({ entry, words }: Call): boolean {
  const flags = flagsIn(words);
  const options = entry && "options" in entry ? Object.entries(entry.options) : [];
  const hasOwnH = options.some(([name, { alias }]) => [name, alias].flat().includes("h"));
  return flags.includes("--help") || (flags.includes("-h") && !hasOwnH);
}

export function helpFor({ name: call, entry, choices, words }: Call): string {
  if (words.includes("--full") && choices.length > 0) {
    const all = flatten(choices, [call]).flatMap((each) =>
      "commands" in each.entry ? [] : commandHelp(each.words.join(" "), each.entry),
    );
    return all.join("\n\n");
  }
  if (!entry) return `${groupHelp(PROGRAM, manifest.description, choices)}\n${FIRST_STEP}`;
  return "commands" in entry
    ? groupHelp(call, entry.summary, entry.commands)
    : commandHelp(call, entry);
}

const FIRST_STEP = `DEV... is all the devices or image files of one filesystem.
Start with: ${PROGRAM} check DEV...`;

function groupHelp(call: string, summary: string, entries: readonly CommandOrGroup[]): string {
  const rows = entries.map((entry) => [entry.name, entry.summary] as const);
  return [
    fit(`${summary}.`),
    `Usage: ${call} COMMAND [flags] DEV...`,
    table("Commands:", rows),
    `For its flags and examples: ${call} COMMAND --help`,
  ].join("\n\n");
}

function commandHelp(call: string, { summary, operands, options, examples }: Command): string {
  const all = Object.entries(options);
  const groups = new Set([OWN_FLAGS, ...all.map(([, { group = OWN_FLAGS }]) => group)]);
  const tables = [...groups].flatMap((title) => {
    const members = all.filter(([, { group = OWN_FLAGS }]) => group === title);
    return members.length > 0 ? table(title, flagRows(Object.fromEntries(members))) : [];
  });
  const uses = examples.map(([words, purpose]) => `  # ${purpose}\n  ${call} ${words}`.trimEnd());
  return [
    fit(`${summary}.`),
    `Usage: ${call} [flags] ${operands}`,
    ...tables,
    table("For any command:", flagRows(globalOptionsBeside(options))),
    ["Examples:", ...uses].join("\n"),
  ].join("\n\n");
}

function table(title: string, rows: readonly (readonly [string, string])[]): string {
  const width = Math.min(Math.max(...rows.map(([term]) => term.length)), WIDEST_TERM);
  const hang = width + 4;
  const lines = rows.map(([term, meaning]) =>
    term.length > width
      ? `  ${term}\n${fit(" ".repeat(hang) + meaning)}`
      : fit(`  ${term.padEnd(width)}  ${meaning}`, hang),
  );
  return [title, ...lines].join("\n");
}

function fit(text: string, hang?: number): string {
  return wrap(text, Math.min(columnsOf(STDOUT), WIDEST_LINE), hang);
}
