/** Writes the pages that are made from the source: `npm run docs`. */
import { writeFileSync } from "node:fs";
import { COMMAND_PAGE, commandPage, MAN_PAGE, manPage } from "./command-pages.ts";
import { JSON_PAGE, jsonPage } from "./json-page.ts";
import { PROBLEM_PAGE, problemPage } from "./problem-page.ts";

writeFileSync(PROBLEM_PAGE, await problemPage());
writeFileSync(COMMAND_PAGE, await commandPage());
writeFileSync(MAN_PAGE, manPage());
writeFileSync(JSON_PAGE, await jsonPage());
