/** Holds the place where btrfs was found against the table of its disk. */
import { MIB } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident } from "../accident.ts";
import { SECTOR } from "../container/layer.ts";
import { windowOn } from "../container/window.ts";
import type { Device, Surroundings } from "../device.ts";
import type { Partition, PartitionTable } from "../partitions/partition.ts";
import { contentOf, partitionDevice } from "../partitions/read-table.ts";
import type { Candidate } from "./discoveries.ts";
import { ownedBy } from "./other-owners.ts";
import { signaturesOn } from "./signatures.ts";
import { anySuperblock, isSealed, primarySuperblock } from "./superblock-probe.ts";

/** What a table leaves unused at the end of a disk, for its backup and for alignment. */
const TAIL = 2 * MIB;

/** The device as far as its filesystem reaches, with all that is known to have befallen it. */
export async function settledDevice(candidate: Candidate): Promise<Device> {
  const { device, surroundings, accidents = [] } = candidate;
  if (!surroundings) return { ...device, accidents };
  const { disk, start, table } = surroundings;
  const listed = table?.partitions.find((partition) => partition.start === start);
  const superblock = await anySuperblock(device);
  const isKnown = superblock && (await isSealed(superblock));
  const size = isKnown ? Number(superblock.fields.devItem.totalBytes) : device.size;
  const unit = table?.sectorSize ?? SECTOR;
  const extent = {
    disk: displayName(disk.name),
    start: Math.floor(start / unit),
    sectors: Math.ceil(size / unit),
  };
  const asListed = { ...device, surroundings, accidents };
  const plus = (...more: Accident[]): Accident[] => [...accidents, ...more];

  if (!table || table.isBackup) {
    const isLost = start > 0 && (table || !surroundings.isChosen);
    if (!isLost) return asListed;
    return { ...asListed, accidents: plus({ problem: problem("partition-table-lost", extent) }) };
  }
  if (!listed) {
    if (start === 0) return asListed;
    const misplaced = { problem: problem("partition-misplaced", extent) };
    return { ...asListed, accidents: plus(...neighboursIn(surroundings, size), misplaced) };
  }
  const room = disk.size - start;
  if (size <= listed.size || (size > room && room - listed.size <= TAIL)) return asListed;
  const facts = { ...extent, number: listed.number, listed: listed.size / unit };
  return {
    ...windowOn(disk, start, size, device.name),
    surroundings: { ...surroundings, asListed },
    accidents: plus(
      {
        problem: problem("partition-short", facts),
        endangersData: overlapsOf(surroundings, size).length > 0,
      },
      ...neighboursIn(surroundings, size),
    ),
  };
}

/** A note on a GPT that Linux does not use, with the filesystems that it alone leads to. */
export async function staleTableOf(disk: Device, table: PartitionTable): Promise<Accident[]> {
  const readings = [];
  for (const { start } of unlistedPartitions(table)) {
    if (!(await primarySuperblock(windowOn(disk, start, Infinity)))) continue;
    readings.push({ shows: `the btrfs at byte ${start}`, flags: { offset: String(start) } });
  }
  if (readings.length === 0 && (table.former?.isBackup ?? true)) return [];
  return [
    { problem: problem("partition-table-stale", { disk: displayName(disk.name) }), readings },
  ];
}

/** Those of an earlier table that start where none of the present one does. */
export function unlistedPartitions(table: PartitionTable): PartitionTable["partitions"] {
  const starts = new Set(table.partitions.map(({ start }) => start));
  return table.former?.partitions.filter(({ start }) => !starts.has(start)) ?? [];
}

/** What lies over the filesystem and is in use, as far as anything shows. */
function neighboursIn(surroundings: Surroundings, size: number): Accident[] {
  const { disk } = surroundings;
  const overlapping = overlapsOf(surroundings, size);
  // An installer image is a filesystem on the whole disk, with a table of its own inside.
  const image = overlapping.length > 0 ? signaturesOn(disk)[0] : undefined;
  if (image) return [ownedBy(disk, image, false)];
  return overlapping.flatMap((partition) => {
    const device = partitionDevice(disk, partition);
    const format = contentOf(device);
    return format ? ownedBy(device, { name: `partition-${partition.number}`, format }, true) : [];
  });
}

function overlapsOf({ start, table }: Surroundings, size: number): Partition[] {
  return table!.partitions.filter(
    (each) => each.start !== start && each.start < start + size && each.start + each.size > start,
  );
}
