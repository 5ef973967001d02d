import { shellWord } from "../../base/wording.ts";
import type { OptionTable } from "./command.ts";

/** The devices and those of `options` that were given, quoted for a suggested command to repeat. */
export function sourceWords(
  paths: readonly string[],
  flags: Readonly<Record<string, unknown>>,
  options: OptionTable,
): string {
  const repeated = Object.keys(options).flatMap((name) => {
    const values = [flags[name] ?? []].flat().filter((value) => typeof value === "string");
    return values.flatMap((value) => [`--${name}`, value]);
  });
  const operands = paths.map((path) => (path.startsWith("-") ? `./${path}` : path));
  return [...repeated, ...operands].map(shellWord).join(" ");
}
