/** md members and LVM physical volumes, which wait until the others of their kind have been found. */
import type { Device } from "../device.ts";
import { joined, type Candidate } from "./discoveries.ts";
import type { Warn } from "../container/layer.ts";
import type { PhysicalVolume } from "../lvm/physical-volume.ts";
import { VolumeGroup } from "../lvm/volume-group.ts";
import { isWholeArray, openArray } from "../md/array.ts";
import type { MdMember } from "../md/member.ts";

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

  /** Whole pools come first, since what another lacks may lie inside them. */
  take(): Pool | undefined {
    return (
      this.takeArray(true) ?? this.takeGroup(true) ?? this.takeArray(false) ?? this.takeGroup(false)
    );
  }

  /** Once `take` has given all: the physical volumes that no metadata accounts for. */
  takeStrays(): [PhysicalVolume, Candidate][] {
    const strays = [...this.physicalVolumes];
    this.physicalVolumes.clear();
    return strays;
  }

  private takeArray(onlyWhole: boolean): Pool | undefined {
    for (const [uuid, candidates] of this.arrays) {
      const members = [...candidates.keys()];
      if (onlyWhole && !isWholeArray(members)) continue;
      this.arrays.delete(uuid);
      return {
        members: joined([...candidates.values()]),
        volumes: () => [{ open: () => openArray(members, this.warn) }],
      };
    }
    return undefined;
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
