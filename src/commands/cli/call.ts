/** From the words of a command line to a command, its flags and its operands. */
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Command, CommandOrGroup } from "./command.ts";
import manifest from "../../../package.json" with { type: "json" };

export interface Call {
  /** "btrfs-doctor rescue undo" */
  readonly name: string;
  /** The command or group that the words name, as far as they do. */
  readonly entry: CommandOrGroup | undefined;
  /** What could be named next. */
  readonly choices: readonly CommandOrGroup[];
  /** The word that should have named one of them. */
  readonly stray: string | undefined;
  /** All but those that name the entry. */
  readonly words: readonly string[];
}

/** Those that come before "--". */
export function flagsIn(words: readonly string[]): readonly string[] {
  return words.includes("--") ? words.slice(0, words.indexOf("--")) : words;
}

/** Flags may come before the command, as btrfs-progs has its `--format`. */
export function callIn(typed: readonly string[], entries: readonly CommandOrGroup[]): Call {
  const path = [manifest.name];
  const words: string[] = [];
  let entry: CommandOrGroup | undefined;
  let choices = entries;
  let stray: string | undefined;
  typed.forEach((word, index) => {
    const followsFlag = typed[index - 1]?.startsWith("-") ?? false;
    const chosen = stray === undefined && entryNamed(word, choices, !followsFlag);
    if (chosen) {
      path.push(chosen.name);
      entry = chosen;
      choices = "commands" in chosen ? chosen.commands : [];
    } else {
      words.push(word);
      if (!word.startsWith("-") && !followsFlag) stray ??= word;
    }
  });
  return { name: path.join(" "), entry, choices, stray, words };
}

/** As in btrfs-progs, a name may be cut short while it stays unique: "fi show". */
function entryNamed(
  word: string,
  choices: readonly CommandOrGroup[],
  mayBeShort: boolean,
): CommandOrGroup | undefined {
  const fitting = choices.filter(({ name }) => name.startsWith(word));
  const isUnique = mayBeShort && word !== "" && fitting.length === 1;
  return isUnique ? fitting[0] : fitting.find(({ name }) => name === word);
}

function placesOf(word: string | undefined, choices: readonly CommandOrGroup[]): string[] {
  return choices
    .filter((group) => "commands" in group && group.commands.some(({ name }) => name === word))
    .map(({ name }) => `"${name} ${word}"`);
}

export async function parseCall({ name, entry: command, choices, stray, words }: Call): Promise<{
  command: Command;
  operands: string[];
  flags: Record<string, unknown>;
}> {
  if (!command || "commands" in command) {
    const complaint = stray ? `there is no command "${displayName(stray)}"` : "name a command";
    const places = placesOf(stray, choices);
    if (places.length > 0) throw new StartError(`${complaint}; try ${places.join(" or ")}`);
    const names = choices.map((each) => each.name).join(", ");
    throw new StartError(`${complaint}; choose from ${names}, or see ${name} --help`);
  }
  const { default: yargs } = await import("yargs/yargs");
  const flags = yargs(withDashesJoined(words, command))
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
    .options(command.options)
    .strictOptions()
    .fail((message) => {
      throw new StartError(`${complaintOf(message)}; add --help to see the flags`);
    })
    .parseSync();
  rejectRepeats(command, flags);
  return { command, operands: flags._.map(String), flags };
}

/** After a flag that can be repeated, yargs takes "-" for a value only as `--flag=-`. */
function withDashesJoined(words: readonly string[], { options }: Command): string[] {
  const flags = flagsIn(words);
  const takesDash = (index: number): boolean =>
    flags[index + 1] === "-" &&
    !!flags[index]?.startsWith("--") &&
    !!options[flags[index].slice(2)]?.array;
  return words.flatMap((word, index) => {
    if (takesDash(index - 1)) return [];
    return takesDash(index) ? `${word}=-` : word;
  });
}

/** Yargs lists wrong choices on several lines. */
function complaintOf(message: string): string {
  const [, flag, given, choices] =
    /Argument: (\S+), Given: (.*), Choices: (.*)/.exec(message) ?? [];
  return displayName(flag ? `--${flag} takes one of ${choices}, not ${given}` : message);
}

function rejectRepeats(command: Command, flags: Record<string, unknown>): void {
  for (const [name, option] of Object.entries(command.options)) {
    if (Array.isArray(flags[name]) && !option.array && option.type !== "array") {
      throw new StartError(`--${name} can be given only once`);
    }
  }
}
