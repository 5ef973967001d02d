/** The ways to print a field in a form. */
import { once } from "../base/once.ts";
import { diskKey, KeyType, readKey, unsigned, UNTYPED } from "../ondisk/key.ts";
import type { Bytes, Field, SmallInteger, U64 } from "../ondisk/layout.ts";
import { code, type Code } from "./code.ts";
import { formatKey, formatKeyType, OBJECT_NAMES } from "./key-text.ts";
import { decimalCode, putDecimal64, putHex64, putHexBytes } from "./numerals.ts";
import { Literal, putAscii, text, WORD_SIZE } from "./text-memory.ts";

export interface Blank {
  readonly field: Pick<Field, "start" | "byteLength">;
  /** Writes the field of the structure at `at` in `view` into `text`, and moves `next` past it. */
  readonly code: () => Code;
}

/** The same as a function, which gives the new `next`. */
export type Put = (next: number, view: DataView, at: number) => number;

/** No blank takes more bytes, not even that of all an inode's flags. */
export const LONGEST_BLANK = 256;
/** Healthy fields take few values. Damaged ones must not fill the memory. */
const MOST_WORDINGS = 1024;
const UUID_GROUP_SIZES = [4, 2, 2, 2, 6];
const [OPEN, CLOSE, DASH] = [0x28, 0x29, 0x2d];
const HIGHEST_NAMED_ID = Math.max(...OBJECT_NAMES.keys());

/** In keys of these types, an object id or an offset has a spelling of its own. */
const SPECIAL_KEY_TYPES: readonly number[] = [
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

/** Reads a field in pieces of up to 32 bits, the lowest first. */
function piecesOf({ start, byteLength }: Blank["field"], within = 0): Code[] {
  const first = within + start;
  if (byteLength === 1) return [code`view.getUint8(at + ${first})`];
  if (byteLength === 2) return [code`view.getUint16(at + ${first}, true)`];
  const piece = (_: unknown, index: number): Code =>
    code`view.getInt32(at + ${first + 4 * index}, true)`;
  return Array.from({ length: byteLength / 4 }, piece);
}

export function decimal(field: U64 | SmallInteger): Blank {
  const [low, high] = piecesOf(field);
  return { field, code: () => decimalCode(high ?? 0, low!) };
}

export function blank(field: Field, put: Put): Blank {
  return { field, code: () => code`next = ${put}(next, view, at);` };
}

/**
 * For a kind of field that mostly has the value that it had the last time: its text is then copied.
 * `put` gets the place of the field itself.
 */
export function repetitive(put: Put): (field: Field) => Blank {
  const lastPieces = new Int32Array(4);
  const lastText = new Float64Array(LONGEST_BLANK / WORD_SIZE);
  const last = { length: -1 };

  function putAnew(next: number, view: DataView, at: number): number {
    const end = put(next, view, at);
    last.length = end - next;
    for (let word = 0; word * 8 < last.length; word++) {
      lastText[word] = text.getFloat64(next + word * 8, true);
    }
    return end;
  }

  return (field) => ({
    field,
    code() {
      const pieces = piecesOf(field);
      return code`
        const { length } = ${last};
        if (length > 0 ${pieces.map((piece, index) => code`&& ${piece} === ${lastPieces}[${index}]`)}) {
          for (let word = 0; word * 8 < length; word++) {
            text.setFloat64(next + word * 8, ${lastText}[word], true);
          }
          next += length;
        } else {
          ${pieces.map((piece, index) => code`${lastPieces}[${index}] = ${piece};`)}
          next = ${putAnew}(next, view, at + ${field.start});
        }`;
    },
  });
}

/** A field in words. Each value is worded once. */
export function worded(field: U64 | SmallInteger, word: (value: bigint) => string): Blank {
  const known = new Map<number, Literal>();
  const put: Put = (next, view, at) => {
    const value = field.get(view, at - field.start);
    let literal = known.get(value);
    if (!literal) {
      literal = new Literal(word(BigInt(field.read(view, at - field.start))));
      if (Number.isSafeInteger(value) && known.size < MOST_WORDINGS) known.set(value, literal);
    }
    return literal.put(next);
  };
  return repetitive(put)(field);
}

export function hex(field: U64): Blank {
  const [low, high] = piecesOf(field);
  return { field, code: () => code`next = ${putHex64}(next, ${high!}, ${low!});` };
}

export function octal(field: SmallInteger): Blank {
  return worded(field, (value) => value.toString(8));
}

export function signedDecimal(field: U64): Blank {
  return worded(field, (value) => String(BigInt.asIntN(64, value)));
}

export function objectId(field: U64): Blank {
  return { field, code: () => objectIdCode(piecesOf(field)) };
}

function objectIdCode([low, high]: Code[]): Code {
  return code`{
    const high = ${high!}, low = ${low!};
    const mayBeNamed = low <= ${HIGHEST_NAMED_ID} && low !== 0 && high === low >> 31;
    if (mayBeNamed) next = ${putSmallId}(next, low);
    else next = ${putDecimal64}(next, high, low);
  }`;
}

function putSmallId(next: number, id: number): number {
  return putAscii(next, OBJECT_NAMES.get(id) ?? String(unsigned(id)));
}

export function uuidBlank(field: Bytes): Blank {
  return repetitive(putUuid)(field);
}

function putUuid(next: number, view: DataView, at: number): number {
  let group = at;
  for (const size of UUID_GROUP_SIZES) {
    if (group > at) text.setUint8(next++, DASH);
    next = putHexBytes(next, view, group, (group += size));
  }
  return next;
}

/** Texts such as " INODE_ITEM " by type, in three words each. A special type has a length of 0. */
const keyTypeTexts = once(() => {
  const lengths = new Uint8Array(256);
  const words = new Float64Array(3 * 256);
  for (const type of [UNTYPED, ...Object.values(KeyType)]) {
    if (SPECIAL_KEY_TYPES.includes(type)) continue;
    const literal = new Literal(` ${formatKeyType(type)} `);
    lengths[type] = literal.length;
    words.set(literal.words, 3 * type);
  }
  return { lengths, words };
});

/** The text of `formatKey`, without decoding the common keys. */
export function keyBlank(field: Field): Blank {
  return { field, code: () => keyCode(field.start) };
}

function keyCode(start: number): Code {
  const { lengths, words } = keyTypeTexts();
  const id = piecesOf(diskKey.objectid, start);
  const [offsetLow, offsetHigh] = piecesOf(diskKey.offset, start);
  return code`
    const type = ${piecesOf(diskKey.type, start)}, length = ${lengths}[type];
    const offsetHigh = ${offsetHigh!}, offsetLow = ${offsetLow!};
    if (length === 0 || offsetHigh === -1 || (type === ${UNTYPED} && ${id[1]!} !== 0)) {
      next = ${putRareKey}(next, view, at + ${start});
    } else {
      text.setUint8(next++, ${OPEN});
      ${objectIdCode(id)}
      text.setFloat64(next, ${words}[3 * type], true);
      text.setFloat64(next + 8, ${words}[3 * type + 1], true);
      if (length > 16) text.setFloat64(next + 16, ${words}[3 * type + 2], true);
      next += length;
      ${decimalCode(code`offsetHigh`, code`offsetLow`)}
      text.setUint8(next++, ${CLOSE});
    }`;
}

function putRareKey(next: number, view: DataView, at: number): number {
  return putAscii(next, formatKey(readKey(view, at)));
}
