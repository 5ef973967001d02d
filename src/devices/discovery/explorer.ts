/**
 * Recognises what a device holds, and looks into images and partitions at once. Members of md, LVM
 * and bcache are left waiting in the pools, and LUKS volumes among the locked ones.
 */
import { IntervalSet } from "../../base/interval-set.ts";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import { Incompat, type Superblock } from "../../ondisk/superblock.ts";
import { readBcacheMember } from "../bcache/superblock.ts";
import { Layer, type Warn } from "../container/layer.ts";
import {
  asUnlabelled,
  hasMetadataArea,
  hasMetadataText,
  readPhysicalVolume,
} from "../lvm/physical-volume.ts";
import { readMdMember } from "../md/member.ts";
import { isMetadump, openMetadump } from "../metadump.ts";
import type { Partition, PartitionTable } from "../partitions/partition.ts";
import { partitionDevice, readPartitionTable } from "../partitions/read-table.ts";
import { openZoned } from "../zoned.ts";
import { staleSuperblockOn } from "./arrays/stale-superblock.ts";
import { withoutBypass } from "./bypass.ts";
import { Discoveries, inside, stretchOf, type Candidate, type Stretch } from "./discoveries.ts";
import { requireDepth, type DiskImages } from "./disk-images.ts";
import { encryptionError, foreignFormat } from "./foreign-formats.ts";
import { Leads } from "./leads.ts";
import type { LockedVolumes } from "./locked-volumes.ts";
import { Pools } from "./pools.ts";
import {
  anySuperblock,
  PRIMARY_OFFSET,
  primarySuperblock,
  superblockAt,
} from "./superblock-probe.ts";
import { staleTableOf, withWholeContainer } from "./table-faults.ts";

/** Overlapping partitions could otherwise multiply at each level. */
const MAX_VISITS = 4096;

/** What all steps of a discovery share. */
export interface Exploration {
  readonly images: DiskImages;
  readonly locked: LockedVolumes;
  /** Partition numbers and names of logical volumes. Where there are none, all are wanted. */
  readonly wanted: readonly string[];
  readonly warn: Warn;
  readonly task: Task;
}

export class Explorer {
  readonly discoveries = new Discoveries();
  readonly leads = new Leads();
  readonly pools: Pools;
  private visits = 0;

  constructor(readonly context: Exploration) {
    this.pools = new Pools(context.warn);
  }

  /** Says whether anything was recognised. A container that cannot be opened is recorded. */
  async explore(candidate: Candidate): Promise<boolean> {
    if (++this.visits > MAX_VISITS) {
      throw new StartError(
        `${displayName(candidate.sources[0]!)} holds over ${MAX_VISITS} volumes`,
      );
    }
    if (this.context.task.due) await this.context.task.pause();
    let isKnown = true;
    this.leads.strays.add(candidate);
    await this.discoveries.attempt(candidate, async () => {
      requireDepth(candidate);
      isKnown =
        (await this.asLuks(candidate)) ||
        (await this.asDisk(candidate)) ||
        (await this.asVolume(candidate));
    });
    return isKnown;
  }

  /** For a volume whose start is known: no table or image is looked for, and btrfs comes first. */
  async exploreAt(disk: Candidate, stretch: Stretch): Promise<void> {
    await this.discoveries.attempt(disk, async () => {
      const candidate = await withoutBypass(
        stretchOf(disk, stretch),
        this.pools.caches,
        this.context.warn,
      );
      if (!candidate) return;
      if (await primarySuperblock(candidate.device)) await this.asBtrfs(candidate);
      else if (!this.asMdMember(candidate) && !(await this.asLuks(candidate))) {
        await this.asVolume(candidate);
      }
    });
  }

  /** Takes back all that was found in a device, which has turned out to be a member. */
  retract(outer: Candidate): void {
    const isMeant = ({ sources, route }: Candidate): boolean =>
      sources.every((source) => outer.sources.includes(source)) &&
      outer.route.every((step, depth) => route[depth] === step);
    for (const each of [this.discoveries, this.leads, this.pools, this.context.locked]) {
      each.forget(isMeant);
    }
  }

  private async asLuks(candidate: Candidate): Promise<boolean> {
    const plain = await this.context.locked.underKnownHeader(candidate);
    if (!plain) return this.context.locked.notice(candidate);
    await this.explore(plain);
    return true;
  }

  /**
   * A device that has other devices in it, or is part of one. Several containers can show a
   * superblock at 64 KiB, whereas mkfs.btrfs erases their headers, so a header counts for more.
   */
  private async asDisk(candidate: Candidate): Promise<boolean> {
    const { device } = candidate;
    const image = await this.context.images.unwrap(candidate);
    if (image) {
      this.leads.strays.delete(candidate);
      await this.explore(image);
      return true;
    }
    const isBtrfs = !!(await primarySuperblock(device));
    const table = readPartitionTable(device, isBtrfs ? () => {} : this.context.warn);
    if (this.asMdMember(candidate, table)) return true;
    if (!table) return false;
    if (!isBtrfs) {
      await this.explorePartitions(candidate, table, table.partitions);
      return true;
    }
    // Either the table or the superblock is left over from an earlier use. Both are offered.
    const rivals = [];
    for (const partition of table.partitions) {
      if (await primarySuperblock(partitionDevice(device, partition))) rivals.push(partition);
    }
    await this.explorePartitions(candidate, table, rivals);
    return rivals.some((partition) => this.context.wanted.includes(String(partition.number)));
  }

