/** Builds the volumes of a group from their segments, and those from other volumes and from disks. */
import { displayName, shellWord } from "../../base/wording.ts";
import type { Accident } from "../accident.ts";
import { endToEnd, stretchOf } from "../container/arrangements.ts";
import { Layer, LayerError, SECTOR, type Warn } from "../container/layer.ts";
import { mappedDevice, UNREADABLE } from "../container/mapped-device.ts";
import { windowOn } from "../container/window.ts";
import { mostAlternatives, type Device } from "../device.ts";
import type { MdMember } from "../md/member.ts";
import type { Roster } from "../md/roster.ts";
import type { Section } from "./metadata-text.ts";
import { RAID_TYPES, raidMembers } from "./raid.ts";
import { SEGMENT_TYPES } from "./segment-types.ts";
import { firstSegment, typeOf, type Content, type GroupMetadata, type Parts } from "./segment.ts";
import type { VolumeGroup } from "./volume-group.ts";

/** A thin volume whose pool is cached on raid with integrity, in a pvmove, comes to half of this. */
const MAX_NESTING = 16;
/** Each read of a volume may try every way to every part, so parts that share parts multiply. */
const MAX_PARTS = 2 ** 20;

export interface Assembled {
  /** Undefined if it lies on other disks alone. */
  readonly device: Device | undefined;
  /** The physical volumes that it lies on, at hand or not, as the metadata names them: "pv0". */
  readonly disks: ReadonlySet<string>;
  /** It and all that it is made of, counted each time that they are used. */
  readonly partCount: number;
}

export class Assembly {
  private readonly built = new Map<string, Assembled | LayerError>();
  private depth = 0;

  constructor(
    readonly group: VolumeGroup,
    readonly warn: Warn,
  ) {}

  /** Throws for a volume that cannot be read. */
  volume(name: string): Assembled {
    let result = this.built.get(name);
    if (!result) {
      try {
        this.depth++;
        const builder = new VolumeBuilder(this, name);
        builder.layer.require(this.depth <= MAX_NESTING, "it lies within itself");
        result = builder.build(name);
      } catch (error) {
        if (!(error instanceof LayerError)) throw error;
        result = error;
      } finally {
        this.depth--;
      }
      this.built.set(name, result);
    }
    if (result instanceof LayerError) throw result;
    return result;
  }

  /** `source` under the name that the user knows it by. `roster` is for a raid volume. */
  visible(name: string, source: string, roster?: Roster): Assembled {
    return new VolumeBuilder(this, name, roster).build(source);
  }

  /** The legs of a raid volume, each with the disks that it lies on. Empty for other volumes. */
  legs(name: string, source: string): Map<MdMember, ReadonlySet<string>> {
    const segment = firstSegment(this.group.volume(source));
    if (!RAID_TYPES.has(typeOf(segment))) return new Map();
    const members = raidMembers(segment, new VolumeBuilder(this, name, undefined, () => {}));
    const parts = [...this.built.values()].filter((each) => "disks" in each);
    return new Map(
      members.map((leg) => [leg, parts.find(({ device }) => device === leg.device)!.disks]),
    );
  }
}

/** Notes what the segments of one volume ask for. */
class VolumeBuilder implements Parts {
  readonly name: string;
  readonly layer: Layer;
  readonly metadata: GroupMetadata;
  readonly extentSize: number;
  private readonly disks = new Set<string>();
  private readonly used: Device[] = [];
  /** By their problems, since many segments may report the same. */
  private readonly accidents = new Map<string, Accident>();
  private partCount = 1;

  constructor(
    private readonly assembly: Assembly,
    name: string,
    readonly roster?: Roster,
    readonly warn = assembly.warn,
  ) {
    const { group } = assembly;
    this.name = `${group.name}/${name}`;
    this.layer = new Layer(`LVM volume ${displayName(this.name)}`, group.holder, warn);
    this.metadata = group;
    this.extentSize = group.extentSize;
  }

  build(source: string): Assembled {
    const { layer, disks } = this;
    const segments = this.metadata
      .volume(source)
      .sections()
      .sort((a, b) => a.count("start_extent") - b.count("start_extent"));
    let nextExtent = 0;
    let isPresent = false;
    const contents = segments.map((segment): Content => {
      layer.require(segment.count("start_extent") === nextExtent, "its segments do not join");
      nextExtent += segment.count("extent_count");
      const size = segment.count("extent_count") * this.extentSize;
      const content = this.readSegment(segment, size);
      isPresent ||= !!content;
      return content ?? stretchOf(UNREADABLE, 0, size);
    });
    const { partCount } = this;
    layer.require(partCount <= MAX_PARTS, "it has too many parts");
    if (!isPresent) return { device: undefined, disks, partCount };
    const { size, locate } = endToEnd(contents);
    const own = contents.reduce((most, each) => Math.max(most, each.alternatives ?? 0), 0);
    const device = {
      ...mappedDevice(layer, size, locate, this.deviceName()),
      alternatives: Math.max(own, mostAlternatives(this.used)),
      accidents: [...this.accidents.values()],
    };
    return { device, disks, partCount };
  }

  volume(name: string): Device | undefined {
    const { device, disks, partCount } = this.assembly.volume(name);
    for (const disk of disks) this.disks.add(disk);
    for (const accident of device?.accidents ?? []) this.report(accident);
    if (device) this.used.push(device);
    this.partCount += partCount;
    return device;
  }

  required(name: string): Device {
    const device = this.volume(name);
    if (!device) throw this.layer.error("lies on other disks; give those too");
    return device;
  }

  dispensable(name: string): Device | undefined {
    try {
      return this.volume(name);
    } catch (error) {
      if (!(error instanceof LayerError)) throw error;
      this.warn(error.message);
      return undefined;
    }
  }

  areas(segment: Section, key: string, size: number): (Device | undefined)[] {
    const list = segment.list(key);
    return Array.from({ length: Math.floor(list.length / 2) }, (_, index) => {
      const [name, extent] = [String(list[2 * index]), list[2 * index + 1]];
      const listed = this.assembly.group.listed.get(name);
      if (typeof extent !== "number" || !(listed || this.assembly.group.has(name))) {
        throw this.layer.damaged("a segment lies on an unknown physical volume");
      }
      const device = listed ? this.disk(name) : this.volume(name);
      const start = (listed?.count("pe_start") ?? 0) * SECTOR + extent * this.extentSize;
      // A disk that is cut short must not change the size of what lies on it.
      return device && { ...windowOn(device, start, size), size };
    });
  }

  report(accident: Accident): void {
    this.accidents.set(JSON.stringify(accident.problem), accident);
  }

  private disk(name: string): Device | undefined {
    const device = this.assembly.group.members.get(name)?.layer.source;
    this.disks.add(name);
    if (device) this.used.push(device);
    return device;
  }

  private readSegment(segment: Section, size: number): Content | undefined {
    const type = typeOf(segment);
    const read = SEGMENT_TYPES.get(type);
    if (read) return read(segment, size, this);
    const group = this.metadata.name;
    throw this.layer.error(
      `is of the type ${displayName(type)}, which takes the kernel to read; attach its disks, run: ` +
        `vgchange --activate y ${shellWord(group)}, and give the device in /dev/${group}`,
    );
  }

  /** A leg is of interest for the disk that it lies on. */
  private deviceName(): string {
    const [disk, ...others] = this.disks;
    const device = this.assembly.group.members.get(disk ?? "")?.layer.source;
    const isLeg = /_[rm]image_\d+$/.test(this.name) && others.length === 0;
    return isLeg && device ? `${device.name} (${this.name})` : this.name;
  }
}
