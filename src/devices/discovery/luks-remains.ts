import { partitionDevice, readPartitionTable } from "../partitions/read-table.ts";
import { inside, type Candidate, type FilesystemCandidate } from "./discoveries.ts";
import { otherOwners } from "./other-owners.ts";
import { anySuperblock } from "./superblock-probe.ts";

/**
 * `luksFormat` overwrites only the start of a device. The later superblocks of an earlier btrfs
 * outlive it, and so does a backup GPT that leads to them.
 */
export async function remainsUnder(luks: Candidate): Promise<FilesystemCandidate[]> {
  const whole = await anySuperblock(luks.device);
  if (whole) return [{ ...luks, superblock: whole }];
  const remains = [];
  for (const partition of readPartitionTable(luks.device, () => {})?.partitions ?? []) {
    const device = partitionDevice(luks.device, partition);
    const superblock = await anySuperblock(device);
    if (!superblock) continue;
    // The header lies outside the partition, where no repair could give it up.
    const placement = { layer: "a partition table that LUKS has replaced" };
    const accidents = await otherOwners(luks.device, superblock.metadataUuid);
    const step = `former partition ${partition.number}`;
    remains.push({ ...inside(luks, step, { ...device, placement, accidents }), superblock });
  }
  return remains;
}
