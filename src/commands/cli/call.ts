/** From the words of a command line to a command, its flags and its operands. */
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Call, Command, CommandOrGroup, OptionTable } from "./command.ts";
import { FlagSpelling } from "./flag-spelling.ts";
import { leadingOptions, verbosityOf, withGlobalOptions } from "./global-flags.ts";
import { isSilencedByQuiet, TOOLS, YIELDING_COMMANDS } from "./habits.ts";
import { refusalsAfter, refuseIfListed } from "./refusals.ts";
import manifest from "../../../package.json" with { type: "json" };

/** Those that come before "--". */
export function flagsIn(words: readonly string[]): readonly string[] {
  return words.includes("--") ? words.slice(0, words.indexOf("--")) : words;
}

/**
 * Puts the command first and the global flags behind it, written out so that no command takes "-q"
 * for a flag of its own. A stand-alone tool's name becomes its command.
 */
export function withCommandFirst(typed: readonly string[]): string[] {
  const left = typed.slice(typed[0] === "btrfs" ? 1 : 0);
  const spelling = new FlagSpelling(leadingOptions);
  const globals: string[] = [];
  for (let flags; (flags = spelling.take(left));) globals.push(...flags);
  const names = left.splice(0, 1).flatMap((name) => TOOLS.get(name) ?? name);
  if (names[0] === "help") return [...names, ...withCommandFirst(left)];
  return names[0]?.startsWith("-")
    ? [...globals, ...names, ...left]
    : [...names, ...globals, ...left];
}

/** A command's own flags may come before it too. What follows one may be its value. */
export function callIn(typed: readonly string[], entries: readonly CommandOrGroup[]): Call {
  const path: string[] = [];
  const words: string[] = [];
  let entry: CommandOrGroup | undefined;
  let choices = entries;
  let stray: string | undefined;
  typed.forEach((word, index) => {
    const followsFlag = mayTakeValue(typed[index - 1] ?? "");
    const chosen = stray === undefined && entryNamed(word, choices, path, !followsFlag);
    if (chosen) {
      path.push(chosen.name);
      entry = chosen;
      choices = "commands" in chosen ? chosen.commands : [];
    } else {
      words.push(word);
      if (!word.startsWith("-") && !followsFlag) stray ??= word;
    }
  });
  if (stray && choices.length > 0) refuseCommand(stray, choices, path);
  return { name: [manifest.name, ...path].join(" "), entry, choices, stray, words };
}

function mayTakeValue(word: string): boolean {
  return word.startsWith("-") && !/^--(quiet$|verbose$|dry-run$|\w+=)/.test(word);
}

/** As in btrfs-progs, a name may be cut short while it stays unique: "fi show". */
function entryNamed(
  word: string,
  choices: readonly CommandOrGroup[],
  path: readonly string[],
  mayBeShort: boolean,
): CommandOrGroup | undefined {
  const exact = choices.find(({ name }) => name === word);
  if (exact || !mayBeShort || word === "") return exact;
  const fitting = choices.filter(({ name }) => name.startsWith(word));
  const firm = fitting.filter(({ name }) => !YIELDING_COMMANDS.has([...path, name].join(" ")));
  return [fitting, firm].find((each) => each.length === 1)?.[0];
}

/** A command that we leave to btrfs-progs may be cut short too. */
function refuseCommand(word: string, choices: readonly CommandOrGroup[], path: string[]): void {
  const names = [...choices.map(({ name }) => name), ...refusalsAfter(path).keys()];
  const fitting = names.filter((name) => name.startsWith(word) && !name.includes("."));
  refuseIfListed(path, fitting.length === 1 ? fitting[0]! : word);
}

export async function parseCall(call: Call): Promise<{
  command: Command;
  operands: string[];
  flags: Record<string, unknown>;
}> {
  const { name, entry: command, words } = call;
  if (!command || "commands" in command) {
    throw (await import("./first-steps.ts")).noSuchCommand(call);
  }
  const options = withGlobalOptions(command.options);
  const path = name.split(" ").slice(1);
  const spelled = new FlagSpelling(options, path).spellOut(words);
  if (!options["dry-run"] && flagsIn(spelled).includes("--dry-run")) {
    throw new StartError("--dry-run is for restore and repairs; this never writes to a device");
  }
  const { default: yargs } = await import("yargs/yargs");
  const flags = yargs(spelled)
    .version(false)
    .help(false)
    .detectLocale(false)
    .parserConfiguration({
      "boolean-negation": false,
      "camel-case-expansion": false,
      "dot-notation": false,
      "greedy-arrays": false,
      "parse-numbers": false,
      "parse-positional-numbers": false,
    })
    .options(options)
    .strictOptions()
    .fail((message) => {
      throw new StartError(`${complaintOf(message)}; add --help to see the flags`);
    })
    .parseSync();
  rejectRepeats(options, flags);
  Object.assign(flags, verbosityOf(flagsIn(spelled), flags.log));
  flags.silent = flags.quiet && isSilencedByQuiet(path);
  return { command, operands: flags._.map(String), flags };
}

/** Yargs lists wrong choices on several lines. */
function complaintOf(message: string): string {
  const [, flag, given, choices] =
    /Argument: (\S+), Given: (.*), Choices: (.*)/.exec(message) ?? [];
  return displayName(flag ? `--${flag} takes one of ${choices}, not ${given}` : message);
}

function rejectRepeats(options: OptionTable, flags: Record<string, unknown>): void {
  for (const [name, option] of Object.entries(options)) {
    if (Array.isArray(flags[name]) && !option.array && option.type !== "array") {
      throw new StartError(`--${name} can be given only once`);
    }
  }
}
