/** An array from its geometry alone, for md and for LVM, whose raid volumes use md's levels. */
import { SECTOR, type Layer } from "../container/layer.ts";
import { mappedDevice } from "../container/mapped-device.ts";
import { windowOn } from "../container/window.ts";
import { memberIn, mostAlternatives, type Device } from "../device.ts";
import { LEVELS, type Columns } from "./levels.ts";

export interface ArrayGeometry {
  /** As md numbers them; -1 is linear. */
  readonly level: number;
  readonly layout: number;
  /** In bytes. */
  readonly chunkSize: number;
  /** How many bytes of each column the levels with redundancy use. */
  readonly usedSize: number;
}

/**
 * `columns` are the members' data areas by role, with gaps for those that are missing. One that is
 * shorter than `usedSize` is read as far as it goes. Throws if the array cannot be read from them.
 */
export function arrayDevice(
  layer: Layer,
  geometry: ArrayGeometry,
  columns: Columns,
  name?: string,
): Device {
  const { chunkSize, layout } = geometry;
  const level = LEVELS.get(geometry.level);
  if (!level) throw layer.error(`has the level ${geometry.level}, which is not read`);
  layer.require(
    !level.isStriped || (chunkSize > 0 && chunkSize % SECTOR === 0),
    `it claims chunks of ${chunkSize} bytes`,
  );
  if (!level.suffices(columns, geometry)) {
    const present = `${columns.filter(Boolean).length} of ${columns.length} members`;
    throw layer.error(`cannot be read from ${present}; give its other disks too`);
  }
  const stretch = level.arrange(columns.map(named), geometry);
  if (!stretch) throw layer.error(`has the layout ${layout}, which is not read`);
  // An array without redundancy hands the choice down, to the arrays that it may be made of.
  const alternatives = level.alternatives(columns, geometry) || mostAlternatives(columns);
  return { ...mappedDevice(layer, stretch.size, stretch.locate, name), alternatives };
}

function named(column: Device | undefined, role: number): Device | undefined {
  if (!column) return undefined;
  const memberAt: Device["memberAt"] = (offset, alternative) =>
    memberIn(column, offset, alternative)?.concat(` ${role}`);
  return { ...windowOn(column, 0, column.size), memberAt };
}
