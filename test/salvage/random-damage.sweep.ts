import { expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { StartError } from "../../src/base/start-error.ts";
import { wreckOf } from "../support/wreck.ts";
import { harmAtRandom } from "./random-damage.ts";

/**
 * SALVAGE_KINDS sets how many kinds of damage may meet, and SALVAGE_IMAGES names folders that each
 * hold the images of a healthy filesystem.
 */
const MOST_KINDS = Number(process.env.SALVAGE_KINDS ?? 3);
const SAMPLES = [
  "basic",
  "legacy",
  "mixed",
  "node64k",
  "sprout",
  "raid0",
  "raid1",
  "raid10",
  "raid5",
  "raid6",
];

export function testRandomDamage(seeds) {
  test.each(process.env.SALVAGE_IMAGES?.split(",") ?? SAMPLES)(
    "after random damage to %s, what survives comes back and nothing wrong passes for intact",
    { timeout: 60_000 + (seeds.length - 1) * 5000 },
    async (name) => {
      const failures = [];
      for (const seed of seeds) {
        const wreck = await wreckOf(name);
        const story = harmAtRandom(wreck, new Random(`${name} ${seed}`), MOST_KINDS);
        const faults = await faultsOf(wreck);
        if (faults.length > 0) {
          failures.push(`seed ${seed}: ${story.join("; ")} => ${faults.join("; ")}`);
        }
      }
      expect(failures).toEqual([]);
    },
  );
}

async function faultsOf(wreck) {
  try {
    const { silent, missing } = await wreck.outcome();
    return Object.entries({ silent, missing })
      .filter(([, paths]) => paths.length > 0)
      .map(([fault, paths]) => `${paths.length} ${fault}, such as ${paths[0]}`);
  } catch (error) {
    const anySurvives = [...wreck.files.values()].some((file) => wreck.survives(file));
    return error instanceof StartError && !anySurvives ? [] : [String(error)];
  }
}
