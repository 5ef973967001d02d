import { expect, test } from "vitest";
import { Random } from "../../../images/content.ts";
import { contentsOf } from "../../support/contents.ts";
import { visibleFault } from "../../support/faults.ts";
import { proposalFor, repair } from "../../support/repair.ts";
import { sample } from "../../support/sample.ts";

const faultCount = Number(process.env.FAULTS ?? 1);
const SAMPLES = ["basic", "basic", "legacy", "mixed"];

export function testRandomFaults(seeds) {
  test.each(seeds)(
    "a random fault is repaired, and no file changes unannounced (seed %i)",
    async (seed) => {
      const random = new Random(seed);
      const name = random.pick(SAMPLES);
      const faults = [];
      while (faults.length < faultCount) faults.push(await visibleFault(name, random));
      const image = await sample(name);
      // A removal repacks its leaf, so it goes first only if nothing else is to happen there.
      for (const fault of faults.toSorted(
        (a, b) => Number(!!b.isRemoval) - Number(!!a.isRemoval),
      )) {
        fault.apply(image);
      }
      const story = `${name}: ${faults.map(({ text }) => text).join(" and ")}`;

      const plan = await repair(image.paths).catch((error) => {
        error.message = `${story}\n${error.message}`;
        throw error;
      });
      expect(await proposalFor(image.paths), story).toBeUndefined();

      const listed = new Set(
        plan.lost.flatMap(({ files }) => files.map((file) => `${file.subvolume}/${file.inode}`)),
      );
      const after = contentsOf(await image.open());
      const changed = [...contentsOf(image.pristine)].filter(
        ([id, facts]) => after.get(id) !== facts,
      );
      expect(
        changed.filter(([id]) => !listed.has(id)).map(([id]) => `${id}: ${after.get(id)}`),
        story,
      ).toEqual([]);
    },
  );
}
