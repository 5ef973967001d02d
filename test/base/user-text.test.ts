import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { asUtf8, readUserText, splitLines } from "../../src/base/user-text.ts";
import { scratchFolder } from "../support/scratch.ts";

const text = "docs/résumé.txt\r\nphotos/日本\r\n";
const utf16 = (value) => Buffer.from(value, "utf16le");

test.each([
  ["UTF-8", Buffer.from(text)],
  ["UTF-8 with a mark", Buffer.from(`\ufeff${text}`)],
  ["UTF-16LE with a mark", utf16(`\ufeff${text}`)],
  ["UTF-16BE with a mark", utf16(`\ufeff${text}`).swap16()],
  ["UTF-16LE without a mark", utf16(text)],
  ["UTF-16BE without a mark", utf16(text).swap16()],
])("%s comes out as plain UTF-8", (_, bytes) => {
  expect(asUtf8(bytes).toString()).toBe(text);
});

test("bytes of no encoding, and names between NULs, stay as they are", () => {
  for (const bytes of [Buffer.from("caf\xe9\n", "latin1"), Buffer.from("one\0two\0")]) {
    expect(asUtf8(bytes)).toEqual(bytes);
  }
});

test("lines end in any of the three ways, and blank ones keep their place", () => {
  expect(splitLines("a\r\n\nb\rc\r\r\nd\n\x1a")).toEqual(["a", "", "b", "c", "d"]);
});

test("a file that cannot be used is refused in a sentence", () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, "wide"), Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]));
  expect(() => readUserText(join(folder, "wide"))).toThrow("UTF-32");
  expect(() => readUserText(join(folder, "absent"))).toThrow("there is no such file");
  expect(() => readUserText(folder)).toThrow("it is a folder");
});
