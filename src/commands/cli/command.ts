import type { InferredOptionTypes, Options } from "yargs";
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";

export const Exit = {
  /** Done, or clean. */
  OK: 0,
  /** Damage was found, or something could not be recovered or repaired. */
  DAMAGE: 1,
  /** Bad usage, or no start. */
  USAGE: 2,
} as const;

export type ExitCode = (typeof Exit)[keyof typeof Exit];

export interface Option extends Options {
  /** Its value may start with a dash, as in "--sort -gen". */
  readonly isSigned?: boolean;
}

export type OptionTable = Record<string, Option>;
export type Flags<Table extends OptionTable> = InferredOptionTypes<Table>;

/** A subcommand. Its help comes from this definition. */
export interface Command<Table extends OptionTable = OptionTable> {
  readonly name: string;
  /** As the help shows them: "DEV... OUT". */
  readonly operands: string;
  readonly summary: string;
  /** By long name, in kebab case. Declare numbers as strings, and read them with `parseInteger`. */
  readonly options: Table;
  /** Each is the words after the command's name, and what they do. */
  readonly examples: readonly (readonly [words: string, purpose: string])[];
  run(operands: string[], flags: Flags<Table>): Promise<ExitCode>;
}

export interface CommandGroup {
  readonly name: string;
  readonly summary: string;
  readonly commands: readonly Command[];
}

/** Every command and group, each group before its members, with the words that call it. */
export function flatten(
  entries: readonly (Command | CommandGroup)[],
  path: readonly string[] = [],
): { words: string[]; entry: Command | CommandGroup }[] {
  return entries.flatMap((entry) => {
    const words = [...path, entry.name];
    return [{ words, entry }, ...("commands" in entry ? flatten(entry.commands, words) : [])];
  });
}

/** "-t" and "--tree". */
export function spellingsOf(name: string, { alias = [] }: Options): string[] {
  const names = [alias, name].flat().sort((a, b) => a.length - b.length);
  return names.map((each) => (each.length === 1 ? `-${each}` : `--${each}`));
}

export function takesValue({ type }: Option): boolean {
  return type !== "boolean" && type !== "count";
}

/** Each flag as the help and the manual show it, with its meaning. */
export function flagRows(options: OptionTable): [term: string, meaning: string][] {
  const shown = Object.entries(options).filter(([, option]) => !option.hidden);
  return shown.map(([name, option]) => {
    const value = option.choices?.join("|") ?? (takesValue(option) ? "VALUE" : "");
    const usual = option.default === undefined ? "" : ` (default: ${option.default})`;
    return [
      `${spellingsOf(name, option).join(", ")} ${value}`.trim(),
      `${option.describe}${usual}`,
    ];
  });
}

/** Options or flags, less those that `others` names. */
export function without<Value>(
  all: Record<string, Value>,
  others: OptionTable,
): Record<string, Value> {
  return Object.fromEntries(Object.entries(all).filter(([name]) => !(name in others)));
}

/** Infers the types of the flags from the option table. */
export function defineCommand<const Table extends OptionTable>(command: Command<Table>): Command {
  return command as Command;
}

export const formatOption = {
  format: { choices: ["text", "json"], default: "text", describe: "Form of the output" },
} as const satisfies OptionTable;

const SIZE_SUFFIXES = "KMGT";

/** A 64-bit number as typed: decimal or hex, perhaps with K, M, G or T. `what` names it in the error. */
export function parseInteger(text: string, what: string): bigint {
  const [, digits, suffix] = /^(\d+|0x[\da-f]+)(?:([KMGT])(?:iB)?)?$/i.exec(text) ?? [];
  const power = suffix ? SIZE_SUFFIXES.indexOf(suffix.toUpperCase()) + 1 : 0;
  const value = digits && BigInt(digits) * 1024n ** BigInt(power);
  if (typeof value === "bigint" && value < 2n ** 64n) return value;
  throw new StartError(`${what} takes a whole number, not "${displayName(text)}"`);
}

export type CommandOrGroup = Command | CommandGroup;

/** What the words of a command line name. */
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
