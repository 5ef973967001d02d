/** The rules of Windows and macOS, by themselves and in a restore to a folder that has none. */
import { ask } from "../support/in-process.ts";
import { isUtf8 } from "node:buffer";
import { lstatSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { unpackSample } from "../../images/archive.ts";
import { AWKWARD_NAMES, awkwardFilesystem } from "../../scripts/platforms/awkward-names.ts";
import { bytesOf, fromText } from "../../src/base/byte-string.ts";
import * as abilities from "../../src/restore/folder/abilities.ts";
import { choiceOfName } from "../../src/restore/folder/host-folder.ts";
import { macNames, WINDOWS_NAMES } from "../../src/restore/folder/name-rules.ts";
import { Volume } from "../../src/volume/volume.ts";
import { toolTest } from "../support/oracles.ts";
import { restored } from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

const { abilitiesOf } = abilities;

/** Has every destination take names as another system would. */
function pretendNames(names) {
  vi.spyOn(abilities, "abilitiesOf").mockImplementation((top) => ({
    ...abilitiesOf(top),
    names,
    foldsNames: true,
  }));
}

const APFS = macNames({ ignoresCase: true, decomposes: false });
const HFS = macNames({ ignoresCase: true, decomposes: true });
const meet = (rules, a, b) => rules.fold(fromText(a)) === rules.fold(fromText(b));

test.for([
  ["..\\outside.txt", "..%5Coutside~7.txt"],
  ["C:", "C%3A~7"],
  ["a.txt:stream", "a.txt%3Astream~7"],
  ['<>"|?*\x01', "%3C%3E%22%7C%3F%2A%01~7"],
  ["NUL", "%4EUL~7"],
  ["aux.c", "%61ux~7.c"],
  ["con .tar.gz", "%63on .tar~7.gz"],
  ["CONIN$", "%43ONIN$~7"],
  [fromText("com²"), fromText("%63om²~7")],
  ["$Mft", "%24Mft~7"],
  ["dots..", "dots~7.%2E"],
  [".. ", ".~7.%20"],
  ["caf\xe9", "caf%E9~7"],
  ["\xed\xa0\x80\xc0\xaf", "%ED%A0%80%C0%AF~7"],
])("Windows gets %j as %j", ([name, safe]) => {
  expect(choiceOfName(name, 7, WINDOWS_NAMES)).toBe(safe);
});

test.for(["auxiliary.c", "com10", "a.nul", " lead", ".git", "100%", "naïve 😀"])(
  "Windows gets %j as it is",
  (name) => expect(choiceOfName(fromText(name), 7, WINDOWS_NAMES)).toBe(fromText(name)),
);

test("whatever the name, each choice is UTF-8, short enough and allowed", () => {
  const pieces = ["\\", ":", ".", " ", "nul", "\xff", "\xc3", "\n", fromText("語".repeat(20))];
  const names = fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 60 });
  const isSafe = (parts, attempt) => {
    const name = parts.join("").slice(0, 255);
    for (const rules of [WINDOWS_NAMES, APFS]) {
      const choice = choiceOfName(name, 257, rules, attempt);
      expect(isUtf8(bytesOf(choice)) && choice.length <= 255).toBe(true);
    }
    expect(choiceOfName(name, 257, WINDOWS_NAMES, attempt)).not.toMatch(
      /[\\:\n]|[. ]$|^nul *(\.|$)/,
    );
  };
  fc.assert(fc.property(names, fc.nat(3), isSafe), { seed: 1, numRuns: 500 });
});

test("which names meet", () => {
  const sensitive = macNames({ ignoresCase: false, decomposes: false });
  const where = (a, b) => [WINDOWS_NAMES, APFS, HFS, sensitive].map((rules) => meet(rules, a, b));
  expect(where("Ärger", "äRGER")).toEqual([true, true, true, false]);
  expect(where("\u00e9", "e\u0301")).toEqual([false, true, true, true]);
  expect(where("straße", "STRASSE")).toEqual([false, true, true, false]);
  expect(where("a\u200db", "ab")).toEqual([false, false, true, false]);
  expect(where("e", "\u00e9")).toEqual([false, false, false, false]);
  expect(HFS.listed(fromText("\u00e9"))).toBe(HFS.listed(fromText("e\u0301")));
});

toolTest(["mkfs.btrfs"]).for([
  ["Windows", WINDOWS_NAMES],
  ["a Mac", APFS],
])(
  "on %s no two files meet, each change is told, and a second run adds none",
  async ([, rules]) => {
    pretendNames(rules);
    const volume = await Volume.open(devicesAt([awkwardFilesystem(scratchFolder())]));
    const { out, report, paths } = await restored(volume);
    const listing = readdirSync(out, { recursive: true }).sort();
    expect(readdirSync(dirname(out))).toEqual(["out"]);
    expect(new Set(listing.map((path) => rules.fold(fromText(path)))).size).toBe(listing.length);
    const files = listing.filter((path) => /^names\/./.test(path));
    const origins = files.map((path) => readFileSync(join(out, path), "latin1"));
    expect(origins.toSorted()).toEqual(AWKWARD_NAMES.toSorted());
    for (const [index, path] of files.entries()) {
      const isChanged = fromText(path) !== `names/${origins[index]}`;
      expect(report[path]?.findings[0]?.cause, path).toBe(isChanged ? "renamed" : undefined);
    }
    for (const path of listing) {
      expect(Buffer.byteLength(join(out, path))).toBeLessThanOrEqual(rules.longestPath);
    }
    const deep = listing.find((path) => path.endsWith("/deep.txt"));
    expect(readFileSync(join(out, deep), "utf8")).toBe("deep");
    expect(lstatSync(join(out, "link")).isSymbolicLink()).toBe(rules.hasSymlinks);
    const linked = listing.find((path) => path.startsWith("hard"));
    expect(lstatSync(join(out, linked)).nlink).toBe(2);

    expect((await restored(volume, { out })).paths).toEqual(paths);
    expect(readdirSync(out, { recursive: true }).sort()).toEqual(listing);
  },
);

test("a folder whose files would pass the longest path goes to the top", async () => {
  pretendNames({ ...APFS, longestPath: 0 });
  const { report } = await restored(await (await sample("basic")).open());
  const moved = Object.values(report).filter(({ findings }) =>
    /too long/.test(findings[0]?.message),
  );
  expect(moved.length).toBeGreaterThan(0);
  for (const { path } of moved) expect(path).toMatch(/^[^/]+~\d+[^/]*$/);
});

test("where no report is kept, the summary says how to list the changed names", async () => {
  pretendNames(WINDOWS_NAMES);
  const folder = scratchFolder();
  const [devices, out] = [unpackSample("basic", folder), join(folder, "out")];
  const { stdout } = await ask("restore", devices, out);
  const [, count] = /(\d+) entries: under another name; a run with --report FILE/.exec(stdout);
  await ask("restore --report", `${out}.jsonl`, devices, out);
  expect(readFileSync(`${out}.jsonl`, "utf8").match(/"renamed"/g)).toHaveLength(Number(count));
});
