/** LVM's metadata is text: `name = value` and `name { ... }`, with numbers, strings and lists. */
import type { Layer } from "../container/layer.ts";

const MAX_NESTING = 8;
/** A comment; a string; a word or a number; any other character. */
const TOKEN = /#.*|"[^"\\]*(?:\\.[^"\\]*)*"|[\w.+-]+|\S/g;

type Scalar = string | number;
type Value = Scalar | Scalar[] | Section;

/** Each getter throws if the value is absent or of another type. */
export class Section {
  readonly values = new Map<string, Value>();

  constructor(
    readonly name: string,
    private readonly layer: Layer,
  ) {}

  has(key: string): boolean {
    return this.values.has(key);
  }

  /** A whole number that is not negative. */
  count(key: string, ifAbsent?: number): number {
    const value = this.values.get(key) ?? ifAbsent;
    if (typeof value === "number" && Number.isSafeInteger(value)) return value;
    throw this.lacks(key);
  }

  text(key: string): string {
    const value = this.values.get(key);
    if (typeof value === "string") return value;
    throw this.lacks(key);
  }

  optionalText(key: string): string | undefined {
    return this.has(key) ? this.text(key) : undefined;
  }

  section(key: string): Section {
    const value = this.values.get(key);
    if (value instanceof Section) return value;
    throw this.lacks(key);
  }

  list(key: string): Scalar[] {
    const value = this.values.get(key);
    if (Array.isArray(value)) return value;
    throw this.lacks(key);
  }

  /** The sections in this one, or in the one of that name in it, which may be absent. */
  sections(key?: string): Section[] {
    const parent = key === undefined ? this : this.values.get(key);
    if (!(parent instanceof Section)) return [];
    return [...parent.values.values()].filter((value) => value instanceof Section);
  }

  private lacks(key: string): Error {
    return this.layer.damaged(`its metadata has no valid ${key} for ${this.name}`);
  }
}

export function parseMetadata(text: string, layer: Layer): Section {
  const tokens = (text.match(TOKEN) ?? []).filter((token) => !token.startsWith("#"));
  let position = 0;
  const malformed = (): Error => layer.damaged("its metadata is malformed");

  function next(): string {
    const token = tokens[position++];
    if (token === undefined) throw malformed();
    return token;
  }

  function scalar(token: string): Scalar {
    if (token.startsWith('"')) return token.slice(1, -1);
    return /^\d+$/.test(token) ? Number(token) : token;
  }

  function value(): Value {
    const first = next();
    if (first !== "[") return scalar(first);
    const list = [];
    for (let token = next(); token !== "]"; token = next()) {
      if (token !== ",") list.push(scalar(token));
    }
    return list;
  }

  function section(name: string, depth: number): Section {
    if (depth > MAX_NESTING) throw malformed();
    const result = new Section(name, layer);
    while (depth > 0 || position < tokens.length) {
      const key = next();
      if (key === "}" && depth > 0) break;
      const sign = next();
      if (!/^[\w.+-]+$/.test(key) || (sign !== "=" && sign !== "{")) throw malformed();
      result.values.set(key, sign === "=" ? value() : section(key, depth + 1));
    }
    return result;
  }

  return section("the volume group", 0);
}
