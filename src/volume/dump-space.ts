import type { AddressSpace, Route } from "./address-space.ts";
import type { Assembly } from "./members.ts";

const ONLY_ROUTE: readonly Route[] = [{ copy: 0, allowsStale: false }];

/** A btrfs-image dump holds each block once, by its logical address. Undefined for other devices. */
export function dumpSpaceOf({ members }: Assembly): AddressSpace | undefined {
  const dump = [...members.values()].find(({ device }) => device.readLogical)?.device;
  if (!dump) return undefined;
  return {
    skipHole: dump.nextLogical,
    routes: () => ONLY_ROUTE,
    read: (target, address) => dump.readLogical!(target, address),
  };
}
