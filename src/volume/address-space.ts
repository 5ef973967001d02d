import type { FilePlace, Origin, ReadFailure, ReadPolicy } from "../devices/device.ts";
import type { Logical } from "../ondisk/addresses.ts";

/** One way to get at the bytes of an address. */
export interface Route {
  /** Which stored copy to read; 0 for a rebuild. */
  readonly copy: number;
  /** Set for a rebuild from parity: the column to do without, besides the wanted one. */
  readonly without?: number;
  /** Set to ask the md array below for one of its other mirrors or rebuilds. */
  readonly alternative?: number;
  /** Whether it may read devices that missed the latest commits. */
  readonly allowsStale: boolean;
}

export const FIRST_COPY: Route = { copy: 0, allowsStale: false };

/** Whether it reads what a current device holds, as it is. */
export function isStoredCopy({ without, alternative, allowsStale }: Route): boolean {
  return without === undefined && !alternative && !allowsStale;
}

export type RouteFailure = ReadFailure | "missing-device" | "stale-device" | "unmapped";

/** The filesystem's logical addresses. It verifies nothing: callers try routes until one proves right. */
export interface AddressSpace {
  /** That of the disks below. */
  readonly policy?: ReadPolicy;
  /** The most trustworthy first: stored copies, rebuilds, md's alternatives, then stale devices. */
  routes(address: Logical): readonly Route[];
  /** Fills all of `target`, which must not cross the end of a chunk, or says why not. */
  read(target: Uint8Array, address: Logical, route: Route): RouteFailure | undefined;
  /** Set if much of it is absent for certain: the first address from this one on that may not be. */
  readonly skipHole?: (address: Logical) => Logical;
  /** The device, md member or half of a DUP pair that a route reads. Undefined for a rebuild. */
  holderOf?(address: Logical, route: Route): { devid: number; name: string } | undefined;
  /** What the md array below, if there is one, takes the sector at an address from. */
  originOf?(address: Logical, route: Route): Origin;
  /** Where a stored copy lies, if a `read` of it would be one read of a plain file. */
  placeOf?(address: Logical, length: number, copy: number): FilePlace | undefined;
}

/** As `space.read`, but it keeps out of a failing disk's bad areas: see `ReadPolicy.easily`. */
export function readEasily(
  space: AddressSpace,
  target: Uint8Array,
  address: Logical,
  route: Route,
): RouteFailure | "put-off" | undefined {
  const read = (): RouteFailure | undefined => space.read(target, address, route);
  return space.policy ? space.policy.easily(read) : read();
}
