/** The flags that btrfs takes before its command. Here they may also follow it. */
import { without, type Option, type OptionTable } from "./command.ts";

const VERBOSE_LEVELS = ["info", "verbose", "debug"];

export const globalOptions = {
  quiet: {
    alias: "q",
    type: "boolean",
    describe: "No progress, and no report unless something is wrong",
  },
  verbose: { alias: "v", type: "boolean", describe: "Say more, where there is more to say" },
  log: {
    type: "string",
    requiresArg: true,
    choices: ["quiet", "default", ...VERBOSE_LEVELS],
    describe: "As -q, as neither, or as -v",
  },
} as const satisfies OptionTable;

/** What stands before the command. Only some commands have a use for the last two. */
export const leadingOptions = {
  ...globalOptions,
  help: { type: "boolean" },
  version: { type: "boolean" },
  format: { type: "string" },
  "dry-run": { type: "boolean" },
} as const satisfies OptionTable;

/** A command keeps its own names and letters, as "subvolume list -q" does. */
export function globalOptionsBeside(own: OptionTable): OptionTable {
  const taken = Object.entries(own).flatMap(([name, { alias = [] }]) => [name, alias].flat());
  const left = Object.entries(without<Option>(globalOptions, own));
  return Object.fromEntries(
    left.map(([name, { alias, ...option }]) => [
      name,
      alias && !taken.includes(String(alias)) ? { ...option, alias } : option,
    ]),
  );
}

export function withGlobalOptions(own: OptionTable): OptionTable {
  return { format: { type: "string", choices: ["text"] }, ...globalOptionsBeside(own), ...own };
}

/** The last of -q, -v and --log decides. `words` are spelled out. */
export function verbosityOf(
  words: readonly string[],
  log: unknown,
): { quiet?: boolean; verbose?: boolean } {
  const last = words.findLast((word) => /^--(quiet$|verbose$|log(=|$))/.test(word));
  if (last === undefined) return {};
  const level = last.startsWith("--log") ? String(log) : last.slice(2);
  return { quiet: level === "quiet", verbose: VERBOSE_LEVELS.includes(level) };
}
