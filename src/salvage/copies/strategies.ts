import { unflipBit } from "./flipped-bit.ts";
import { mixedCopies } from "./mixed-copies.ts";
import type { StrategyMaker } from "../strategy.ts";

/**
 * The strategies that put a block right from its own remains, the surest first. They need no scan,
 * and come before all that do.
 */
export const copyStrategies: readonly StrategyMaker[] = [mixedCopies, unflipBit];
