import fc from "fast-check";
import { expect, test } from "vitest";
import { TextDigest, textDigest } from "../../src/base/text-digest.ts";
import {
  LONGEST_PLAIN_LINE,
  putPlainLine,
} from "../../src/restore/folder/records/journal-lines.ts";

const EDGES = [0, -1, 9, 10, 1e9 - 1, 1e9, 9e15 - 1, 2 ** 53 - 1, 1 - 2 ** 53];
const integer = fc.oneof(fc.constantFrom(...EDGES), fc.integer(), fc.maxSafeInteger());

test("a plain line is what JSON makes of it", () => {
  const property = fc.property(fc.tuple(integer, integer, integer, integer), (line) => {
    const bytes = Buffer.alloc(LONGEST_PLAIN_LINE);
    const end = putPlainLine(bytes, 0, line);
    expect(bytes.toString("latin1", 0, end)).toBe(`${JSON.stringify(line)}\n`);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("a digest of numbers is that of their text, as older journals have it", () => {
  expect(textDigest("docs/a.txt")).toBe(6278506287628838);
  const value = fc.oneof(integer, fc.constantFrom(undefined, -0, 2 ** 63, Infinity));
  const property = fc.property(value, (number) => {
    expect(new TextDigest().add("a").addNumber(number).value).toBe(textDigest(`a ${number}`));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
