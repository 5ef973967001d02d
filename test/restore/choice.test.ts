import { expect, test } from "vitest";
import { asUtf8 } from "../../src/base/user-text.ts";
import { pathsIn } from "../../src/restore/choice/path-list.ts";
import { globPattern, pathPattern } from "../../src/restore/choice/patterns.ts";
import { restored } from "../support/restoring.ts";
import { sample } from "../support/sample.ts";

test.each([
  ["*.tmp", ["/a.tmp", "/x/y/.tmp", "/folder.tmp/"], ["/a.tmp2", "/aXtmp"]],
  ["/cache", ["/cache", "/cache/"], ["/home/cache"]],
  ["cache/", ["/home/cache/"], ["/home/cache", "/mycache/"]],
  ["home/*", ["/home/a", "/x/home/a/"], ["/home/", "/home/a/b"]],
  ["a/**/z", ["/a/z", "/a/b/c/z"], ["/a/bz"]],
  ["[!a-c]?[[:digit:]]", ["/dé1"], ["/ax1", "/d/1"]],
  ["\\*(1)+[]x]", ["/*(1)+]"], ["/a(1)+]"]],
  ["[", ["/["], ["/a"]],
])("the glob %s", (glob, hits, misses) => {
  expect([...hits, ...misses].filter((path) => globPattern(glob).test(path))).toEqual(hits);
});

test.each([
  ["^/(|home(|/ann(|/.*)))$", ["/home", "/home/ann/a/b"], ["/home/bob", "/x/home"]],
  [".*\\.jpg$", ["/a/b.jpg", "/new\nline.jpg"], ["/a.jpg.txt"]],
  ["/docs/[[:alpha:]]+|/x", ["/docs/abc", "/x"], ["/my/docs/abc", "/docs/a1", "/ax"]],
  ["data", ["/data", "/data/a/b", "/metadata/c"], ["/home/data", "/docs"]],
  ["/(?:a|b)/\\d+", ["/a/12"], ["/a/d"]],
])("the expression %s", (regex, hits, misses) => {
  const { selects } = pathPattern(regex);
  expect([...hits, ...misses].filter((path) => selects(path.slice(1)))).toEqual(hits);
});

test("a bad pattern is refused in a sentence", () => {
  expect(() => pathPattern("a)(b")).toThrow(`"a)(b" is not a valid regular expression`);
  expect(() => globPattern("[z-a]")).toThrow("not a valid glob");
});

test("a list may come from Windows or from find -print0", () => {
  const saved = Buffer.from("\ufeffdocs/a.txt\r\n\r\n  \r\nodd/café\r\n", "utf16le");
  expect(pathsIn(asUtf8(saved))).toEqual(["docs/a.txt", "odd/caf\xc3\xa9"]);
  expect(pathsIn(Buffer.from("odd/new\nline\0docs\0"))).toEqual(["odd/new\nline", "docs"]);
});

test("only what is chosen comes back, with the folders on its way", async () => {
  const { pristine } = await sample("basic");
  const chosen = async (wishes) =>
    (await restored(pristine, { snapshots: false, ...wishes })).paths;
  expect(
    await chosen({ paths: ["/zlib/", "./docs//a.txt"], excludes: [globPattern("inl*")] }),
  ).toEqual(["docs/a.txt", "docs", "zlib/book.txt", "zlib", "."]);
  expect(await chosen({ pattern: pathPattern("^Z.*/BOOK.TXT", true) })).toEqual([
    "zlib/book.txt",
    "zlib",
    "zstd/book.txt",
    "zstd",
    ".",
  ]);
  expect(await chosen({ paths: ["snapshots"] })).toEqual(["snapshots", "."]);
  expect(await chosen({ paths: ["snapshots/writable/new.txt"] })).toContain(
    "snapshots/writable/new.txt",
  );
});

test("a path is respelled only if it matches nothing as it stands", async () => {
  const paths = [' "docs\\a.txt" ', "odd/back\\slash 'q'", "odd/cafe\xcc\x81"];
  const result = await restored((await sample("basic")).pristine, { paths });
  expect(result.plan.misses).toEqual([]);
  expect(result.paths).toEqual(expect.arrayContaining(["docs/a.txt", paths[1], "odd/café"]));
});

test("a path that matches nothing comes with near matches", async () => {
  const paths = ["data/foto.bin", "Docs/a.txt", "photo.bin", "nothing-like-it"];
  const { plan } = await restored((await sample("basic")).pristine, { paths });
  expect(plan.misses.map(({ near }) => near[0])).toEqual([
    "data/photo.bin",
    "docs/a.txt",
    "data/photo.bin",
    undefined,
  ]);
});
