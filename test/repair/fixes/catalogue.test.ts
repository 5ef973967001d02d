import { expect, test } from "vitest";
import { catalogue } from "../../../src/checker/catalogue.ts";
import { fewCases, isRepairable, testRepairOf } from "./catalogue.sweep.ts";

fewCases.forEach(testRepairOf);

test("every other problem says what to do instead", () => {
  for (const [id, { remedy }] of Object.entries(catalogue)) {
    if (!isRepairable(id) && remedy !== "zero-log") expect(remedy.instead, id).toMatch(/^\S.*\.$/);
  }
});
