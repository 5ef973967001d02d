import { StartError } from "../../base/start-error.ts";
import { parseInteger, type Flags, type OptionTable } from "./command.ts";

const MOST_WORKERS = 64n;

export const threadsOption = {
  threads: {
    type: "string",
    requiresArg: true,
    describe: "Worker threads beside the main one; 0 for none",
  },
} as const satisfies OptionTable;

/** Undefined leaves the choice to the job. */
export function workersOf({ threads }: Flags<typeof threadsOption>): number | undefined {
  if (threads === undefined) return undefined;
  const count = parseInteger(threads, "--threads");
  if (count > MOST_WORKERS) throw new StartError(`--threads takes at most ${MOST_WORKERS}`);
  return Number(count);
}
