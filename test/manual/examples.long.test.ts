import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { COMMAND_PAGE, commandPage, MAN_PAGE, manPage } from "../../scripts/command-pages.ts";
import { JSON_PAGE, jsonPage } from "../../scripts/json-page.ts";
import { PROJECT } from "./pages.ts";
import { testExamples } from "./run-examples.ts";
import { SLOW_PAGES } from "./scenes.ts";

testExamples(SLOW_PAGES);

test("docs/commands.md and the man page are up to date; `npm run docs` rewrites them", async () => {
  expect(readFileSync(COMMAND_PAGE, "utf8")).toBe(await commandPage());
  expect(readFileSync(MAN_PAGE, "utf8")).toBe(manPage());
});

test("docs/json.md has the fields of real output; `npm run docs` rewrites it", async () => {
  expect(readFileSync(JSON_PAGE, "utf8")).toBe(await jsonPage());
});

test("the demo names an accident, restores the files and undoes a repair", () => {
  const words = ["--import", "tsx", "scripts/demo.ts"];
  const output = execFileSync(process.execPath, words, { cwd: PROJECT, stdio: "pipe" }).toString();
  expect(output).toMatch(/start-overwritten[^]*lake\.png[^]*No damage found[^]*same SHA-256/);
});
