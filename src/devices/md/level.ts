import type { Arrangement, Columns } from "./ways.ts";

export const MOST_ROLES = 384;

/** The levels that are treated apart. */
export const LINEAR = -1;
export const STRIPE_SET = 0;
export const MIRROR = 1;

/** Sizes count bytes. */
export interface ArrayGeometry {
  /** As md numbers them; -1 is linear. */
  readonly level: number;
  /** For RAID0, one that is no `Raid0Layout` means that it is not known. */
  readonly layout: number;
  readonly chunkSize: number;
  /** How much of each column the levels with redundancy use. */
  readonly usedSize: number;
  /** From this depth on, parity may not match the data: a resync had not come further. */
  readonly syncedSize?: number;
}

export interface Level {
  readonly name: string;
  readonly isStriped: boolean;
  /** Whether the roles that are there make it worth opening. */
  suffices(present: readonly unknown[], geometry: ArrayGeometry): boolean;
  /** Undefined for a layout that is not known. */
  arrange(columns: Columns, geometry: ArrayGeometry): Arrangement | undefined;
}

export function countMissing(present: readonly unknown[]): number {
  return present.filter((each) => !each).length;
}
