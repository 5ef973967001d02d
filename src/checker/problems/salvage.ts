import type { ProblemFamily } from "../problem-kind.ts";

/** Damage that keeps the filesystem from opening in the ordinary way. */
export const salvageProblems = {} satisfies ProblemFamily;
