/** Whether the members of an array bear each other out, judged at a few places. */
import { isZeros, sameBytes } from "../../base/bytes.ts";
import { KIB, MIB, roundDown } from "../../base/numbers.ts";
import { isSound, readWay, type Arrangement, type Term, type Way } from "./ways.ts";

/** The headers of whatever an array holds lie here, and no checksum picks among their copies. */
const HEADERS_SIZE = 2 * MIB;
const PIECE_SIZE = 64 * KIB;
const FURTHER_PIECES = 16;
const SPACING = 1.5;
const UNIT = 4 * KIB;
const MOST_MIRRORS = 4;

/** Whether any two ways give different bytes. */
export function membersDiffer(arrangement: Arrangement): boolean {
  for (const { ways, length } of probes(arrangement)) {
    const stored = ways.filter(({ isRebuild }) => !isRebuild).slice(0, MOST_MIRRORS);
    const compared = [...stored, ...ways.filter(({ isRebuild }) => isRebuild).slice(0, 1)];
    if (compared.length < 2) continue;
    const [first, ...others] = compared.flatMap((way) => bytesBy(way, length) ?? []);
    if (others.some((other) => !sameBytes(other, first!))) return true;
  }
  return false;
}

/**
 * Whether what the column of this name holds is, for the most part, what the others say it should.
 * Zeros are no evidence, since any blank disk has them.
 */
export function isBorneOut(arrangement: Arrangement, name: string): boolean {
  const isOwn = ({ column }: Term): boolean => column.name === name;
  let balance = 0;
  for (const { ways, length } of probes(arrangement)) {
    const using = ways.find(({ terms }) => terms.some(isOwn));
    const without = ways.find(({ terms }) => !terms.some(isOwn));
    if (!using || !without) continue;
    const alone = { terms: using.terms.filter(isOwn) };
    const [own, result, expected] = [alone, using, without].map((way) => bytesBy(way, length));
    for (let at = 0; own && result && expected && at < length; at += UNIT) {
      const unitOf = (bytes: Buffer): Buffer => bytes.subarray(at, at + UNIT);
      if (!isZeros(unitOf(own))) balance += sameBytes(unitOf(result), unitOf(expected)) ? 1 : -1;
    }
  }
  return balance > 0;
}

/** Near the start, so that a disk need not seek far. */
function* probes(arrangement: Arrangement): Generator<{ ways: Way[]; length: number }> {
  const further = Array.from({ length: FURTHER_PIECES }, (_, index) => {
    const start = roundDown(HEADERS_SIZE * SPACING ** (index + 1), PIECE_SIZE);
    return [start, start + PIECE_SIZE] as const;
  });
  for (const [start, end] of [[0, HEADERS_SIZE] as const, ...further]) {
    const limit = Math.min(end, arrangement.size);
    for (let offset = start; offset < limit;) {
      const length = Math.min(limit - offset, arrangement.lengthAt(offset), 4 * PIECE_SIZE);
      const isUsable = ({ terms }: Way): boolean => terms.every((term) => isSound(term, length));
      const ways = [];
      for (const way of arrangement.waysTo(offset)) {
        if (isUsable(way) && ways.push(way) > MOST_MIRRORS) break;
      }
      yield { ways, length };
      offset += length;
    }
  }
}

function bytesBy(way: Way, length: number): Buffer | undefined {
  const bytes = Buffer.allocUnsafeSlow(length);
  return readWay(bytes, way, 0) ? undefined : bytes;
}
