/** The start of each seeded sweep. The *.long.test.ts file beside the sweep goes on from there. */
import { testRandomValues } from "./files/random-values.sweep.ts";
import { testMutatedImages } from "./fuzz/images.sweep.ts";
import { testRandomFaults } from "./repair/fixes/random-faults.sweep.ts";
import { testRandomFlips } from "./salvage/corrections/random-flips.sweep.ts";
import { testRandomDamage } from "./salvage/random-damage.sweep.ts";

testMutatedImages([1]);
testRandomDamage([1]);
testRandomFlips(0, 5);
testRandomFaults([1]);
testRandomValues([1]);
