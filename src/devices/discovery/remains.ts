import { partitionDevice, readPartitionTable } from "../partitions/read-table.ts";
import { inside, type Candidate, type FilesystemCandidate } from "./discoveries.ts";
import { otherOwners } from "./other-owners.ts";
import { anySuperblock } from "./superblock-probe.ts";

/**
 * `luksFormat` and `mkfs` overwrite little more than the start of a device. The later superblocks
 * of an earlier btrfs outlive them, and so does a backup GPT that leads to those.
 */
export async function remainsUnder(formatted: Candidate): Promise<FilesystemCandidate[]> {
  const whole = await anySuperblock(formatted.device);
  if (whole) return [{ ...formatted, superblock: whole }];
  const remains = [];
  for (const partition of readPartitionTable(formatted.device, () => {})?.partitions ?? []) {
    const device = partitionDevice(formatted.device, partition);
    const superblock = await anySuperblock(device);
    if (!superblock) continue;
    // The header lies outside the partition, where no repair could give it up.
    const placement = { layer: "a partition table that another format has replaced" };
    const accidents = await otherOwners(formatted.device, superblock.metadataUuid);
    const step = `former partition ${partition.number}`;
    remains.push({ ...inside(formatted, step, { ...device, placement, accidents }), superblock });
  }
  return remains;
}
