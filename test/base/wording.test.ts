import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { counted, displayName, formatSize, pathFields, shellWord } from "../../src/base/wording.ts";

test("counts and sizes", () => {
  expect([counted(1, "file"), counted(1234567, "file")]).toEqual(["1 file", "1,234,567 files"]);
  expect([0, 1023, 1536, 2 ** 64].map(formatSize)).toEqual([
    "0 B",
    "1023 B",
    "1.5 KiB",
    "16.0 EiB",
  ]);
});

test("a name cannot steer the terminal, or pass for another", () => {
  expect(displayName("é\x1b[2J\n\u202e")).toBe(String.raw`é\x1b[2J\n\xe2\x80\xae`);
  expect(displayName(Buffer.from([0xc3, 0xa9, 0xe8, 0x41]))).toBe(String.raw`é\xe8A`);
  expect(displayName(String.raw`\xe8`)).toBe(String.raw`\\xe8`);
});

test("only a path that is not UTF-8 comes with its bytes", () => {
  expect(pathFields(Buffer.from("é"))).toEqual({ path: "é" });
  expect(pathFields(Buffer.of(0xe8)).pathBytes).toBe("6A==");
});

test.each(["plain.img", "two words", "it's", "$HOME", "a\nb'c", "back\\slash", "\x1bf", ""])(
  "the shell reads %j back",
  (word) => {
    expect(execFileSync("bash", ["-c", `printf %s ${shellWord(word)}`]).toString()).toBe(word);
  },
);
