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

/** Some text, and the field after it. */
interface Step {
  readonly before: Literal;
  readonly start: number;
  /** Absent for a bare 64-bit field: those are most of a dump, and are printed without a call. */
  readonly print: PrintField | undefined;
}

interface Line {
  /** How many bytes of the structure it reads. */
  readonly size: number;
  readonly steps: readonly Step[];
  readonly ending: Literal;
}

export class Form {
  constructor(private readonly lines: readonly Line[]) {}

  /** Prints the lines whose fields lie before `end`, so a structure that is cut short is safe. */
  print(out: TextBuffer, view: DataView, at: number, end: number): void {
    for (let line = 0; line < this.lines.length; line++) {
      const { size, steps, ending } = this.lines[line]!;
      if (at + size > end) return;
      for (let step = 0; step < steps.length; step++) {
        const { before, start, print } = steps[step]!;
        out.literal(before);
        if (print) print(out, view, at);
        else out.decimal64(view, at + start);
      }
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
  let steps: Step[] = [];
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
    const { field, print } = "print" in filling ? filling : bare(filling);
    steps.push({ before: new Literal(pending), start: field.start, print });
    size = Math.max(size, field.start + field.byteLength);
    pending = "";
  });
  if (pending || steps.length > 0) endLine(pending);
  return new Form(lines);
}

function bare(field: U64 | SmallInteger): { field: Field; print?: PrintField } {
  if (field instanceof U64) return { field };
  return { field, print: (out, view, at) => out.decimal(field.get(view, at)) };
}
