/** Opens containers, in whatever order they are stacked, down to what they hold. */
import { IntervalSet } from "../../base/interval-set.ts";
import { GIB } from "../../base/numbers.ts";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import { Incompat, type Superblock } from "../../ondisk/superblock.ts";
import { readBcacheMember } from "../bcache/superblock.ts";
import { Layer, LayerError, SECTOR, type Warn } from "../container/layer.ts";
import { windowOn } from "../container/window.ts";
import type { Device, Surroundings } from "../device.ts";
import {
  asUnlabelled,
  hasMetadataArea,
  LABEL_SECTORS,
  readPhysicalVolume,
} from "../lvm/physical-volume.ts";
import { readMdMember } from "../md/member.ts";
import { isMetadump, openMetadump } from "../metadump.ts";
import type { Partition, PartitionTable } from "../partitions/partition.ts";
import { partitionDevice, readPartitionTable } from "../partitions/read-table.ts";
import { openZoned } from "../zoned.ts";
import { ArrayInquiry } from "./arrays/inquiry.ts";
import { staleSuperblockOn } from "./arrays/stale-superblock.ts";
import { Trials, type Examiner } from "./arrays/trials.ts";
import { withoutBypass } from "./bypass.ts";
import { hasWholeFilesystem } from "./choice.ts";
import { Discoveries, inside, type Candidate, type FilesystemCandidate } from "./discoveries.ts";
import { requireDepth, type DiskImages } from "./disk-images.ts";
import { encryptionError, foreignFormat } from "./foreign-formats.ts";
import type { LockedVolumes } from "./locked-volumes.ts";
import { remainsUnder } from "./luks-remains.ts";
import { Pools } from "./pools.ts";
import { searchVolumes } from "./search.ts";
import {
  anySuperblock,
  PRIMARY_OFFSET,
  primarySuperblock,
  superblockAt,
} from "./superblock-probe.ts";
import { staleTableOf, unlistedPartitions, withWholeContainer } from "./table-faults.ts";

/** Overlapping partitions could otherwise multiply at each level. */
const MAX_VISITS = 4096;
/** Of a disk that the others can do without, so much is searched. A NAS starts its data by then. */
const SPARE_DISK_SEARCH = 16 * GIB;
/** Stands for the path of a candidate in a trial. No file has this name. */
const ON_TRIAL = "";

/** A volume's place on a disk, as something other than the disk's table gives it. */
interface Stretch extends Pick<Surroundings, "start" | "isChosen"> {
  readonly size: number;
  /** How it was found. */
  readonly step: string;
}

export class Explorer {
  readonly discoveries = new Discoveries();
  private readonly pools: Pools;
  /** Disks that may hold what no table lists, each with the stretches that are accounted for. */
  private readonly searchable = new Map<Candidate, IntervalSet>();
  /** The tables of disks that are md members too. One or the other is left from an earlier use. */
  private readonly shadowed = new Map<Candidate, PartitionTable>();
  /** The disks that have a table. */
  private readonly tables = new Map<Candidate, PartitionTable>();
  /** Volumes that have another owner, who may have come after btrfs. */
  private readonly formatted: Candidate[] = [];
  /** Whatever was looked into and did not say that it is an md member, which it still may be. */
  private readonly strays = new Set<Candidate>();
  /** Undefined in a trial, which takes arrays as their superblocks say. */
  private readonly inquiry: ArrayInquiry | undefined;
  private visits = 0;

  constructor(
    private readonly images: DiskImages,
    private readonly locked: LockedVolumes,
    /** Partition numbers and names of logical volumes. Where there are none, all are wanted. */
    private readonly wanted: readonly string[],
    private readonly warn: Warn,
    private readonly task: Task,
    examiner?: Examiner,
  ) {
    this.pools = new Pools(warn);
    if (!examiner) return;
    const { discoveries, pools, strays } = this;
    const trials = new Trials((device) => this.lookInto(device), discoveries.filesystems, examiner);
    const retract = (candidate: Candidate): void => this.retract(candidate);
    this.inquiry = new ArrayInquiry({ discoveries, pools, strays, retract }, trials, task);
  }

