/** md members and LVM physical volumes, which wait until the others of their kind have been found. */
import type { Warn } from "../container/layer.ts";
import type { Device } from "../device.ts";
import type { PhysicalVolume } from "../lvm/physical-volume.ts";
import { VolumeGroup } from "../lvm/volume-group.ts";
import { openArray } from "../md/array.ts";
import { LINEAR } from "../md/level.ts";
import type { MdMember } from "../md/member.ts";
import { isWholeArray, rostersOf, suffice, type Roster } from "../md/roster.ts";
import { joined, type Candidate } from "./discoveries.ts";

/** An md array or a logical volume. */
export interface PooledVolume {
  /** Set for a logical volume: "group/volume". */
  readonly name?: string;
  open(): { device: Device; description: string };
}

export interface Pool {
  readonly members: Candidate;
  volumes(): PooledVolume[];
}

export interface SettledArray {
  readonly roster: Roster;
  readonly members: Candidate;
}

/** Decides how the members of an array are used. */
export type Settle = (members: ReadonlyMap<MdMember, Candidate>) => Promise<SettledArray>;

export async function bySuperblocks(
  members: ReadonlyMap<MdMember, Candidate>,
): Promise<SettledArray> {
  return { roster: rostersOf([...members.keys()])[0]!, members: joined([...members.values()]) };
}

export class Pools {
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
    return [this.physicalVolumes, ...this.arrays.values()].some((members) =>
      [...members.values()].some(({ sources }) => sources.includes(source)),
    );
  }

  get isEmpty(): boolean {
    return this.arrays.size + this.physicalVolumes.size === 0;
  }

  waitingArrays(): MdMember[][] {
    return [...this.arrays.values()].map((members) => [...members.keys()]);
  }

  /** Whether all that waits can be read as it is; undefined if nothing does. */
  areEnough(): boolean | undefined {
    if (this.isEmpty) return undefined;
    const rosters = this.waitingArrays().map((members) => rostersOf(members)[0]!);
    return (
      this.physicalVolumes.size === 0 &&
      rosters.every(({ current, leader }) => leader.level !== LINEAR && suffice(current, leader))
    );
  }

  /** The same members, for a trial that leaves these as they are. */
  copyTo(other: Pools): void {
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
  }

  /** Whole pools come first, since what another lacks may lie inside them. */
  async take(settle: Settle): Promise<Pool | undefined> {
    return (
      (await this.takeArray(true, settle)) ??
      this.takeGroup(true) ??
      (await this.takeArray(false, settle)) ??
      this.takeGroup(false)
    );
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
      .map((members) => members[0]!)
      .sort((a, b) => b.dataSize - a.dataSize);
    if (!first) return undefined;
    const candidates = this.arrays.get(first.arrayUuid)!;
    this.arrays.delete(first.arrayUuid);
    const { roster, members } = await settle(candidates);
    return { members, volumes: () => [{ open: () => openArray(roster, this.warn) }] };
  }

  private takeGroup(onlyWhole: boolean): Pool | undefined {
    const group = VolumeGroup.among([...this.physicalVolumes.keys()]).find(
      ({ members, isWhole }) => members.size > 0 && (isWhole || !onlyWhole),
    );
    if (!group) return undefined;
    const members = [...new Set(group.members.values())];
    const candidates = members.map((member) => this.physicalVolumes.get(member)!);
    for (const member of members) this.physicalVolumes.delete(member);
    return { members: joined(candidates), volumes: () => group.volumes(this.warn) };
  }
}
