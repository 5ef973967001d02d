/**
 * An error puts data at risk or makes the kernel refuse; a warning is wrong but harmless. Both make
 * `check` exit 1. A note does not.
 */
export type Severity = "error" | "warning" | "note";

/** What Linux does on meeting the problem. */
export type KernelReaction =
  /** It will not mount the filesystem. */
  | "refuses-mount"
  /** It treats the whole tree block as unreadable; in a tree that a mount needs, the mount fails. */
  | "rejects-block"
  /** It mounts, then returns errors, turns read-only or loses data when it gets there. */
  | "fails-later"
  | "carries-on";

/** The command that mends the problem, or why there is none and what to do instead. */
export type Remedy = "repair" | "repair-data" | "zero-log" | { readonly instead: string };

/** An entry of the catalogue. Its wording, its page in the manual and its JSON all come from here. */
export interface ProblemKind<Facts = never> {
  readonly severity: Severity;
  readonly kernel: KernelReaction;
  /** What was found and what was expected, as one lower-case clause. */
  readonly summary: (facts: Facts) => string;
  /** What it means and how it comes about, in a few plain sentences. */
  readonly explanation: string;
  readonly remedy: Remedy;
}

export type Value = number | bigint | string;

/** Facts named `found` and `expected` get a hint when they are integers one bit apart. */
export interface Mismatch {
  readonly found: Value;
  readonly expected: Value;
}

export interface FieldMismatch extends Mismatch {
  readonly field: string;
}

export type ProblemFamily = Record<string, ProblemKind>;

export function describeField({ field, found, expected }: FieldMismatch): string {
  return `${field} is ${found}, expected ${expected}`;
}
