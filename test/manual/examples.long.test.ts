import { testExamples } from "./run-examples.ts";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { JSON_PAGE, jsonPage } from "../../scripts/json-page.ts";
import { PROJECT } from "./pages.ts";
import { SLOW_PAGES } from "./scenes.ts";

testExamples(SLOW_PAGES);

test("docs/json.md has the fields of real output; `npm run docs` rewrites it", async () => {
  expect(readFileSync(JSON_PAGE, "utf8")).toBe(await jsonPage());
});

test("the demo names an accident, restores the files and undoes a repair", () => {
  const words = ["--import", "tsx", "scripts/demo.ts"];
  const output = execFileSync(process.execPath, words, { cwd: PROJECT, stdio: "pipe" }).toString();
  expect(output).toMatch(/start-overwritten[^]*lake\.png[^]*No damage found[^]*same SHA-256/);
});
