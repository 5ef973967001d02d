import { seedsFrom } from "../support/seeds.ts";
import { testRandomValues } from "./random-values.sweep.ts";

// VALUE_SEEDS=1-500 runs it for longer.
testRandomValues(seedsFrom("VALUE_SEEDS", "2-12"));
