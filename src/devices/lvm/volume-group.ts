/** An LVM2 volume group: its newest metadata, and which of its physical volumes are at hand. */
import { displayName } from "../../base/wording.ts";
import { Layer, SECTOR } from "../container/layer.ts";
import type { Device } from "../device.ts";
import type { Section } from "./metadata-text.ts";
import type { PhysicalVolume } from "./physical-volume.ts";
import { POOL_TYPES } from "./segment-types.ts";
import { typeOf, type GroupMetadata } from "./segment.ts";
import { storeOf } from "./snapshot.ts";

/** A volume as the user knows it. Names are without that of the group. */
export interface LogicalVolume {
  readonly name: string;
  /** The volume of the metadata that it reads as. */
  readonly source: string;
  /** Set for a snapshot. */
  readonly origin?: string;
  /** Set while it is rolled back: the snapshot that it becomes. */
  readonly merging?: string;
}

export class VolumeGroup implements GroupMetadata {
  /** Both by the names that the metadata gives them: "pv0". */
  readonly listed: ReadonlyMap<string, Section>;
  readonly members = new Map<string, PhysicalVolume>();
  private readonly sections: ReadonlyMap<string, Section>;

  private constructor(
    private readonly metadata: Section,
    /** The device whose copy of the metadata this is. */
    readonly holder: Device,
  ) {
    const byName = (key: string): Map<string, Section> =>
      new Map(metadata.sections(key).map((each) => [each.name, each]));
    this.listed = byName("physical_volumes");
    this.sections = byName("logical_volumes");
  }

  /** Each group that some volume describes, by its newest metadata. */
  static among(volumes: readonly PhysicalVolume[]): VolumeGroup[] {
    const ranked = volumes.toSorted(
      (a, b) =>
        (b.group?.count("seqno") ?? -1) - (a.group?.count("seqno") ?? -1) ||
        Number(b.hasLabel) - Number(a.hasLabel),
    );
    const groups = new Map<string, VolumeGroup>();
    for (const { group, layer } of ranked) {
      if (!group || groups.has(group.text("id"))) continue;
      groups.set(group.text("id"), new VolumeGroup(group, layer.source).seat(ranked));
    }
    return [...groups.values()];
  }

  get name(): string {
    return this.metadata.name;
  }

  get extentSize(): number {
    return this.metadata.count("extent_size") * SECTOR;
  }

  get isWhole(): boolean {
    return this.members.size === this.listed.size;
  }

  /** Whether each block of each volume lies in one place, and serves no other volume. */
  get isPlain(): boolean {
    return [...this.sections.values()].every((volume) =>
      volume.sections().every((segment) => segment.values.get("type") === "striped"),
    );
  }

  /** The physical volumes that are not at hand, and would fit on `device`. */
  vacanciesFor(device: Pick<Device, "size">): string[] {
    const fits = ({ values }: Section): boolean => {
      const extents =
        Number(values.get("pe_count")) * Number(this.metadata.values.get("extent_size"));
      return (Number(values.get("pe_start")) + extents) * SECTOR <= device.size;
    };
    return [...this.listed].flatMap(([name, each]) =>
      !this.members.has(name) && fits(each) ? name : [],
    );
  }

  /** Whether it was taken out of the group while it was away, and so does not know. */
  hasDropped(volume: PhysicalVolume): boolean {
    const isListed = [...this.listed.keys()].some((name) => this.bareIdOf(name) === volume.id);
    return !isListed && this.isDescribedBy(volume);
  }

  /** Whether it holds any version of this group's metadata. */
  isDescribedBy({ group }: PhysicalVolume): boolean {
    return group?.values.get("id") === this.metadata.values.get("id");
  }

  /** As LVM prints it. */
  idOf(name: string): string {
    return String(this.listed.get(name)!.values.get("id"));
  }

  /** The same group with other disks. */
  with(members: Iterable<readonly [string, PhysicalVolume]>): VolumeGroup {
    const group = new VolumeGroup(this.metadata, this.holder);
    for (const [name, member] of members) group.members.set(name, member);
    return group;
  }

  has(name: string): boolean {
    return this.sections.has(name);
  }

  volume(name: string): Section {
    const section = this.sections.get(name);
    if (section) return section;
    const layer = new Layer(`LVM group ${this.name}`, this.holder, () => {});
    throw layer.damaged(`its metadata has no volume ${displayName(name)}`);
  }

  /** Without pools, and without the hidden ones, which are parts of others. */
  volumes(): LogicalVolume[] {
    const volumes = new Map<string, LogicalVolume>();
    const merges: LogicalVolume[] = [];
    for (const [source, section] of this.sections) {
      const [segment] = section.sections();
      if (!segment) continue;
      const type = typeOf(segment);
      const name = type === "snapshot" ? storeOf(segment) : source;
      const origin = ["thin", "snapshot"].includes(type)
        ? segment.optionalText("origin")
        : undefined;
      const target = segment.has("merging_store") ? origin : segment.optionalText("merge");
      if (target !== undefined) merges.push({ name: target, source, merging: name });
      else if (section.list("status").includes("VISIBLE") && !POOL_TYPES.includes(type)) {
        // Older versions of LVM mark the store of a snapshot as visible too.
        if (type === "snapshot" || !volumes.has(name)) volumes.set(name, { name, source, origin });
      }
    }
    for (const merge of merges) {
      volumes.delete(merge.merging!);
      volumes.set(merge.name, { ...merge, origin: volumes.get(merge.name)?.origin });
    }
    return [...volumes.values()];
  }

  private bareIdOf(name: string): string {
    return this.idOf(name).replaceAll("-", "");
  }

  /** A disk without its label has one place left if it holds the newest metadata, and only one fits. */
  private seat(volumes: readonly PhysicalVolume[]): this {
    for (const name of this.listed.keys()) {
      const member = volumes.find(({ id }) => id === this.bareIdOf(name));
      if (member) this.members.set(name, member);
    }
    const seated = [...this.members.values()];
    const isCurrent = ({ group }: PhysicalVolume): boolean =>
      ["id", "seqno"].every((key) => group?.values.get(key) === this.metadata.values.get(key));
    const unlabelled = volumes.filter((each) => !each.hasLabel && !seated.includes(each));
    for (const volume of unlabelled.filter(isCurrent)) {
      const [name, ...others] = this.vacanciesFor(volume.layer.source);
      if (name !== undefined && others.length === 0) this.members.set(name, volume);
    }
    return this;
  }
}
