/** A segment is a run of a volume's extents. Its type says how it is made of other volumes and disks. */
import type { Accident } from "../accident.ts";
import type { Stretch } from "../container/arrangements.ts";
import type { Layer, Warn } from "../container/layer.ts";
import type { Device } from "../device.ts";
import type { Roster } from "../md/roster.ts";
import type { Section } from "./metadata-text.ts";

/** What a segment can be made of. A part is undefined if it lies on disks that are not given. */
export interface Parts {
  /** That of the volume whose segment this is. */
  readonly layer: Layer;
  /** "group/volume" */
  readonly name: string;
  readonly extentSize: number;
  readonly metadata: GroupMetadata;
  readonly warn: Warn;
  /** Set if checksums have settled which legs of this raid volume are believed. */
  readonly roster?: Roster;
  /** A logical volume, which may be a hidden one. */
  volume(name: string): Device | undefined;
  /** The same, where nothing can be read without it. */
  required(name: string): Device;
  /** The same, where one that is damaged must not keep the rest from being read. */
  dispensable(name: string): Device | undefined;
  /** Those of a list in which each name of a physical or logical volume comes with an extent. */
  areas(segment: Section, key: string, size: number): (Device | undefined)[];
  report(accident: Accident): void;
}

export interface GroupMetadata {
  readonly name: string;
  volume(name: string): Section;
}

/** What a segment reads as. */
export interface Content extends Stretch {
  /** Set where it has redundancy of its own. */
  readonly alternatives?: number;
}

/** Undefined if nothing of the segment is on the disks at hand. */
export type SegmentReader = (segment: Section, size: number, parts: Parts) => Content | undefined;

/** Without the flags that keep older versions of LVM away: "raid5+RESHAPE". */
export function typeOf(segment: Section): string {
  return segment.text("type").split("+", 1)[0]!;
}

/** For pools, which have just one. */
export function firstSegment(volume: Section): Section {
  return volume.section("segment1");
}