  private asMdMember(candidate: Candidate, table?: PartitionTable): boolean {
    const member = readMdMember(candidate.device);
    if (!member) return false;
    // A superblock at the end of the last partition lies at the end of the disk too.
    const isOfPartition = (partition: Partition): boolean => {
      const device = partitionDevice(candidate.device, partition);
      const offset = device.size === partition.size && readMdMember(device)?.superblockOffset;
      return offset === member.superblockOffset - partition.start;
    };
    if (table?.partitions.some(isOfPartition)) return false;
    this.pools.addMember(member, candidate);
    // A damaged superblock may name the wrong array, so the right one can still claim the disk.
    if (member.passesChecksum) this.leads.strays.delete(candidate);
    // The first member of a striped array shows the array's table, which is too large for it.
    const fits = ({ start, size }: Partition): boolean => start + size <= candidate.device.size;
    if (table?.partitions.every(fits)) this.leads.shadowed.set(candidate, table);
    return true;
  }

  async explorePartitions(
    disk: Candidate,
    table: PartitionTable,
    partitions: readonly Partition[],
  ): Promise<void> {
    const { scheme, isBackup } = table;
    const notes = await staleTableOf(disk.device, table);
    this.leads.tables.set(disk, table);
    const numbers = disk.isPartitioned ? [] : this.context.wanted.filter(isPartitionNumber);
    const known = new IntervalSet();
    this.leads.searchable.set(disk, known);
    for (const partition of partitions) {
      const { number, start, size } = partition;
      if (!disk.isPartitioned) this.discoveries.partitionNames.add(String(number));
      if (numbers.length > 0 && !numbers.includes(String(number))) continue;
      const device = partitionDevice(disk.device, partition);
      const lack = device.size < size ? " (cut short)" : "";
      const step = `${isBackup ? "backup " : ""}${scheme} partition ${number}${lack}`;
      const candidate = {
        ...inside(disk, step, { ...device, accidents: notes }),
        isPartitioned: true,
        surroundings: { disk: disk.device, start, table, isChosen: numbers.length > 0 },
      };
      if (await this.explore(await withWholeContainer(candidate))) known.add(start, start + size);
      // The search of the disk covers it, and is not misled if the table is wrong.
      else this.leads.searchable.delete(candidate);
    }
    if (partitions.length === 0 && !(await primarySuperblock(disk.device))) {
      this.discoveries.unknown.push(disk);
    }
  }

  /** A device that holds one thing. */
  private async asVolume(candidate: Candidate): Promise<boolean> {
    const { device } = candidate;
    if (foreignFormat(device)) this.leads.formatted.add(candidate);
    const encrypted = encryptionError(device);
    if (encrypted) throw encrypted;
    const cacheMember = readBcacheMember(device, this.context.warn);
    if (cacheMember) {
      this.pools.caches.add(cacheMember, candidate);
      return true;
    }
    const physicalVolume = readPhysicalVolume(device, this.context.warn);
    if (physicalVolume) {
      this.pools.addPhysicalVolume(physicalVolume, candidate);
      return true;
    }
    if (!isMetadump(device)) return this.asBtrfs(candidate);
    const layer = new Layer("btrfs-image dump", device, this.context.warn);
    const dump = await openMetadump(layer, this.context.task);
    return this.addFilesystem(
      inside(candidate, layer.kind, dump),
      superblockAt(dump, PRIMARY_OFFSET)!,
    );
  }

  private async asBtrfs(candidate: Candidate): Promise<boolean> {
    const { device } = candidate;
    const primary = await primarySuperblock(device);
    if (primary && !primary.hasIncompat(Incompat.ZONED)) {
      return this.addFilesystem(candidate, primary);
    }
    const zoned = await openZoned(device, this.context.task);
    if (zoned) {
      return this.addFilesystem(inside(candidate, "zoned device", zoned.device), zoned.superblock);
    }
    if (hasMetadataArea(device)) return this.addUnlabelled(candidate);
    const format = foreignFormat(device);
    if (format) {
      this.discoveries.foreign.push({ ...candidate, format });
      return true;
    }
    const superblock = await anySuperblock(device);
    if (superblock) return this.addFilesystem(candidate, superblock);
    this.leads.searchable.set(candidate, new IntervalSet());
    // The text may be left from an earlier use, so the search remains if it leads to nothing.
    if (hasMetadataText(device)) return this.addUnlabelled(candidate);
    this.discoveries.unknown.push(candidate);
    return false;
  }

  private addUnlabelled(candidate: Candidate): true {
    this.pools.addPhysicalVolume(asUnlabelled(candidate.device, this.context.warn), candidate);
    return true;
  }

  addFilesystem(candidate: Candidate, superblock: Superblock): true {
    const accidents = [...(candidate.accidents ?? []), ...staleSuperblockOn(candidate.device)];
    this.discoveries.filesystems.push({ ...candidate, accidents, superblock });
    return true;
  }
}

export function isPartitionNumber(name: string): boolean {
  return /^\d+$/.test(name);
}
