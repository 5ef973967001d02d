/** The ways in which a command takes one more word beside the devices. */
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { parseInteger } from "../cli/command.ts";

export interface Operands<Subject> {
  readonly usage: string;
  split(words: string[], flags: Record<string, unknown>): [devices: string[], subject: Subject];
}

export const devicesOnly: Operands<undefined> = {
  usage: "DEV...",
  split: (words) => [words, undefined],
};

export const pathLast: Operands<string> = {
  usage: "DEV... PATH",
  split(words) {
    if (words.length < 2) throw new StartError("name the devices, then a path in the filesystem");
    return [words.slice(0, -1), words.at(-1)!];
  },
};

/** A lone word is the device, and the path is then the top. So are all words beside `unless`. */
export function pathLastOrTop(...unless: string[]): Operands<string> {
  return {
    usage: "DEV... [PATH]",
    split: (words, flags) =>
      words.length < 2 || unless.some((flag) => flags[flag] !== undefined)
        ? [words, "/"]
        : pathLast.split(words, flags),
  };
}

/** The last word is a path only beside one of these flags. */
export function pathLastWith(...needing: string[]): Operands<string | undefined> {
  return {
    usage: "DEV... [PATH]",
    split: (words, flags) =>
      needing.some((flag) => flags[flag]) ? pathLast.split(words, flags) : [words, undefined],
  };
}

export function numberFirst(name: string): Operands<number> {
  return {
    usage: `${name} DEV...`,
    split([word, ...devices]) {
      if (word === undefined || devices.length === 0) {
        throw new StartError(`give ${name}, then the devices`);
      }
      return [devices, parseNumber(word, name)];
    },
  };
}

/** An address, offset or id. No filesystem reaches 2^53 with any of these. */
export function parseNumber(text: string, what: string): number {
  const value = Number(parseInteger(text, what));
  if (Number.isSafeInteger(value)) return value;
  throw new StartError(`${what} must be below 2^53, which ${displayName(text)} is not`);
}
