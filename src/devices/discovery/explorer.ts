/** Opens containers, in whatever order they are stacked, down to what they hold. */
import { IntervalSet } from "../../base/interval-set.ts";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import { Incompat, type Superblock } from "../../ondisk/superblock.ts";
import { requireDepth, type DiskImages } from "./disk-images.ts";
import { Findings, inside, type Spot } from "./discoveries.ts";
import { encryptionError, foreignFormat } from "./foreign-formats.ts";
import { Layer, LayerError, SECTOR, type Warn } from "../container/layer.ts";
import { LABEL_SECTORS, readPhysicalVolume } from "../lvm/physical-volume.ts";
import { readMdMember } from "../md/member.ts";
import { isMetadump, openMetadump } from "../metadump.ts";
import type { Partition, PartitionTable } from "../partitions/partition.ts";
import { partitionDevice, readPartitionTable } from "../partitions/read-table.ts";
import { Pools } from "./pools.ts";
import { searchVolumes } from "./search.ts";
import {
  anySuperblock,
  PRIMARY_OFFSET,
  primarySuperblock,
  superblockAt,
} from "./superblock-probe.ts";
import { windowOn } from "../container/window.ts";
import { openZoned } from "../zoned.ts";

/** Overlapping partitions could otherwise multiply at each level. */
const MAX_VISITS = 4096;

export class Explorer {
  readonly findings = new Findings();
  private readonly pools: Pools;
  /** Disks that may hold what no table lists, each with the stretches that are accounted for. */
  private readonly searchable = new Map<Spot, IntervalSet>();
  /** The tables of disks that are md members too. One or the other is left from an earlier use. */
  private readonly shadowed = new Map<Spot, PartitionTable>();
  private visits = 0;

  constructor(
    private readonly images: DiskImages,
    /** Partition numbers and names of logical volumes. Where there are none, all are wanted. */
    private readonly wanted: readonly string[],
    private readonly warn: Warn,
    private readonly task: Task,
  ) {
    this.pools = new Pools(warn);
  }

  /** Says whether anything was recognised. A container that cannot be opened is recorded. */
  async explore(spot: Spot): Promise<boolean> {
    if (++this.visits > MAX_VISITS) {
      throw new StartError(`${displayName(spot.sources[0]!)} holds over ${MAX_VISITS} volumes`);
    }
    if (this.task.due) await this.task.pause();
    let isKnown = true;
    await this.attempt(spot, async () => {
      requireDepth(spot);
      isKnown = (await this.asDisk(spot)) || (await this.asVolume(spot));
    });
    return isKnown;
  }

  /** For a volume whose start is known: no table or image is looked for, and btrfs comes first. */
  async exploreAt(disk: Spot, start: number, size: number, step: string): Promise<void> {
    const name = `${disk.device.name}, from byte ${start}`;
    const spot = inside(disk, step, windowOn(disk.device, start, size, name));
    await this.attempt(spot, async () => {
      if (await primarySuperblock(spot.device)) await this.asBtrfs(spot);
      else if (!this.asMdMember(spot)) await this.asVolume(spot);
    });
  }

  /** Assembles what waits in pools. With `maySearch`, searches the sources that gave nothing. */
  async finish(maySearch: boolean): Promise<void> {
    const { filesystems, obstacles } = this.findings;
    const isBarren = (source: string): boolean =>
      !this.pools.hasAnyOn(source) &&
      ![...filesystems, ...obstacles].some(({ sources }) => sources.includes(source));
    // The first search may find members for the pools; the second looks into what those made.
    if (maySearch) await this.search(isBarren);
    await this.assemble();
    for (const [disk, table] of this.shadowed) {
      const isOfUse = filesystems.some(({ sources }) => sources.includes(disk.sources[0]!));
      if (!isOfUse) await this.explorePartitions(disk, table, table.partitions);
    }
    if (maySearch) await this.search(isBarren);
    await this.assemble();
  }

  /**
   * A device that has other devices in it, or is part of one. Several containers can show a
   * superblock at 64 KiB, whereas mkfs.btrfs erases their headers, so a header counts for more.
   */
  private async asDisk(spot: Spot): Promise<boolean> {
    const { device } = spot;
    const image = await this.images.unwrap(spot);
    if (image) {
      await this.explore(image);
      return true;
    }
    const isBtrfs = !!(await primarySuperblock(device));
    const table = readPartitionTable(device, isBtrfs ? () => {} : this.warn);
    if (this.asMdMember(spot, table)) return true;
    if (!table) return false;
    if (!isBtrfs) {
      await this.explorePartitions(spot, table, table.partitions);
      return true;
    }
    // Either the table or the superblock is left over from an earlier use. Both are offered.
    const rivals = [];
    for (const partition of table.partitions) {
      if (await primarySuperblock(partitionDevice(device, partition))) rivals.push(partition);
    }
    await this.explorePartitions(spot, table, rivals);
    return rivals.some((partition) => this.wanted.includes(String(partition.number)));
  }

