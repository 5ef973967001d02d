/** The logical volumes of an LVM2 volume group, from the physical volumes at hand. */
import { displayName, shellWord } from "../../base/wording.ts";
import { endToEnd, stretchOf, striped, type Stretch } from "../container/arrangements.ts";
import { mostAlternatives, type Device } from "../device.ts";
import { Layer, SECTOR, type Warn } from "../container/layer.ts";
import { mappedDevice, UNREADABLE } from "../container/mapped-device.ts";
import type { Section } from "./metadata-text.ts";
import type { PhysicalVolume } from "./physical-volume.ts";

export interface LogicalVolume {
  /** "group/volume" */
  readonly name: string;
  /** Throws for a volume that cannot be read. */
  open(): { device: Device; description: string };
}

export class VolumeGroup {
  /** By the names that the metadata gives them: "pv0". */
  readonly members = new Map<string, PhysicalVolume>();
  private readonly listed: ReadonlyMap<string, Section>;

  private constructor(
    private readonly metadata: Section,
    private readonly holder: Device,
    candidates: readonly PhysicalVolume[],
  ) {
    this.listed = new Map(metadata.sections("physical_volumes").map((each) => [each.name, each]));
    for (const [name, section] of this.listed) {
      const id = String(section.values.get("id")).replaceAll("-", "");
      const member = candidates.find((candidate) => candidate.id === id);
      if (member) this.members.set(name, member);
    }
  }

  /** Each group that some volume describes, by its newest metadata. */
  static among(volumes: readonly PhysicalVolume[]): VolumeGroup[] {
    const ranked = volumes.toSorted(
      (a, b) => (b.group?.count("seqno") ?? -1) - (a.group?.count("seqno") ?? -1),
    );
    const groups = new Map<string, VolumeGroup>();
    for (const { group, layer } of ranked) {
      if (!group || groups.has(group.text("id"))) continue;
      groups.set(group.text("id"), new VolumeGroup(group, layer.source, ranked));
    }
    return [...groups.values()];
  }

  get isWhole(): boolean {
    return this.members.size === this.listed.size;
  }

  /** Without the hidden ones, which are parts of others. */
  volumes(warn: Warn): LogicalVolume[] {
    const isVisible = (volume: Section): boolean => volume.list("status").includes("VISIBLE");
    return this.metadata
      .sections("logical_volumes")
      .filter(isVisible)
      .map((volume) => {
        const name = `${this.metadata.name}/${volume.name}`;
        const layer = new Layer(`LVM volume ${name}`, this.holder, warn);
        return { name, open: () => this.open(volume, name, layer) };
      });
  }

  private open(volume: Section, name: string, layer: Layer): ReturnType<LogicalVolume["open"]> {
    const extentSize = this.metadata.count("extent_size") * SECTOR;
    const segments = volume
      .sections()
      .sort((a, b) => a.count("start_extent") - b.count("start_extent"));
    const needed = new Set<string>();
    let nextExtent = 0;
    const stretches = segments.map((segment) => {
      layer.require(segment.count("start_extent") === nextExtent, "its segments do not join");
      nextExtent += segment.count("extent_count");
      return this.stretchOf(segment, extentSize, needed, layer);
    });
    const disks = [...needed].flatMap((each) => this.members.get(each)?.layer.source ?? []);
    const present = disks.length;
    if (present === 0) throw layer.error("lies on other disks; give those too");
    const { size, locate } = endToEnd(stretches);
    const lack = present < needed.size ? ` (${present} of ${needed.size} physical volumes)` : "";
    const device = {
      ...mappedDevice(layer, size, locate, name),
      alternatives: mostAlternatives(disks),
    };
    return { device, description: layer.kind + lack };
  }

  /** A linear segment is a striped one with one stripe. Adds the volumes it lies on to `needed`. */
  private stretchOf(
    segment: Section,
    extentSize: number,
    needed: Set<string>,
    layer: Layer,
  ): Stretch {
    const type = segment.text("type");
    if (type !== "striped") throw this.unsupported(type, layer);
    const count = segment.count("stripe_count");
    const stripes = segment.list("stripes");
    layer.require(count > 0 && stripes.length === 2 * count, "a segment miscounts its stripes");
    const columnSize = (segment.count("extent_count") / count) * extentSize;
    const columns = Array.from({ length: count }, (_, index) => {
      const [name, firstExtent] = [String(stripes[2 * index]), stripes[2 * index + 1]];
      const listed = this.listed.get(name);
      if (!listed || typeof firstExtent !== "number") {
        throw layer.damaged("a segment lies on an unknown physical volume");
      }
      needed.add(name);
      const start = listed.count("pe_start") * SECTOR + firstExtent * extentSize;
      return stretchOf(this.members.get(name)?.layer.source ?? UNREADABLE, start, columnSize);
    });
    if (count === 1) return columns[0]!;
    const stripeSize = segment.count("stripe_size") * SECTOR;
    layer.require(columnSize % stripeSize === 0, "a segment does not divide into its stripes");
    return striped(columns, stripeSize);
  }

  private unsupported(type: string, layer: Layer): Error {
    const kinds: Record<string, string> = {
      thin: "lies in a thin pool",
      "thin-pool": "is a thin pool",
    };
    const what = Object.hasOwn(kinds, type) ? kinds[type] : `is of the type ${displayName(type)}`;
    const group = this.metadata.name;
    return layer.error(
      `${what}, which takes the kernel to read; attach its disks, run: ` +
        `vgchange --activate y ${shellWord(group)}, and give the device in /dev/${group}`,
    );
  }
}
