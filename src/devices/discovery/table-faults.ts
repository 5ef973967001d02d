/** Holds the place where btrfs was found against the table of its disk. */
import { MIB } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident } from "../accident.ts";
import { SECTOR } from "../container/layer.ts";
import { windowOn } from "../container/window.ts";
import type { Device, Surroundings } from "../device.ts";
import { labelAt } from "../lvm/physical-volume.ts";
import { readMdMember } from "../md/member.ts";
import type { Partition, PartitionTable } from "../partitions/partition.ts";
import { contentOf, partitionDevice } from "../partitions/read-table.ts";
import type { Candidate } from "./discoveries.ts";
import { foreignFormat } from "./foreign-formats.ts";
import { ownedBy } from "./other-owners.ts";
import { signaturesOn } from "./signatures.ts";
import { anySuperblock, isSealed, primarySuperblock } from "./superblock-probe.ts";

/** What a table leaves unused at the end of a disk, for its backup and for alignment. */
const TAIL = 2 * MIB;

/** The device as far as its filesystem reaches, with all that is known to have befallen it. */
export async function settledDevice(candidate: Candidate): Promise<Device> {
  const { device, surroundings, accidents = [] } = candidate;
  if (!surroundings) return { ...device, accidents };
  const { start, table } = surroundings;
  const listed = partitionOf(surroundings);
  const superblock = await anySuperblock(device);
  const isKnown = superblock && (await isSealed(superblock));
  const size = isKnown ? Number(superblock.fields.devItem.totalBytes) : device.size;
  const extent = extentOf(surroundings, size);
  const asListed = { ...device, surroundings, accidents };
  const plus = (...more: Accident[]): Accident[] => [...accidents, ...more];

  if (start < 0) {
    const instead = "Check the whole disk, which gives the right start for the partition.";
    const misplaced = { problem: problem("partition-misplaced", extent), explains: "all" } as const;
    return {
      ...device,
      placement: { layer: "a partition that starts too late", instead },
      accidents: plus(misplaced),
    };
  }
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
  const longer = readingOn(device, surroundings, size);
  if (!longer) return asListed;
  return {
    ...longer,
    surroundings: { ...surroundings, asListed },
    accidents: plus(...longer.accidents!),
  };
}

/**
 * A partition with LVM or LUKS in it, as far as that reaches. LUKS states no size, so what shows
 * through `decrypt` has to.
 */
export async function withWholeContainer(
  candidate: Candidate,
  decrypt?: (device: Device) => Device,
): Promise<Candidate> {
  const { device, surroundings, accidents = [] } = candidate;
  if (!surroundings) return candidate;
  const content = decrypt?.(device) ?? device;
  const superblock = decrypt && (await primarySuperblock(content));
  const stated = superblock
    ? Number(superblock.fields.devItem.totalBytes)
    : labelAt(content, SECTOR)?.size;
  const size = device.size - content.size + (stated ?? 0);
  // The first member of a striped array shows the size of the whole.
  if (
    size <= device.size ||
    size > surroundings.disk.size - surroundings.start ||
    readMdMember(device)
  ) {
    return candidate;
  }
  const longer = readingOn(device, surroundings, size, foreignFormat(device));
  if (!longer) return candidate;
  return { ...candidate, device: longer, accidents: [...accidents, ...longer.accidents!] };
}

/** A partition up to `size`, if it is too short for that and the disk goes on. */
function readingOn(
  device: Device,
  surroundings: Surroundings,
  size: number,
  container?: string,
): Device | undefined {
  const { disk, start, table } = surroundings;
  const listed = partitionOf(surroundings);
  if (!table || !listed) return undefined;
  const room = disk.size - start;
  if (size <= listed.size || (size > room && room - listed.size <= TAIL)) return undefined;
  const facts = {
    ...extentOf(surroundings, size),
    number: listed.number,
    listed: listed.size / table.sectorSize,
    container,
  };
  const short = {
    problem: problem("partition-short", facts),
    endangersData: overlapsOf(surroundings, size).length > 0,
  };
  return {
    ...windowOn(disk, start, size, device.name),
    accidents: [short, ...neighboursIn(surroundings, size)],
  };
}

/** The partition that starts at this place, if the table lists one. */
export function partitionOf(surroundings: Surroundings | undefined): Partition | undefined {
  return surroundings?.table?.partitions.find(({ start }) => start === surroundings.start);
}

/** In the sectors of the table. */
function extentOf(
  { disk, start, table }: Surroundings,
  size: number,
): { disk: string; start: number; sectors: number } {
  const unit = table?.sectorSize ?? SECTOR;
  return {
    disk: displayName(disk.name),
    start: Math.floor(start / unit),
    sectors: Math.ceil(size / unit),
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
