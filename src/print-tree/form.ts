/**
 * The text of a structure, written as it looks, with fields from the structure's table in the blanks:
 *
 *     const text = form`\t\tindex ${inodeRef.index} namelen ${inodeRef.nameLength}\n`;
 *     text.print(out, view, at, end);
 */
import { U64, type Field, type SmallInteger } from "../ondisk/layout.ts";
import { Literal, type TextBuffer } from "./text-buffer.ts";

/** Prints a field of the structure that starts at `at`. */
type PrintField = (out: TextBuffer, view: DataView, at: number) => unknown;

/** A field with its own way of printing. A bare integer field prints in decimal. */
export interface Blank {
  readonly field: Field;
  readonly print: PrintField;
}

interface Line {
  /** How many bytes of the structure it reads. */
  readonly size: number;
  readonly steps: { readonly before: Literal; readonly print: PrintField }[];
  readonly ending: Literal;
}

export class Form {
  constructor(private readonly lines: readonly Line[]) {}

  /** Prints the lines whose fields lie before `end`, so a structure that is cut short is safe. */
  print(out: TextBuffer, view: DataView, at: number, end: number): void {
    for (const { size, steps, ending } of this.lines) {
      if (at + size > end) return;
      for (const { before, print } of steps) print(out.literal(before), view, at);
      out.literal(ending);
    }
  }
}

/** A line of the source that ends in a backslash continues without a break. */
export function form(
  texts: TemplateStringsArray,
  ...blanks: (Blank | U64 | SmallInteger | string)[]
): Form {
  const lines: Line[] = [];
  let steps: Line["steps"] = [];
  let size = 0;
  let pending = "";
  const endLine = (ending: string): void => {
    lines.push({ size, steps, ending: new Literal(ending) });
    [steps, size] = [[], 0];
  };
  texts.forEach((text, index) => {
    const filling = blanks[index] ?? "";
    const pieces = (pending + text + (typeof filling === "string" ? filling : "")).split("\n");
    pending = pieces.pop()!;
    pieces.forEach((piece) => endLine(`${piece}\n`));
    if (typeof filling === "string") return;
    const { field, print } = "print" in filling ? filling : decimal(filling);
    steps.push({ before: new Literal(pending), print });
    size = Math.max(size, field.start + field.byteLength);
    pending = "";
  });
  if (pending || steps.length > 0) endLine(pending);
  return new Form(lines);
}

function decimal(field: U64 | SmallInteger): Blank {
  const { start } = field;
  return field instanceof U64
    ? { field, print: (out, view, at) => out.decimal64(view, at + start) }
    : { field, print: (out, view, at) => out.decimal(field.get(view, at)) };
}