  /** Says whether anything was recognised. A container that cannot be opened is recorded. */
  async explore(candidate: Candidate): Promise<boolean> {
    if (++this.visits > MAX_VISITS) {
      throw new StartError(
        `${displayName(candidate.sources[0]!)} holds over ${MAX_VISITS} volumes`,
      );
    }
    if (this.task.due) await this.task.pause();
    let isKnown = true;
    this.strays.add(candidate);
    await this.attempt(candidate, async () => {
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
    await this.attempt(disk, async () => {
      const candidate = await withoutBypass(stretchOf(disk, stretch), this.pools.caches, this.warn);
      if (!candidate) return;
      if (await primarySuperblock(candidate.device)) await this.asBtrfs(candidate);
      else if (!this.asMdMember(candidate) && !(await this.asLuks(candidate))) {
        await this.asVolume(candidate);
      }
    });
  }

  /** Assembles what waits in pools. With `maySearch`, searches the sources that gave nothing. */
  async finish(maySearch: boolean): Promise<void> {
    const { filesystems, obstacles } = this.discoveries;
    const isBarren = (source: string): boolean =>
      !this.pools.hasAnyOn(source) &&
      ![...filesystems, ...obstacles].some(({ sources }) => sources.includes(source));
    await this.inquiry?.findDisplaced();
    await this.unlock();
    for (const [disk, table] of maySearch ? [...this.tables] : []) {
      if (disk.sources.some(isBarren)) await this.exploreFormerTable(disk, table);
    }
    await this.takeRemains(isBarren);
    // The first search may find members for the pools; the second looks into what those made.
    if (maySearch) await this.search(isBarren);
    if (maySearch) await this.inquiry?.scanForDisplaced();
    await this.assemble();
    for (const [disk, table] of this.shadowed) {
      const isOfUse = filesystems.some(({ sources }) => sources.includes(disk.sources[0]!));
      if (!isOfUse) await this.explorePartitions(disk, table, table.partitions);
    }
    await this.takeRemains(() => true);
    if (maySearch) await this.search(isBarren);
    await this.assemble();
  }

  private async asLuks(candidate: Candidate): Promise<boolean> {
    const plain = await this.locked.underKnownHeader(candidate);
    if (!plain) return this.locked.notice(candidate);
    await this.explore(plain);
    return true;
  }

  /** Opens the LUKS volumes, but asks for no passphrase while their disks offer something else. */
  private async unlock(): Promise<void> {
    const { filesystems, unknown, foreign } = this.discoveries;
    const isNeeded = ({ sources }: Candidate): boolean =>
      !sources.some((source) => this.pools.hasAnyOn(source)) &&
      (!filesystems.some((each) => each.sources.includes(sources[0]!)) ||
        this.locked.mayHoldChoice(this.discoveries));
    const isSettled = ({ sources }: Candidate): boolean => !this.pools.hasAnyOn(sources[0]!);
    for (let next; (next = this.locked.take(isNeeded, unknown.filter(isSettled)));) {
      const { candidate, open } = next;
      // With its first header lost, it has been taken for something else.
      for (const list of [unknown, foreign]) {
        const index = list.findIndex(({ device }) => device === candidate.device);
        if (index >= 0) list.splice(index, 1);
      }
      this.searchable.delete(candidate);
      await this.attempt(candidate, async () => {
        const remains = await remainsUnder(candidate);
        const plain = await open(remains.length > 0);
        if (plain && (await this.explore(plain))) return;
        const isNew = ({ device }: Candidate): boolean =>
          !filesystems.some((each) => each.device.name === device.name);
        filesystems.push(...remains.filter(isNew));
      });
    }
  }

  /**
   * A device that has other devices in it, or is part of one. Several containers can show a
   * superblock at 64 KiB, whereas mkfs.btrfs erases their headers, so a header counts for more.
   */
  private async asDisk(candidate: Candidate): Promise<boolean> {
    const { device } = candidate;
    const image = await this.images.unwrap(candidate);
    if (image) {
      this.strays.delete(candidate);
      await this.explore(image);
      return true;
    }
    const isBtrfs = !!(await primarySuperblock(device));
    const table = readPartitionTable(device, isBtrfs ? () => {} : this.warn);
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
    return rivals.some((partition) => this.wanted.includes(String(partition.number)));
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
    this.strays.delete(candidate);
    // The first member of a striped array shows the array's table, which is too large for it.
    const fits = ({ start, size }: Partition): boolean => start + size <= candidate.device.size;
    if (table?.partitions.every(fits)) this.shadowed.set(candidate, table);
    return true;
  }

  private async explorePartitions(
    disk: Candidate,
    table: PartitionTable,
    partitions: readonly Partition[],
  ): Promise<void> {
    const { scheme, isBackup } = table;
    const notes = await staleTableOf(disk.device, table);
    this.tables.set(disk, table);
    const numbers = disk.isPartitioned ? [] : this.wanted.filter(isNumber);
    const known = new IntervalSet();
    this.searchable.set(disk, known);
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
      else this.searchable.delete(candidate);
    }
    if (partitions.length === 0 && !(await primarySuperblock(disk.device))) {
      this.discoveries.unknown.push(disk);
    }
  }

  private async exploreFormerTable(disk: Candidate, table: PartitionTable): Promise<void> {
    for (const { number, start, size } of unlistedPartitions(table)) {
      await this.exploreAt(disk, { start, size, step: `partition ${number} of an earlier GPT` });
    }
  }

  /** A later copy of the superblock outlives the making of another filesystem. */
  private async takeRemains(isDue: (source: string) => boolean): Promise<void> {
    const { filesystems } = this.discoveries;
    const isOpen = (source: string): boolean =>
      isDue(source) && !filesystems.some(({ sources }) => sources.includes(source));
    for (const candidate of this.formatted.filter(({ sources }) => sources.every(isOpen))) {
      const superblock = await anySuperblock(candidate.device);
      if (superblock) this.addFilesystem(candidate, superblock);
    }
  }

  /** A device that holds one thing. */
  private async asVolume(candidate: Candidate): Promise<boolean> {
    const { device } = candidate;
    if (foreignFormat(device)) this.formatted.push(candidate);
    const encrypted = encryptionError(device);
    if (encrypted) throw encrypted;
    const cacheMember = readBcacheMember(device, this.warn);
    if (cacheMember) {
      this.pools.caches.add(cacheMember, candidate);
      return true;
    }
    const physicalVolume = readPhysicalVolume(device, this.warn);
    if (physicalVolume) {
      this.pools.addPhysicalVolume(physicalVolume, candidate);
      return true;
    }
    if (!isMetadump(device)) return this.asBtrfs(candidate);
    const layer = new Layer("btrfs-image dump", device, this.warn);
    const dump = await openMetadump(layer, this.task);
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
    const zoned = await openZoned(device, this.task);
    if (zoned) {
      return this.addFilesystem(inside(candidate, "zoned device", zoned.device), zoned.superblock);
    }
    if (hasMetadataArea(device)) {
      this.pools.addPhysicalVolume(asUnlabelled(device, this.warn), candidate);
      return true;
    }
    const format = foreignFormat(device);
    if (format) {
      this.discoveries.foreign.push({ ...candidate, format });
      return true;
    }
    const superblock = await anySuperblock(device);
    if (superblock) return this.addFilesystem(candidate, superblock);
    this.discoveries.unknown.push(candidate);
    this.searchable.set(candidate, new IntervalSet());
    return false;
  }

  private addFilesystem(candidate: Candidate, superblock: Superblock): true {
    const accidents = [...(candidate.accidents ?? []), ...staleSuperblockOn(candidate.device)];
    this.discoveries.filesystems.push({ ...candidate, accidents, superblock });
    return true;
  }

  /** Opens a candidate for an array, with all that waits in the pools, and leaves no trace of it. */
  private async lookInto(device: Device): Promise<FilesystemCandidate[]> {
    const trial = new Explorer(this.images, this.locked.forTrial(), [], () => {}, this.task);
    this.pools.copyTo(trial.pools);
    await trial.explore({ device, sources: [ON_TRIAL], route: [] });
    await trial.openPools();
    return trial.discoveries.filesystems.filter(({ sources }) => sources.includes(ON_TRIAL));
  }

  private retract(outer: Candidate): void {
    const isMeant = (candidate: Pick<Candidate, "sources" | "route">): boolean =>
      candidate.sources.every((source) => outer.sources.includes(source)) &&
      outer.route.every((step, depth) => candidate.route[depth] === step);
    const { filesystems, unknown, foreign } = this.discoveries;
    for (const list of [filesystems, unknown, foreign, this.formatted] as Candidate[][]) {
      list.splice(0, list.length, ...list.filter((candidate) => !isMeant(candidate)));
    }
    for (const group of [this.strays, this.searchable, this.tables]) {
      for (const candidate of group.keys()) if (isMeant(candidate)) group.delete(candidate);
    }
    this.pools.forget(isMeant);
    this.locked.forget(isMeant);
  }

  private async openPools(): Promise<void> {
    const names = this.wanted.filter((name) => !isNumber(name));
    await this.unlock();
    for (let next; (next = await this.pools.take(this.inquiry));) {
      const pool = next;
      const { members } = pool;
      await this.attempt(members, async () => {
        for (const { name, isOnRequest, open } of await pool.volumes()) {
          if (name) this.discoveries.partitionNames.add(name);
          if (name && (names.length > 0 ? !names.includes(name) : isOnRequest)) continue;
          await this.attempt(members, async () => void (await this.explore(await open())));
        }
      });
      await this.unlock();
    }
  }

  private async assemble(): Promise<void> {
    await this.openPools();
    const { filesystems, foreign } = this.discoveries;
    for (const copy of this.pools.caches.cachedCopies(filesystems)) this.retract(copy);
    for (const { candidate, served } of this.pools.caches.given) {
      if (served.size > 0 || foreign.some(({ device }) => device === candidate.device)) continue;
      foreign.push({
        ...candidate,
        isBare: false,
        format: "a bcache cache; give its backing device too",
      });
    }
    for (const [{ layer, damage }, candidate] of this.pools.takeStrays()) {
      // Without its metadata, a volume that lies in one piece can still be found by its superblock.
      layer.warn("is described by no metadata at hand");
      if (damage) this.warn(damage.message);
      const { size } = candidate.device;
      const device = { ...windowOn(candidate.device, 0, size), placement: layer.placement };
      const stray = inside(candidate, layer.kind, device);
      this.discoveries.foreign.push({ ...stray, format: "no logical volume that can be found" });
      this.searchable.set(stray, new IntervalSet([[0, LABEL_SECTORS * SECTOR]]));
    }
  }

  private async search(isBarren: (source: string) => boolean): Promise<void> {
    for (const [disk, known] of [...this.searchable]) {
      if (!disk.sources.some(isBarren)) continue;
      this.searchable.delete(disk);
      if (
        this.pools.areEnough(disk.device.size - SPARE_DISK_SEARCH) ??
        hasWholeFilesystem(this.discoveries)
      ) {
        known.add(SPARE_DISK_SEARCH, disk.device.size);
      }
      const { volumes, blocksStart } = await searchVolumes(disk.device, known, this.task);
      for (const { start, size } of volumes) {
        await this.exploreAt(disk, { start, size, step: `a search (found at byte ${start})` });
      }
      if (blocksStart === undefined || volumes.some(({ start }) => start === blocksStart)) continue;
      if (volumes.length === 0) this.discoveries.unknown.push(this.likelyPlace(disk, blocksStart));
      else if (blocksStart > 0) {
        const name = displayName(disk.device.name);
        this.warn(`${name} also holds blocks of a btrfs that --offset ${blocksStart} would read`);
      }
    }
  }

  /** A table, even an earlier one, knows the size too. */
  private likelyPlace(disk: Candidate, start: number): Candidate {
    const table = this.tables.get(disk);
    const partitions = [...(table?.partitions ?? []), ...(table?.former?.partitions ?? [])];
    const size = partitions.find((each) => each.start === start)?.size ?? Infinity;
    const step = `a search (its blocks put its start at byte ${start})`;
    return { ...(start === 0 ? disk : stretchOf(disk, { start, size, step })), isLikely: true };
  }

  private async attempt({ sources }: Candidate, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof LayerError)) throw error;
      this.discoveries.obstacles.push({ sources, message: error.message });
    }
  }
}

function stretchOf(disk: Candidate, { start, size, step, isChosen }: Stretch): Candidate {
  const device = windowOn(disk.device, start, size, `${disk.device.name}, from byte ${start}`);
  const table = readPartitionTable(disk.device, () => {});
  return {
    ...inside(disk, step, device),
    surroundings: { disk: disk.device, start, table, isChosen },
  };
}

function isNumber(name: string): boolean {
  return /^\d+$/.test(name);
}
