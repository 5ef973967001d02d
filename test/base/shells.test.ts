import { expect, test } from "vitest";
import { cmdWord, powerShellWord, shellOf } from "../../src/base/shells.ts";

test("the shell shows in the environment", () => {
  expect(shellOf("darwin", { PROMPT: "%" })).toBe("posix");
  expect(shellOf("win32", { MSYSTEM: "MINGW64" })).toBe("posix");
  expect(shellOf("win32", { PROMPT: "$P$G" })).toBe("cmd");
  expect(shellOf("win32", {})).toBe("powershell");
});

test.for([
  ["\\\\.\\PhysicalDrive1", "\\\\.\\PhysicalDrive1", "\\\\.\\PhysicalDrive1"],
  ["D:\\Tom's & co.img", `"D:\\Tom's & co.img"`, `"D:\\Tom's & co.img"`],
  ["a,b", '"a,b"', '"a,b"'],
  ["", '""', "''"],
  ["%PATH% $x", '""^%"PATH"^%" $x"', "'%PATH% $x'"],
  ["it's `$(x)\u2019", '"it\'s `"^$"(x)\u2019"', "'it''s `$(x)\u2019\u2019'"],
  ["D:\\my files\\", '"D:\\my files\\\\"', "'D:\\my files\\.'"],
  ['a"&b', '"a""&b"', `'a"&b'`],
])("%j for cmd and for PowerShell", ([word, cmd, powerShell]) => {
  expect([cmdWord(word), powerShellWord(word)]).toEqual([cmd, powerShell]);
});

test("PowerShell gets a control character by its number", () => {
  expect(powerShellWord("a\nb")).toBe("('a'+[char]10+'b')");
});
