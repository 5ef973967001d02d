/**
 * The text of a structure, written as it looks, with fields from the structure's table in the blanks:
 *
 *     const REF = form`\t\tindex ${inodeRef.index} namelen ${inodeRef.nameLength}\n`;
 *     REF.print(out, view, at, end);
 *
 * On its first use a form is compiled to one straight function, which stores the fixed text as
 * constants. That is several times as fast as stepping through a list.
 */
import type { SmallInteger, U64 } from "../ondisk/layout.ts";
import { decimal, LONGEST_BLANK, type Blank } from "./blanks.ts";
import { code, evaluate, type Code } from "./code.ts";
import { decimalCode, prepareNumerals } from "./numerals.ts";
import type { TextBuffer } from "./text-buffer.ts";
import { Literal, putAscii, text, WORD_SIZE } from "./text-memory.ts";

export interface Form {
  /** Prints the lines whose fields lie before `end`, so a structure that is cut short is safe. */
  print: (out: TextBuffer, view: DataView, at: number, end: number, given?: number) => void;
}

/** Stands for a number that is no field, and that the caller of `print` gives. */
export const GIVEN: Blank = {
  field: { start: 0, byteLength: 0 },
  code: () => code`
    if (given === (given & 0x7fffffff)) ${decimalCode(0, code`given`)}
    else next = ${putAscii}(next, String(given));`,
};

/** A bare integer field prints in decimal. */
type Part = Blank | U64 | SmallInteger | string;

/** A line of the source that ends in a backslash continues without a break. */
export function form(texts: TemplateStringsArray, ...fillings: Part[]): Form {
  const result: Form = {
    print(...operands) {
      result.print = compile(texts.flatMap((each, index) => [each, fillings[index] ?? ""]));
      result.print(...operands);
    },
  };
  return result;
}

function compile(parts: readonly Part[]): Form["print"] {
  prepareNumerals();
  /** `size` is how many bytes of the structure a line reads. */
  const lines = [{ size: 0, steps: [] as Code[] }];
  let longest = 0;
  for (const part of parts.flatMap(splitAfterNewlines)) {
    const line = lines.at(-1)!;
    if (typeof part === "string") {
      line.steps.push(storesOf(new Literal(part)));
      longest += part.length;
      if (part.endsWith("\n")) lines.push({ size: 0, steps: [] });
    } else {
      const blank = "code" in part ? part : decimal(part);
      line.steps.push(code`{ ${blank.code()} }`);
      line.size = Math.max(line.size, blank.field.start + blank.field.byteLength);
      longest += LONGEST_BLANK;
    }
  }
  return evaluate(code`function printForm(out, view, at, end, given) {
    const text = ${text};
    let next = out.reserve(${longest});
    lines: {
      ${lines.map(({ size, steps }) => code`if (at + ${size} > end) break lines; ${steps}`)}
    }
    out.length = next;
  }`);
}

function splitAfterNewlines(part: Part): Part[] {
  return typeof part === "string" ? part.split(/(?<=\n)/).filter(Boolean) : [part];
}

function storesOf({ words, length }: Literal): Code {
  const stores = words.map(
    (word, index) => code`text.setFloat64(next + ${index * WORD_SIZE}, ${word}, true);`,
  );
  return code`${stores} next += ${length};`;
}
