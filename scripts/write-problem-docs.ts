import { writeFileSync } from "node:fs";
import { PROBLEM_PAGE, problemPage } from "./problem-page.ts";

writeFileSync(PROBLEM_PAGE, await problemPage());
