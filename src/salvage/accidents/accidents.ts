/** Asks what happened to the disks of a filesystem that is open. */
import type { Accident } from "../../devices/accident.ts";
import { otherOwners } from "../../devices/discovery/other-owners.ts";
import type { Volume } from "../../volume/volume.ts";
import { earlierFilesystems } from "./formatted.ts";
import { overwrittenStart } from "./overwritten.ts";
import { splitOf } from "./split.ts";

/** These write all over a device when they are made, so how far they reach says nothing. */
const SCATTERING: readonly (string | undefined)[] = ["btrfs", "ext4", "f2fs", "ntfs", "xfs"];

/** From the outside in: the containers, the devices as a whole, and then the filesystem's past. */
export async function accidentsOf(volume: Volume): Promise<Accident[]> {
  const members = [...volume.members.values()];
  const accidents = [...new Set(members.flatMap(({ device }) => device.accidents ?? []))];
  for (const member of members) {
    const owners = await otherOwners(member.device, member.superblock.metadataUuid);
    accidents.push(...owners);
    if (!owners.some(({ claim }) => SCATTERING.includes(claim?.name))) {
      accidents.push(...overwrittenStart(volume, member));
    }
  }
  return [...accidents, ...splitOf(volume), ...earlierFilesystems(volume)];
}
