import { displayName } from "../../../base/wording.ts";
import { problem } from "../../../checker/catalogue.ts";
import { SUPERBLOCK_OFFSETS } from "../../../ondisk/superblock.ts";
import type { Accident } from "../../accident.ts";
import { memberIn, type Device } from "../../device.ts";
import { PRIMARY_OFFSET, superblockAt } from "../superblock-probe.ts";

/**
 * A superblock from an md member that missed writes passes its checksum, and so may all the older
 * trees that it leads to. Only another copy, from a member that is up to date, would show that.
 */
export function staleSuperblockOn(device: Device): Accident[] {
  const staleSourceOf = (offset: number): string | undefined => {
    const { member, doubt } = memberIn(device, offset);
    return doubt === "stale" ? member : undefined;
  };
  const member = staleSourceOf(PRIMARY_OFFSET);
  if (member === undefined) return [];
  const isCurrent = (offset: number): boolean =>
    !!superblockAt(device, offset)?.hasMagic && staleSourceOf(offset) === undefined;
  if (SUPERBLOCK_OFFSETS.some(isCurrent)) return [];
  const facts = { name: "superblock of btrfs", members: displayName(member) };
  const doubt = "the superblock comes from an md member that missed writes";
  return [{ problem: problem("array-member-needed", facts), doubt }];
}
