import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { PROBLEM_PAGE, problemPage } from "../../scripts/problem-page.ts";

test("docs/problems.md is up to date; `npm run docs` rewrites it", async () => {
  expect(readFileSync(PROBLEM_PAGE, "utf8")).toBe(await problemPage());
});
