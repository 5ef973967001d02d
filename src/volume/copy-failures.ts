/** Why copies of a block failed, in words. */
import type { Logical } from "../ondisk/addresses.ts";
import type { BlockFault, CopyFailure } from "./block-verifier.ts";
import type { ChunkMap } from "./chunk-map.ts";

const STATES: Partial<Record<BlockFault["reason"], string>> = {
  "io-error": "gives a read error",
  "past-end": "lies past the end of its device",
  "missing-device": "is on a missing device",
  "stale-device": "is on a stale device",
  unmapped: "lies in no chunk",
  zeros: "is all zeros",
  checksum: "fails its checksum",
  malformed: "is malformed",
};

/** A predicate: "is all zeros", "has generation 7, expected 9". */
export function describeFault({ reason, found, expected }: BlockFault): string {
  return STATES[reason] ?? `has ${reason.replace("-", " ")} ${found}, expected ${expected}`;
}

/** "every copy is all zeros", or each copy's own fault with its device. */
export function describeCopies(
  address: Logical,
  copies: readonly CopyFailure[],
  chunks: ChunkMap,
): string {
  const stored = copies.filter(
    ({ route, reason }) =>
      route?.without === undefined && !route?.alternative && reason !== "stale-device",
  );
  const parity = copies.some(({ route }) => route?.without !== undefined)
    ? ", and parity does not rebuild it"
    : "";
  const faults = stored.map(describeFault);
  if (new Set(faults).size === 1) {
    return `${stored.length === 1 ? "it" : "every copy"} ${faults[0]}${parity}`;
  }
  const clauses = stored.map(({ route }, index) => {
    // Salvage also reads blocks where a scan found them, before it knows any chunk.
    const devid = chunks.find(address)?.locate(address, route!.copy).devid;
    return `copy ${route!.copy + 1}${devid === undefined ? "" : ` (device ${devid})`} ${faults[index]}`;
  });
  return clauses.join("; ") + parity;
}
