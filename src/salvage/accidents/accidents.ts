/** Asks what happened to the disks of a filesystem that is open. */
import type { Accident } from "../../devices/accident.ts";
import { otherOwners } from "../../devices/discovery/other-owners.ts";
import type { Volume } from "../../volume/volume.ts";
import { splitOf } from "./split.ts";

/** From the outside in: the containers, the devices as a whole, and then the filesystem's past. */
export async function accidentsOf(volume: Volume): Promise<Accident[]> {
  const members = [...volume.members.values()];
  const accidents = [...new Set(members.flatMap(({ device }) => device.accidents ?? []))];
  for (const { device, superblock } of members) {
    accidents.push(...(await otherOwners(device, superblock.metadataUuid)));
  }
  return [...accidents, ...splitOf(volume)];
}
