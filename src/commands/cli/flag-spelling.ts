/** Writes flags out in full, since yargs lacks what getopt does: "--rep", "-tfs", "--sort -gen". */
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { takesValue, type OptionTable } from "./command.ts";
import { longFlagsOfProgs } from "./habits.ts";
import { refusalsAfter, refuseIfListed } from "./refusals.ts";

export class FlagSpelling {
  /** From each name and alias to the name. */
  private readonly names = new Map<string, string>();

  /** `path` is the command: ["device", "stats"]. */
  constructor(
    private readonly options: OptionTable,
    private readonly path: readonly string[] = [],
  ) {
    for (const [name, { alias = [] }] of Object.entries(options)) {
      for (const spelling of [name, alias].flat()) this.names.set(spelling, name);
    }
  }

  /** What is not known stays as it is, for yargs to complain of. */
  spellOut(typed: readonly string[]): string[] {
    const left = [...typed];
    const words: string[] = [];
    while (left.length > 0 && left[0] !== "--") {
      words.push(...(this.take(left) ?? left.splice(0, 1)));
    }
    return [...words, ...left];
  }

  /** If the first word is made of known flags, takes it and its value off `left`. */
  take(left: string[]): string[] | undefined {
    const [word = "", next] = left;
    if (!/^--?[^-]/.test(word)) return undefined;
    const words = word.startsWith("--") ? this.longFlag(word) : this.shortFlags(word);
    if (!words) return undefined;
    left.shift();
    const last = words.at(-1)!;
    const option = last.startsWith("--") ? this.options[last.slice(2)] : undefined;
    if (!option || !takesValue(option) || next === undefined) return words;
    // A flag whose value was forgotten must not swallow the next flag.
    const isValue = !/^-\D/.test(next) || (option.isSigned && !next.startsWith("--"));
    return isValue ? [...words.slice(0, -1), ...withValue(last, left.shift()!)] : words;
  }

  private longFlag(word: string): string[] | undefined {
    const [, typed, value] = /^--([^=]*)(.*)$/s.exec(word)!;
    const spelling = this.completed(typed!);
    const name = this.names.get(spelling);
    if (name) return [`--${name}${value}`];
    refuseIfListed(this.path, `--${spelling}`);
    return undefined;
  }

  private completed(start: string): string {
    if (start === "" || (start.length > 1 && this.names.has(start))) return start;
    const refused = [...refusalsAfter(this.path).keys()].flatMap((flag) =>
      flag.startsWith("--") ? flag.slice(2) : [],
    );
    const fitting = [...this.names.keys(), ...refused].filter((each) => each.startsWith(start));
    const inProgs = longFlagsOfProgs(this.path.at(-1) ?? "").filter((each) =>
      fitting.includes(each),
    );
    if (inProgs.length === 1) return inProgs[0]!;
    if (fitting.includes(start)) return start;
    const names = [...new Set(fitting.map((each) => this.names.get(each) ?? each))];
    if (names.length <= 1) return names[0] ?? start;
    const choices = names.map((name) => `--${name}`).join(" or ");
    throw new StartError(`--${displayName(start)} could be ${choices}; type more of it`);
  }

  private shortFlags(word: string): string[] | undefined {
    const words: string[] = [];
    for (let at = 1; at < word.length; at++) {
      const name = this.names.get(word[at]!);
      if (!name) {
        refuseIfListed(this.path, `-${word[at]}`);
        return undefined;
      }
      const rest = word.slice(at + 1);
      if (rest && takesValue(this.options[name]!)) {
        return [...words, ...withValue(`--${name}`, rest.replace(/^=/, ""))];
      }
      words.push(`--${name}`);
    }
    return words;
  }
}

/** After "=", yargs takes a dash for part of the value, but strips quotes from it. */
function withValue(flag: string, value: string): string[] {
  return value.startsWith("-") ? [`${flag}=${value}`] : [flag, value];
}