  private asMdMember(spot: Spot, table?: PartitionTable): boolean {
    const member = readMdMember(spot.device);
    if (!member) return false;
    // A superblock at the end of the last partition lies at the end of the disk too.
    const isOfPartition = (partition: Partition): boolean => {
      const device = partitionDevice(spot.device, partition);
      const offset = device.size === partition.size && readMdMember(device)?.superblockOffset;
      return offset === member.superblockOffset - partition.start;
    };
    if (table?.partitions.some(isOfPartition)) return false;
    this.pools.addMember(member, spot);
    // The first member of a striped array shows the array's table, which is too large for it.
    const fits = ({ start, size }: Partition): boolean => start + size <= spot.device.size;
    if (table?.partitions.every(fits)) this.shadowed.set(spot, table);
    return true;
  }

  private async explorePartitions(
    disk: Spot,
    { scheme, isBackup }: PartitionTable,
    partitions: readonly Partition[],
  ): Promise<void> {
    const numbers = disk.isPartitioned ? [] : this.wanted.filter(isNumber);
    const known = new IntervalSet();
    this.searchable.set(disk, known);
    for (const partition of partitions) {
      const { number, start, size } = partition;
      if (!disk.isPartitioned) this.findings.partitionNames.add(String(number));
      if (numbers.length > 0 && !numbers.includes(String(number))) continue;
      const device = partitionDevice(disk.device, partition);
      const lack = device.size < size ? " (cut short)" : "";
      const step = `${isBackup ? "backup " : ""}${scheme} partition ${number}${lack}`;
      const spot = { ...inside(disk, step, device), isPartitioned: true };
      if (await this.explore(spot)) known.add(start, start + size);
      // The search of the disk covers it, and is not misled if the table is wrong.
      else this.searchable.delete(spot);
    }
    if (partitions.length === 0 && !(await primarySuperblock(disk.device))) {
      this.findings.unknown.push(disk);
    }
  }

  /** A device that holds one thing. */
  private async asVolume(spot: Spot): Promise<boolean> {
    const { device } = spot;
    const encrypted = encryptionError(device);
    if (encrypted) throw encrypted;
    const physicalVolume = readPhysicalVolume(device, this.warn);
    if (physicalVolume) {
      this.pools.addPhysicalVolume(physicalVolume, spot);
      return true;
    }
    if (!isMetadump(device)) return this.asBtrfs(spot);
    const layer = new Layer("btrfs-image dump", device, this.warn);
    const dump = await openMetadump(layer, this.task);
    return this.addFilesystem(inside(spot, layer.kind, dump), superblockAt(dump, PRIMARY_OFFSET)!);
  }

  private async asBtrfs(spot: Spot): Promise<boolean> {
    const { device } = spot;
    const primary = await primarySuperblock(device);
    if (primary && !primary.hasIncompat(Incompat.ZONED)) return this.addFilesystem(spot, primary);
    const zoned = await openZoned(device, this.task);
    if (zoned) {
      return this.addFilesystem(inside(spot, "zoned device", zoned.device), zoned.superblock);
    }
    // A later copy of the superblock outlives the making of another filesystem.
    const format = foreignFormat(device);
    if (format) {
      this.findings.foreign.push({ ...spot, format });
      return true;
    }
    const superblock = await anySuperblock(device);
    if (superblock) return this.addFilesystem(spot, superblock);
    this.findings.unknown.push(spot);
    this.searchable.set(spot, new IntervalSet());
    return false;
  }

  private addFilesystem(spot: Spot, superblock: Superblock): true {
    this.findings.filesystems.push({ ...spot, superblock });
    return true;
  }

  private async assemble(): Promise<void> {
    const names = this.wanted.filter((name) => !isNumber(name));
    for (let pool = this.pools.take(); pool; pool = this.pools.take()) {
      const { members, volumes } = pool;
      await this.attempt(members, async () => {
        for (const { name, open } of volumes()) {
          if (name) this.findings.partitionNames.add(name);
          if (name && names.length > 0 && !names.includes(name)) continue;
          await this.attempt(members, async () => {
            const { device, description } = open();
            await this.explore(inside(members, description, device));
          });
        }
      });
    }
    for (const [{ layer, damage }, spot] of this.pools.takeStrays()) {
      // Without its metadata, a volume that lies in one piece can still be found by its superblock.
      layer.warn("is described by no metadata at hand");
      if (damage) this.warn(damage.message);
      const { size } = spot.device;
      const device = { ...windowOn(spot.device, 0, size), placement: layer.placement };
      const stray = inside(spot, layer.kind, device);
      this.findings.foreign.push({ ...stray, format: "no logical volume that can be found" });
      this.searchable.set(stray, new IntervalSet([[0, LABEL_SECTORS * SECTOR]]));
    }
  }

  private async search(isBarren: (source: string) => boolean): Promise<void> {
    for (const [disk, known] of [...this.searchable]) {
      if (!disk.sources.some(isBarren)) continue;
      this.searchable.delete(disk);
      for (const { start, size } of await searchVolumes(disk.device, known, this.task)) {
        await this.exploreAt(disk, start, size, `a search (found at byte ${start})`);
      }
    }
  }

  private async attempt({ sources }: Spot, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof LayerError)) throw error;
      this.findings.obstacles.push({ sources, message: error.message });
    }
  }
}

function isNumber(name: string): boolean {
  return /^\d+$/.test(name);
}
