import { testRandomFlips } from "./random-flips.sweep.ts";

// MEND_RUNS=20000 runs it for longer.
testRandomFlips(5, Number(process.env.MEND_RUNS ?? 150));
