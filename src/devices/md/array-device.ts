/** An array from its geometry alone, for md and for LVM, whose raid volumes use md's levels. */
import { stretchOf } from "../container/arrangements.ts";
import { SECTOR, type Layer } from "../container/layer.ts";
import { mappedDevice } from "../container/mapped-device.ts";
import { mostAlternatives, type Device } from "../device.ts";
import { MOST_ROLES, type ArrayGeometry } from "./level.ts";
import { LEVELS } from "./levels.ts";
import { WayReader, type Arrangement, type Columns } from "./ways.ts";

export type { ArrayGeometry };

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
  return arrangedDevice(layer, arrangementOf(layer, geometry, columns), columns, name);
}

export function arrangementOf(
  layer: Layer,
  geometry: ArrayGeometry,
  columns: Columns,
): Arrangement {
  const { chunkSize, layout } = geometry;
  const level = LEVELS.get(geometry.level);
  if (!level) throw layer.error(`has the level ${geometry.level}, which is not read`);
  requireMemberCount(layer, columns.length);
  layer.require(
    !level.isStriped || (chunkSize > 0 && chunkSize % SECTOR === 0),
    `it claims chunks of ${chunkSize} bytes`,
  );
  if (!level.suffices(columns, geometry)) {
    const present = `${columns.filter(Boolean).length} of ${columns.length} members`;
    throw layer.error(`cannot be read from ${present}; give its other disks too`);
  }
  const arrangement = level.arrange(columns, geometry);
  if (!arrangement) throw layer.error(`has the layout ${layout}, which is not read`);
  return arrangement;
}

export function arrangedDevice(
  layer: Layer,
  arrangement: Arrangement,
  columns: Columns,
  name?: string,
): Device {
  const { size, locate } = stretchOf(new WayReader(arrangement), 0, arrangement.size);
  const alternatives = arrangement.alternatives || mostAlternatives(columns);
  return { ...mappedDevice(layer, size, locate, name), alternatives };
}

export function requireMemberCount(layer: Layer, count: number): void {
  layer.require(count > 0 && count <= MOST_ROLES, `it claims ${count} members`);
}
