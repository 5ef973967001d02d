/** The ways to print a field in a form, other than in decimal. */
import type { timespec } from "../ondisk/file-items.ts";
import { diskKey, KeyType, readKey, UNTYPED } from "../ondisk/key.ts";
import type { Bytes, Field, SmallInteger, U64 } from "../ondisk/layout.ts";
import type { Blank } from "./form.ts";
import { formatKey, formatKeyType, OBJECT_NAMES } from "./key-text.ts";
import { Literal, TextBuffer } from "./text-buffer.ts";

/** Healthy fields take few values. Damaged ones must not fill the memory. */
const MOST_WORDINGS = 1024;
const UUID_GROUP_SIZES = [4, 2, 2, 2, 6];

const OPEN = new Literal("(");
const CLOSE = new Literal(")");
const DASH = new Literal("-");
const DOT = new Literal(".");
const COLON = new Literal(":");
const SPACE = new Literal(" ");
const NO_DATE = new Literal(" (out of range)");

const HIGHEST_NAMED_ID = Math.max(...OBJECT_NAMES.keys());
const OBJECT_LITERALS = new Map([...OBJECT_NAMES].map(([id, name]) => [id, new Literal(name)]));

/** In keys of these types, an object id or an offset has a spelling of its own. */
const SPECIAL_KEY_TYPES: readonly number[] = [
  UNTYPED,
  KeyType.ROOT_ITEM,
  KeyType.DEV_EXTENT,
  KeyType.DEV_ITEM,
  KeyType.CHUNK_ITEM,
  KeyType.QGROUP_INFO,
  KeyType.QGROUP_LIMIT,
  KeyType.QGROUP_RELATION,
  KeyType.PERSISTENT_ITEM,
  KeyType.UUID_KEY_SUBVOL,
  KeyType.UUID_KEY_RECEIVED_SUBVOL,
];

const PLAIN_KEY_TYPES = Array.from({ length: 256 }, (_, type) =>
  SPECIAL_KEY_TYPES.includes(type) ? undefined : new Literal(` ${formatKeyType(type)} `),
);

/** A field in words. Each value is worded once. */
export function worded(field: U64 | SmallInteger, word: (value: bigint) => string): Blank {
  const known = new Map<number, Literal>();
  const print: Blank["print"] = (out, view, at) => {
    const value = field.get(view, at);
    let literal = known.get(value);
    if (!literal) {
      literal = new Literal(word(BigInt(field.read(view, at))));
      if (Number.isSafeInteger(value) && known.size < MOST_WORDINGS) known.set(value, literal);
    }
    out.literal(literal);
  };
  return { field, print };
}

export function hex(field: U64): Blank {
  return { field, print: (out, view, at) => out.hex(field.high(view, at), field.low(view, at)) };
}

export function octal(field: SmallInteger): Blank {
  return { field, print: (out, view, at) => out.octal(field.get(view, at)) };
}

export function signedDecimal(field: U64): Blank {
  return worded(field, (value) => String(BigInt.asIntN(64, value)));
}

export function uuidBlank(field: Bytes): Blank {
  const print: Blank["print"] = (out, view, at) => {
    let next = at + field.start;
    for (const size of UUID_GROUP_SIZES) {
      if (next > at + field.start) out.literal(DASH);
      out.hexBytes(view, next, (next += size));
    }
  };
  return { field, print };
}

export function objectId(field: U64): Blank {
  return { field, print: (out, view, at) => printObjectId(out, view, at + field.start) };
}

export function keyBlank(field: Field): Blank {
  return { field, print: (out, view, at) => printKey(out, view, at + field.start) };
}

/** "1418605661.5 (2014-12-15 01:07:41)": the nanoseconds are a count, with no leading zeros. */
export function time(field: typeof timespec): Blank {
  const { seconds, nanoseconds } = field;
  const print: Blank["print"] = (out, view, at) => {
    out.decimal64(view, at + seconds.start).literal(DOT);
    printDate(out.decimal(nanoseconds.get(view, at)), seconds.signed(view, at));
  };
  return { field, print };
}

/** A time without nanoseconds. */
export function wholeSeconds(field: U64): Blank {
  const print: Blank["print"] = (out, view, at) =>
    printDate(out.decimal64(view, at + field.start), field.signed(view, at));
  return { field, print };
}

function printObjectId(out: TextBuffer, view: DataView, at: number): void {
  const id = diskKey.objectid.signed(view, at);
  const name = id <= HIGHEST_NAMED_ID ? OBJECT_LITERALS.get(id) : undefined;
  if (name) out.literal(name);
  else out.decimal64(view, at);
}

/** The text of `formatKey`, without decoding the common keys. */
function printKey(out: TextBuffer, view: DataView, at: number): void {
  const type = PLAIN_KEY_TYPES[diskKey.type.get(view, at)];
  if (!type || diskKey.offset.signed(view, at) === -1) {
    out.text(formatKey(readKey(view, at)));
    return;
  }
  printObjectId(out.literal(OPEN), view, at);
  out.literal(type).decimal64(view, at + diskKey.offset.start);
  out.literal(CLOSE);
}

const date = new Date(0);

/** Neighbouring times mostly fall in the same second, so the last date is kept. */
const lastDate = { seconds: NaN, text: new Literal(""), scratch: new TextBuffer(() => {}) };

function printDate(out: TextBuffer, seconds: number): void {
  if (seconds !== lastDate.seconds) {
    lastDate.seconds = seconds;
    printLocalDate(lastDate.scratch, seconds);
    lastDate.scratch.moveInto(lastDate.text);
  }
  out.literal(lastDate.text);
}

function printLocalDate(out: TextBuffer, seconds: number): void {
  date.setTime(seconds * 1000);
  const year = date.getFullYear();
  if (Number.isNaN(year)) {
    out.literal(NO_DATE);
    return;
  }
  out.literal(SPACE).literal(OPEN);
  if (year < 0) out.literal(DASH);
  out.decimal(Math.abs(year));
  out.literal(DASH).digits(date.getMonth() + 1, 2);
  out.literal(DASH).digits(date.getDate(), 2);
  out.literal(SPACE).digits(date.getHours(), 2);
  out.literal(COLON).digits(date.getMinutes(), 2);
  out.literal(COLON).digits(date.getSeconds(), 2);
  out.literal(CLOSE);
}
