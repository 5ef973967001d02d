/** Holds the catalogue to its word: a problem whose remedy is a repair is gone after one. */
import { expect, test } from "vitest";
import { catalogue } from "../../../src/checker/catalogue.ts";
import { Refusal } from "../../../src/repair/refusal.ts";
import { damageCases } from "../../checker/damage-cases.ts";
import { crossCases } from "../../fsck/cross-cases.ts";
import { repair } from "../../support/repair.ts";
import { sample } from "../../support/sample.ts";

export const isRepairable = (id) => ["repair", "repair-data"].includes(catalogue[id].remedy);
/** A damaged log is for zero-log, and a vendor's bit in the superblock forbids all writing. */
const isRefused = (story) => /log root|compat bit/.test(story);
const cases = [...damageCases, ...crossCases].filter(([id]) => isRepairable(id));

/** Spread over the families of problems. */
export const fewCases = cases.filter((_, index) => index % 12 === 0);
export const otherCases = cases.filter((each) => !fewCases.includes(each));

export function testRepairOf([id, story, damage, name = "basic"]) {
  test(`${id}: ${story}`, async () => {
    const image = await sample(name);
    await damage(image);
    const plan = repair(image.paths, { verifyData: catalogue[id].remedy === "repair-data" });
    if (isRefused(story)) await expect(plan).rejects.toBeInstanceOf(Refusal);
    else expect((await plan).fixed.length).toBeGreaterThan(0);
  });
}
