/** What can be read into a finding beyond its own words. */
import { kindOf, type Problem } from "../checker/catalogue.ts";
import type { KernelReaction, Remedy } from "../checker/problem-kind.ts";
import { TreeId } from "../ondisk/key.ts";
import type { Finding } from "./findings.ts";

/** A mount reads all of these trees. */
const READ_AT_MOUNT: readonly (number | undefined)[] = [
  TreeId.CHUNK,
  TreeId.DEV,
  TreeId.BLOCK_GROUP,
  TreeId.LOG,
];

/** Small counts and neighbouring generations are one bit apart by chance too often to mean anything. */
const LEAST_TELLING_DIFFERENCE = 4n;

export function reactionTo(found: Problem): KernelReaction {
  const { kernel } = kindOf(found);
  return kernel === "rejects-block" && READ_AT_MOUNT.includes(found.place.tree)
    ? "refuses-mount"
    : kernel;
}

/** A block of the log is not worth repairing; the log is dropped. */
export function remedyFor(found: Problem): Remedy {
  const { remedy, kernel } = kindOf(found);
  return found.place.tree === TreeId.LOG && kernel === "rejects-block" ? "zero-log" : remedy;
}

/** The one bit in which a wrong value differs from the right one, which is the mark of bad memory. */
export function flippedBit(finding: Finding): number | undefined {
  const { found, expected } = (finding.problem.facts ?? {}) as {
    found?: unknown;
    expected?: unknown;
  };
  if (!isInteger(found) || !isInteger(expected)) return undefined;
  const difference = BigInt.asUintN(64, BigInt(found) ^ BigInt(expected));
  const isOneBit = (difference & (difference - 1n)) === 0n;
  return isOneBit && difference >= LEAST_TELLING_DIFFERENCE
    ? difference.toString(2).length - 1
    : undefined;
}

function isInteger(value: unknown): value is number | bigint {
  return typeof value === "bigint" || Number.isInteger(value);
}
