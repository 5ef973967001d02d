import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident } from "../accident.ts";

/**
 * The newest blocks of a device are in a writeback cache that is not read, or not all of it.
 * `damage` says what is wrong with a cache that is there.
 */
export function unreadCache(kind: "bcache" | "LVM", device: string, damage?: string): Accident {
  const name = displayName(device);
  const cache = kind === "LVM" ? "LVM cache" : "bcache cache";
  return {
    problem: damage
      ? problem("cache-damaged", { name, cache, damage })
      : problem("cache-missing", { name, cache }),
    doubt: `newer blocks may be in the ${cache} of ${name}`,
    claim: {
      name: kind === "LVM" ? "cache" : "bcache",
      what: `the newer blocks in the ${cache} of ${name}`,
    },
  };
}
