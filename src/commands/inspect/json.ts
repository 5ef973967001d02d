/** Answers as JSON. docs/json.md lists their fields. */
import { jsonText, pathFields } from "../../base/wording.ts";
import { print } from "../terminal/terminal.ts";

export const JSON_VERSION = 1;

/** The fields that cannot be 64 bits wide. Every other number becomes a decimal string. */
const NARROW_FIELDS = new Set([
  ...["permissions", "links", "uid", "gid", "major", "minor", "nanoseconds"],
  ...["level", "copy", "count", "found", "tolerates", "dataRatio", "metadataRatio"],
  ...["compression", "forwardSeeks", "backwardSeeks", "clusters", "blocksByLevel"],
]);

/** Prints one object. Its lists are printed an element a line, as they come. */
export function printJson(answer: object): void {
  let line = `{"version":${JSON_VERSION}`;
  for (const [name, value] of Object.entries(answer)) {
    if (!isList(value)) {
      line += `,${jsonText(plainFields({ [name]: value })).slice(1, -1)}`;
      continue;
    }
    line += `,"${name}":[`;
    let separator = "";
    for (const element of value) {
      print(line + separator);
      [line, separator] = [jsonText(plain(name, element)), ","];
    }
    line += "]";
  }
  print(`${line}}`);
}

function plain(name: string, value: unknown): unknown {
  if (value === undefined) return null;
  if (typeof value === "bigint") return String(value);
  if (typeof value === "number") return NARROW_FIELDS.has(name) ? value : String(value);
  if (isList(value)) return Array.from(value, (element) => plain(name, element));
  return typeof value === "object" && value !== null ? plainFields(value) : value;
}

/** Bytes are a name. One that is not UTF-8 comes with a second field that holds it in base64. */
function plainFields(record: object): Record<string, unknown> {
  const fields: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(record)) {
    if (value instanceof Uint8Array) {
      const { path, pathBytes } = pathFields(value);
      Object.assign(fields, { [name]: path, [`${name}Bytes`]: pathBytes });
    } else {
      fields[name] = plain(name, value);
    }
  }
  return fields;
}

export function isList(value: unknown): value is Iterable<unknown> {
  const isObject = typeof value === "object" && value !== null;
  return isObject && Symbol.iterator in value && !(value instanceof Uint8Array);
}
