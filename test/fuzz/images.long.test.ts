import { seedsFrom } from "../support/seeds.ts";
import { testMutatedImages } from "./images.sweep.ts";

/** Each of these once found a fault. */
const PAST_FINDS = [106, 292, 1266];

// FUZZ_SEEDS=1-5000 runs it for longer.
testMutatedImages([
  ...seedsFrom("FUZZ_SEEDS", "2-16"),
  ...(process.env.FUZZ_SEEDS ? [] : PAST_FINDS),
]);
