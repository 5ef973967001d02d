import fc from "fast-check";
import { expect, test } from "vitest";
import { viewOf } from "../../src/base/bytes.ts";
import {
  ALL_KEYS,
  compareKeys,
  compareKeysAt,
  diskKey,
  key,
  keyAfter,
  keyBefore,
} from "../../src/ondisk/key.ts";

const edge = fc.constantFrom(0n, 1n, 2n ** 31n, 2n ** 32n, 2n ** 53n, 2n ** 53n + 1n, -2n, -1n);
const anyKey = fc.tuple(edge, fc.constantFrom(0, 1, 128, 255), edge).map((parts) => key(...parts));
const rank = ({ objectid, type, offset }) => (objectid << 72n) | (BigInt(type) << 64n) | offset;

test("keys are ordered as 136-bit numbers, decoded or in place", () => {
  const holds = fc.property(anyKey, anyKey, (a, b) => {
    const expected = Math.sign(Number(rank(a) - rank(b)));
    const [first, second] = [a, b].map((each) => viewOf(diskKey.encode(each)));
    expect(Math.sign(compareKeys(a, b))).toBe(expected);
    expect(Math.sign(compareKeysAt(first, 0, second, 0))).toBe(expected);
  });
  fc.assert(holds, { seed: 1, numRuns: 2000 });
});

test("a key's neighbours are one away, but for the first key and the last", () => {
  const holds = fc.property(anyKey, (each) => {
    const own = rank(each);
    expect(rank(keyAfter(each))).toBe(own === rank(ALL_KEYS.last) ? own : own + 1n);
    expect(rank(keyBefore(each))).toBe(own === 0n ? own : own - 1n);
  });
  fc.assert(holds, { seed: 1, numRuns: 500, examples: [[ALL_KEYS.first], [ALL_KEYS.last]] });
});
