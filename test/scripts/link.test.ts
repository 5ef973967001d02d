import { createRequire } from "node:module";
import { runInThisContext } from "node:vm";
import { expect, test } from "vitest";
import { linked, withConstants } from "../../scripts/link.js";

test("a top-level var becomes a const unless anything assigns to it", () => {
  const assignments = "a = 1; b++; c ??= 1; [d] = [1]; ({ x: e } = {}); for (f of []); g.x = 1;";
  const names = [..."abcdefg"];
  const code = `${names.map((name) => `var ${name} = 0;`).join("")}var h;() => { var i = 0; ${assignments} }`;
  expect(withConstants(code)).toBe(code.replace("var g", "const g"));
});

test("linked modules run once, when they are first imported", async () => {
  const modules = new Map([
    ["./log.js", "var lines = []; export { lines as log };"],
    [
      "./late.js",
      'import { log } from "./log.js"; var n = log.push("late"); export { n as default };',
    ],
    [
      "./main.js",
      `import path, { sep as slash } from "node:path"; import { log } from "./log.js";
      var late = () => import("./late.js"), same = path.sep === slash; export { late, log, same };`,
    ],
  ]);
  const main = runInThisContext(linked(modules, "./main.js"))(createRequire(import.meta.url));
  expect([main.same, main.log]).toEqual([true, []]);
  expect([await main.late(), await main.late()]).toEqual([{ default: 1 }, { default: 1 }]);
  expect(main.log).toEqual(["late"]);
});
