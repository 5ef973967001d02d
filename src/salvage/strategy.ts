import type { Task } from "../base/task.ts";
import { describeTree } from "../print-tree/tree-names.ts";
import type { BlockPointer } from "../volume/block-pointer.ts";
import type { BlockFallback } from "../volume/block-store.ts";
import type { CopyFailure } from "../volume/block-verifier.ts";
import { describeCopies } from "../volume/copy-failures.ts";
import type { Volume } from "../volume/volume.ts";

/** Takes a sentence for the user about a rung that was needed. */
export type Notify = (notice: string) => void;

/** One way to get a stand-in for a block of which no copy is good. */
export interface Strategy {
  /** What it did, as a lower-case clause: "one flipped bit was put right". */
  readonly outcome: string;
  readonly propose: BlockFallback;
}

/** Makes a strategy for one filesystem. It must read nothing until a block needs it. */
export type StrategyMaker = (volume: Volume, task: Task) => Strategy;

/** Tries each strategy in turn. The user hears of the first block that each one replaces. */
export function chain(
  volume: Volume,
  strategies: readonly Strategy[],
  notify: Notify,
): BlockFallback {
  const announced = new Set<Strategy>();
  return (pointer, copies) => {
    for (const strategy of strategies) {
      const standIn = strategy.propose(pointer, copies);
      if (!standIn) continue;
      if (!announced.has(strategy)) {
        notify(`${describeLoss(volume, pointer, copies)}, so ${strategy.outcome}`);
      }
      announced.add(strategy);
      return standIn;
    }
    return undefined;
  };
}

function describeLoss(
  { chunks }: Volume,
  { address, level, tree }: BlockPointer,
  copies: readonly CopyFailure[],
): string {
  const block = `${level === 0 ? "leaf" : "node"} ${address} of ${describeTree(tree)}`;
  return `${block} is bad (${describeCopies(address, copies, chunks)})`;
}
