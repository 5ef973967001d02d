import { seedsFrom } from "../../support/seeds.ts";
import { testRandomFaults } from "./random-faults.sweep.ts";

// FAULT_SEEDS=1-500 FAULTS=2 runs it for longer, with more faults at a time.
testRandomFaults(seedsFrom("FAULT_SEEDS", "2-24"));
