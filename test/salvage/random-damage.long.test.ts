import { seedsFrom } from "../support/seeds.ts";
import { testRandomDamage } from "./random-damage.sweep.ts";

// SALVAGE_SEEDS=1-1000 runs it for longer.
testRandomDamage(seedsFrom("SALVAGE_SEEDS", "2-5"));
