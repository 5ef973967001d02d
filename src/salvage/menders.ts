import { flippedBit } from "./copies/flipped-bit.ts";
import { mixedCopies } from "./copies/mixed-copies.ts";
import type { StrategyMaker } from "./strategy.ts";

/**
 * The strategies that put a block right from its own remains, the surest first. They need no scan,
 * and come before all that do.
 */
export const menders: readonly StrategyMaker[] = [mixedCopies, flippedBit];
