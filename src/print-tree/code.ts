/**
 * JavaScript that is put together as the program runs. It is made of the templates in this folder
 * alone, and holds nothing that was read from a disk.
 */
import { compileFunction } from "node:vm";

export class Code {
  /** A string is source, and an object is a constant that the source refers to. */
  constructor(readonly parts: readonly (string | object)[]) {}
}

/** A number is written out, and other code is pasted in. A function or a table becomes a constant. */
export function code(source: TemplateStringsArray, ...values: (number | object)[]): Code {
  return new Code(source.flatMap((text, index) => [text, ...partsOf(values[index] ?? [])]));
}

function partsOf(value: number | object): Code["parts"] {
  if (typeof value === "number") return [String(value)];
  if (Array.isArray(value)) return value.flatMap(partsOf);
  return value instanceof Code ? value.parts : [value];
}

export function evaluate<Result>({ parts }: Code): Result {
  const constants = [...new Set(parts.filter((part) => typeof part !== "string"))];
  const nameOf = (constant: object): string => `constant${constants.indexOf(constant)}`;
  const source = parts.map((part) => (typeof part === "string" ? part : nameOf(part))).join("");
  // V8 builds a `const` into the machine code, where it would load and check a parameter each time.
  const body = `"use strict"; const [${constants.map(nameOf).join()}] = constants; return ${source};`;
  // Unlike `new Function`, this works under --disallow-code-generation-from-strings.
  return compileFunction(body, ["constants"])(constants);
}
