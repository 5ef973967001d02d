import { expect, test } from "vitest";
import { Verdict } from "../../src/files/verdict.ts";

test("a file that rests on several generations is told of once, by the oldest", () => {
  const verdict = new Verdict();
  for (const asOf of [7, 5, 9]) {
    verdict.addDoubt({ kind: "older-generation", reason: `${asOf}`, asOf });
  }
  expect(verdict.caveats.map(({ message }) => message)).toEqual(["5"]);
});
