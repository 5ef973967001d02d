/** The text of docs/commands.md and of the man page, made from the commands' definitions. */
import { format } from "prettier";
import manifest from "../package.json" with { type: "json" };
import { loadCommands } from "../src/commands/command-list.ts";
import {
  flagRows,
  flatten,
  without,
  type Command,
  type OptionTable,
} from "../src/commands/cli/command.ts";
import { deviceOptions } from "../src/commands/open/open-devices.ts";
import { filesystemOptions } from "../src/commands/open/open-filesystem.ts";

export const COMMAND_PAGE = new URL("../docs/commands.md", import.meta.url);
export const MAN_PAGE = new URL("../man/btrfs-doctor.1", import.meta.url);

const PROGRAM = manifest.name;
const commandList = await loadCommands();

const INTRODUCTION = [
  "DEV... stands for all the devices or image files of one filesystem, in any order. No other device is looked at.",
  "Results go to stdout, and progress and warnings to stderr. Numbers may be decimal or hex (0x...), and may end in K, M, G or T for powers of 1024.",
];

const EXIT_CODES: Rows = [
  ["0", "Done, or clean"],
  ["1", "Damage was found, or something could not be recovered or repaired"],
  [
    "2",
    "Bad usage; no start (no such file, no permission, not btrfs); or a device or the output failed",
  ],
];

/** Flags that many commands take are listed once. */
const SHARED: readonly { title: string; options: OptionTable }[] = [
  { title: "Flags for finding devices", options: deviceOptions },
  { title: "Flags for opening a filesystem", options: without(filesystemOptions, deviceOptions) },
];

type Rows = readonly (readonly [term: string, meaning: string])[];

interface Section {
  readonly name: string;
  readonly usage: string;
  readonly summary: string;
  readonly flags: Rows;
  /** The titles of the shared flags that it takes as well. */
  readonly shared: readonly string[];
  readonly examples: Rows;
}

export function commandPage(): Promise<string> {
  const table = (heading: string, rows: Rows): string =>
    [[heading, "Meaning"], ["---", "---"], ...rows]
      .map((cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`)
      .join("\n");
  const prose = (text: string): string => text.replace(/[*<_]/g, "\\$&");
  const flagTable = (rows: Rows): string =>
    table(
      "Flag",
      rows.map(([term, meaning]) => [`\`${term}\``, prose(meaning)]),
    );
  const link = (title: string): string => `[${title}](#${title.replaceAll(" ", "-")})`;
  const parts = [
    "# Commands",
    '<!-- Made from src/commands/ by "npm run docs". Edit the definitions, not this page. -->',
    ...INTRODUCTION,
    table("Exit code", EXIT_CODES),
    table(
      "Command",
      sections().map(({ name, summary }) => [link(name), summary]),
    ),
    ...sections().flatMap(({ name, usage, summary, flags, shared, examples }) => [
      `## ${name}`,
      `${summary}.`,
      ["```sh", usage, ...examples.map(([line, why]) => `\n# ${why}\n${line}`), "```"].join("\n"),
      flags.length > 0 ? flagTable(flags) : "",
      alsoTakes(shared.map((title) => link(title.toLowerCase()))),
    ]),
    ...SHARED.flatMap(({ title, options }) => [`## ${title}`, flagTable(flagRows(options))]),
  ];
  return format(parts.join("\n\n"), { parser: "markdown" });
}

export function manPage(): string {
  const list = (rows: Rows): string[] =>
    rows.flatMap(([term, meaning]) => [".TP", `\\fB${roff(term)}\\fR`, roff(meaning)]);
  const paragraph = (text: string): string[] => (text ? [".PP", roff(text)] : []);
  return [
    '.\\" Made from src/commands/ by "npm run docs". Edit the definitions, not this page.',
    `.TH ${PROGRAM.toUpperCase()} 1 "" "${PROGRAM} ${manifest.version}"`,
    ".SH NAME",
    `${roff(PROGRAM)} \\- ${manifest.description.toLowerCase()}`,
    ".SH SYNOPSIS",
    roff(`${PROGRAM} COMMAND [flags] DEV...`),
    ".SH DESCRIPTION",
    ...INTRODUCTION.flatMap(paragraph).slice(1),
    ".SH COMMANDS",
    ...sections().flatMap(({ usage, summary, flags, shared, examples }) => [
      `.SS ${roff(usage)}`,
      roff(`${summary}.`),
      ...list(flags),
      ...paragraph(alsoTakes(shared.map((title) => title.toLowerCase()))),
      ...examples.flatMap(([line, why]) => [...paragraph(`${why}:`), ".IP", roff(line)]),
    ]),
    ...SHARED.flatMap(({ title, options }) => [
      `.SH ${title.toUpperCase()}`,
      ...list(flagRows(options)),
    ]),
    ".SH EXIT STATUS",
    ...list(EXIT_CODES),
    ".SH SEE ALSO",
    "\\fBbtrfs\\fR(8), \\fBbtrfs\\fR(5)\n",
  ].join("\n");
}

/** A command that has two names is described under the first. */
function sections(): Section[] {
  const names = new Map<Command, string[]>();
  for (const { words, entry } of flatten(commandList)) {
    if (!("commands" in entry)) names.set(entry, [...(names.get(entry) ?? []), words.join(" ")]);
  }
  return Array.from(names, ([{ operands, summary, options, examples }, [name = "", ...others]]) => {
    const shared = SHARED.filter((each) =>
      Object.entries(each.options).every(([flag, option]) => options[flag] === option),
    );
    return {
      name,
      usage: `${PROGRAM} ${name} [flags] ${operands}`.trim(),
      summary: [summary, ...others.map((other) => `Also called ${other}`)].join(". "),
      flags: flagRows(shared.reduce((left, each) => without(left, each.options), options)),
      shared: shared.map(({ title }) => title),
      examples: examples.map(([words, why]) => [`${PROGRAM} ${name} ${words}`.trim(), why]),
    };
  });
}

function alsoTakes(titles: readonly string[]): string {
  return titles.length > 0 ? `It takes the ${titles.join(" and the ")}.` : "";
}

/** Text that stays as it is in a man page, so that it can be pasted into a shell. */
function roff(text: string): string {
  const escapes: Record<string, string> = { "\\": "\\e", "-": "\\-", "'": "\\(aq", '"': "\\(dq" };
  return text.replace(/[\\'"-]/g, (character) => escapes[character]!).replace(/^\./, "\\&.");
}
