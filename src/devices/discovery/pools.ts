/** The members of md, LVM and bcache, which wait until the others of their kind have been found. */
import type { Warn } from "../container/layer.ts";
import { asUnlabelled, type PhysicalVolume } from "../lvm/physical-volume.ts";
import { VolumeGroup } from "../lvm/volume-group.ts";
import { openArray } from "../md/array.ts";
import { LINEAR } from "../md/level.ts";
import type { MdMember } from "../md/member.ts";
import { isWholeArray, rostersOf, suffice } from "../md/roster.ts";
import { Caches } from "./caches.ts";
import { joined, type Candidate } from "./discoveries.ts";
import { GroupPool } from "./logical-volumes.ts";
import { poolOf, type Pool, type Settle, type SettledArray } from "./pool.ts";

/** What the checksums of btrfs can add to the containers' own records. */
export interface Inquiry {
  readonly settle: Settle;
  adoptCaches(): void;
  completeGroup(
    group: VolumeGroup,
    unlabelled: readonly Candidate[],
  ): Promise<ReadonlyMap<string, Candidate>>;
}

async function bySuperblocks(members: ReadonlyMap<MdMember, Candidate>): Promise<SettledArray> {
  return { roster: rostersOf([...members.keys()])[0]!, members: joined([...members.values()]) };
}

export class Pools {
  readonly caches = new Caches();
  private readonly arrays = new Map<string, Map<MdMember, Candidate>>();
  private readonly physicalVolumes = new Map<PhysicalVolume, Candidate>();

  constructor(private readonly warn: Warn) {}

  addMember(member: MdMember, candidate: Candidate): void {
    const members = this.arrays.get(member.arrayUuid) ?? new Map<MdMember, Candidate>();
    this.arrays.set(member.arrayUuid, members.set(member, candidate));
  }

  addPhysicalVolume(volume: PhysicalVolume, candidate: Candidate): void {
    this.physicalVolumes.set(volume, candidate);
  }

  hasAnyOn(source: string): boolean {
    return [this.physicalVolumes, this.caches.waiting, ...this.arrays.values()].some((members) =>
      [...members.values()].some(({ sources }) => sources.includes(source)),
    );
  }

  get isEmpty(): boolean {
    return this.arrays.size + this.physicalVolumes.size + this.caches.waiting.length === 0;
  }

  waitingArrays(): MdMember[][] {
    return [...this.arrays.values()].map((members) => [...members.keys()]);
  }

  /** Whether all that waits can do without what fits in `room` bytes; undefined if nothing waits. */
  areEnough(room: number): boolean | undefined {
    if (this.isEmpty) return undefined;
    const groups = VolumeGroup.among([...this.physicalVolumes.keys()]);
    const rosters = this.waitingArrays().map((members) => rostersOf(members)[0]!);
    return (
      !this.caches.lacksCache &&
      groups.every((group) => group.vacanciesFor({ size: room }).length === 0) &&
      (groups.length > 0 || this.physicalVolumes.size === 0) &&
      rosters.every(({ current, leader }) => leader.level !== LINEAR && suffice(current, leader))
    );
  }

  /** The same members, for a trial that leaves these as they are. */
  copyTo(other: Pools): void {
    this.caches.copyTo(other.caches);
    for (const members of this.arrays.values()) {
      for (const [member, candidate] of members) other.addMember(member, candidate);
    }
    for (const [volume, candidate] of this.physicalVolumes) {
      other.addPhysicalVolume(volume, candidate);
    }
  }

  forget(isMeant: (candidate: Candidate) => boolean): void {
    for (const [volume, candidate] of this.physicalVolumes) {
      if (isMeant(candidate)) this.physicalVolumes.delete(volume);
    }
    for (const [uuid, members] of this.arrays) {
      for (const [member, candidate] of members) if (isMeant(candidate)) members.delete(member);
      if (members.size === 0) this.arrays.delete(uuid);
    }
  }

  /** Whole pools come first, since what another lacks may lie inside them. */
  async take(inquiry?: Inquiry): Promise<Pool | undefined> {
    const settle: Settle = (members) => inquiry?.settle(members) ?? bySuperblocks(members);
    inquiry?.adoptCaches();
    for (const onlyWhole of [true, false]) {
      const pool =
        (await this.takeArray(onlyWhole, settle)) ??
        (await this.takeGroup(onlyWhole, settle, inquiry)) ??
        this.caches.take(onlyWhole);
      if (pool) return pool;
    }
    return undefined;
  }

  /** Once `take` has given all: the physical volumes that no metadata accounts for. */
  takeStrays(): [PhysicalVolume, Candidate][] {
    const strays = [...this.physicalVolumes];
    this.physicalVolumes.clear();
    return strays;
  }

  /** The largest first: if several are split, it chooses the side for all. */
  private async takeArray(onlyWhole: boolean, settle: Settle): Promise<Pool | undefined> {
    const [first] = this.waitingArrays()
      .filter((members) => !onlyWhole || isWholeArray(members))
      .map((members) => members.find(({ passesChecksum }) => passesChecksum) ?? members[0]!)
      .sort(
        (a, b) => Number(b.passesChecksum) - Number(a.passesChecksum) || b.dataSize - a.dataSize,
      );
    if (!first) return undefined;
    const candidates = this.arrays.get(first.arrayUuid)!;
    this.arrays.delete(first.arrayUuid);
    const { roster, members } = await settle(candidates);
    return poolOf(members, () => [() => openArray(roster, this.warn)]);
  }

  private async takeGroup(
    onlyWhole: boolean,
    settle: Settle,
    inquiry?: Inquiry,
  ): Promise<Pool | undefined> {
    const groups = VolumeGroup.among([...this.physicalVolumes.keys()])
      .filter(({ isWhole }) => isWhole || !onlyWhole)
      .sort((a, b) => Number(a.members.size === 0) - Number(b.members.size === 0));
    for (const group of groups) {
      const candidates = await this.takeMembers(group, inquiry);
      if (candidates.size > 0) return new GroupPool(group, candidates, settle, this.warn);
    }
    return undefined;
  }

  /** If all have lost their labels, a group has none but those that the inquiry finds. */
  private async takeMembers(
    group: VolumeGroup,
    inquiry?: Inquiry,
  ): Promise<Map<PhysicalVolume, Candidate>> {
    const candidates = new Map(
      [...group.members.values()].map((member) => [member, this.physicalVolumes.get(member)!]),
    );
    for (const member of candidates.keys()) this.physicalVolumes.delete(member);
    const unlabelled = [...this.physicalVolumes].flatMap(([{ hasLabel }, each]) =>
      hasLabel ? [] : each,
    );
    const found = group.isWhole ? undefined : await inquiry?.completeGroup(group, unlabelled);
    for (const [name, candidate] of found ?? []) {
      const member = asUnlabelled(candidate.device, this.warn);
      group.members.set(name, member);
      candidates.set(member, candidate);
    }
    for (const volume of this.physicalVolumes.keys()) {
      if (candidates.size > 0 && group.hasDropped(volume)) this.physicalVolumes.delete(volume);
    }
    return candidates;
  }
}
