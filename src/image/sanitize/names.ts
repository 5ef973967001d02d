/**
 * Replaces names by others of the same length and CRC-32C. A CRC is linear, so every hash of the
 * name stays as it was, whatever its seed: keys keep their order, and a wrong hash stays wrong.
 */
import { createHmac, randomBytes } from "node:crypto";
import { bytesOf, type ByteString } from "../../base/byte-string.ts";
import { sameBytes, viewOf } from "../../base/bytes.ts";
import { LruCache } from "../../base/lru-cache.ts";
import { rawCrc32c } from "../../ondisk/crc32c.ts";

/** The last four bytes are solved for. So no other name that short has the same hash. */
export const SOLVED_BYTES = 4;
/** The bytes before those, which are counted through until the solved ones are fit for a name. */
const COUNTED_BYTES = 3;
const CACHED_NAMES = 1 << 15;
const SLASH = 0x2f;
/** Capitals, since small letters now and then spell a real name by chance, which looks like a leak. */
const LETTERS = Buffer.from("ABCDEFGHIJKLMNOPQRSTUVWXYZ");
const XATTR_NAMESPACE = /^(user|trusted|security|system|btrfs)\.(?=.{8})/s;

export class Alphabet {
  readonly members: number[];
  readonly holds = new Uint8Array(256);

  constructor(first: number, last: number) {
    this.holds.fill(1, first, last + 1)[SLASH] = 0;
    this.members = [...this.holds.keys()].filter((byte) => this.holds[byte]);
  }

  /** Writes the lowest digits of a number from `start` up to `end`. */
  spell(number: number, target: Uint8Array, start: number, end: number): void {
    const { members } = this;
    for (let at = start, rest = number; at < end; at++, rest = (rest / members.length) | 0) {
      target[at] = members[rest % members.length]!;
    }
  }
}

/** A name of five bytes or fewer may have no printable replacement. */
export const ALPHABETS = [new Alphabet(0x21, 0x7e), new Alphabet(0x01, 0xff)] as const;

export function isPrivate(name: ByteString): boolean {
  return !/^\.{0,2}$/.test(name);
}

/** A byte that no name may hold is a fault, which has to show. */
export function faultIn(name: ByteString): string | undefined {
  return /[/\0]/.exec(name)?.[0];
}

export class NameReplacer {
  /** Known to nobody, so that a replacement says no more of its name than the hash does. */
  private readonly secret = randomBytes(32);
  private readonly cache = new LruCache<ByteString, Uint8Array>(CACHED_NAMES);

  /** The same name always gets the same replacement. Undefined if there is none. */
  of(name: ByteString): Uint8Array | undefined {
    let replacement = this.cache.get(name);
    if (!replacement && (replacement = this.find(name))) this.cache.set(name, replacement);
    return replacement;
  }

  private find(name: ByteString): Uint8Array | undefined {
    const lead = faultIn(name) ?? XATTR_NAMESPACE.exec(name)?.[0] ?? "";
    const counted = Math.min(name.length - SOLVED_BYTES - lead.length, COUNTED_BYTES);
    if (counted < 0) return undefined;
    const original = bytesOf(name);
    const noise = createHmac("sha256", this.secret).update(original).digest();
    const candidate = Buffer.alloc(name.length, lead, "latin1");
    for (let at = lead.length; at < name.length; at++) {
      candidate[at] = LETTERS[noise[at % noise.length]! % LETTERS.length]!;
    }
    const start = noise.readUIntLE(0, COUNTED_BYTES);
    const isSolved = ALPHABETS.some((each) => solve(candidate, original, counted, each, start));
    return isSolved ? candidate : undefined;
  }
}

/** Changes the end of `candidate` until it is another name with the CRC of `original`. */
function solve(
  candidate: Uint8Array,
  original: Uint8Array,
  counted: number,
  alphabet: Alphabet,
  start: number,
): boolean {
  const { members, holds } = alphabet;
  const view = viewOf(candidate);
  const solvedAt = candidate.length - SOLVED_BYTES;
  const countedAt = solvedAt - counted;
  // The last four bytes are xored into the CRC of those before. Equal results make equal CRCs.
  const originalView = viewOf(original);
  const goal = rawCrc32c(0, originalView, 0, solvedAt) ^ originalView.getInt32(solvedAt, true);
  const headCrc = rawCrc32c(0, view, 0, countedAt);
  const end = start + members.length ** counted;
  for (let number = start; number < end; number++) {
    alphabet.spell(number, candidate, countedAt, solvedAt);
    view.setInt32(solvedAt, goal ^ rawCrc32c(headCrc, view, countedAt, solvedAt), true);
    let at = solvedAt;
    while (at < candidate.length && holds[candidate[at]!]) at++;
    if (at === candidate.length && !sameBytes(candidate, original)) return true;
  }
  return false;
}
