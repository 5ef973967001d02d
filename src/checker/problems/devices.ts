import type { ProblemFamily } from "../problem-kind.ts";

/** Problems of whole devices and their superblocks. */
export const deviceProblems = {} satisfies ProblemFamily;
