/** Asks what happened to the disks of a filesystem that is open. */
import type { Accident } from "../../devices/accident.ts";
import { isSplitArray } from "../../devices/discovery/arrays/split.ts";
import { otherOwners } from "../../devices/discovery/other-owners.ts";
import { REPLACEMENT_DEVID } from "../../ondisk/device-items.ts";
import type { SuperblockCopy } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";
import { overwrittenStart } from "./overwritten.ts";
import { changedSeeds } from "./seeds.ts";
import { splitOf } from "./split.ts";

/** These write all over a device when they are made, so how far they reach says nothing. */
const SCATTERING: readonly (string | undefined)[] = ["btrfs", "ext4", "f2fs", "ntfs", "xfs"];

/** From the outside in: the containers, the devices as a whole, and then the filesystem's past. */
export async function accidentsOf(volume: Volume): Promise<Accident[]> {
  const members = [...volume.members.values()];
  const below = [...new Set(members.flatMap(({ device }) => device.accidents ?? []))];
  // Each side of a split array lacks the others, which were given.
  const isSplit = below.some(isSplitArray);
  const accidents = below.filter(({ problem }) => !isSplit || problem.id !== "array-degraded");
  for (const member of members.concat(volume.abandonedTarget ?? [])) {
    const owners = await otherOwners(member.device, member.superblock.metadataUuid);
    accidents.push(...owners);
    // The target of a replace has only part of what belongs on it.
    if (member.copies.some(isOfTarget)) continue;
    if (!owners.some(({ claim }) => SCATTERING.includes(claim?.name))) {
      accidents.push(...overwrittenStart(volume, member));
    }
  }
  return [...accidents, ...(await changedSeeds(volume)), ...splitOf(volume)];
}

function isOfTarget({ offset, superblock: { fields } }: SuperblockCopy): boolean {
  return Number(fields.bytenr) === offset && Number(fields.devItem.devid) === REPLACEMENT_DEVID;
}
