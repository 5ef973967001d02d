import { LruCache } from "../../base/lru-cache.ts";
import { MIB } from "../../base/numbers.ts";
import { stretchOf, endToEnd, type Stretch } from "../container/arrangements.ts";
import type { Device } from "../device.ts";
import type { Layer } from "../container/layer.ts";
import { mappedDevice, ZEROS, type RunSource } from "../container/mapped-device.ts";

const CLUSTER_CACHE_SIZE = 16 * MIB;

/** The files that an image names. Each call throws if the name may not be followed. */
export interface Companions {
  /** A file's own bytes. `role` names it in an error: "extent file". */
  file(name: string, role: string): Device;
  /** The disk that a backing file holds, in whichever format. */
  disk(name: string): Device;
}

export interface VirtualFormat {
  /** "qcow2 image" */
  readonly kind: string;
  matches(device: Device): boolean;
  open(layer: Layer, companions: Companions): Device;
}

/** What shows where an image has stored nothing: its backing disk, and zeros past the end of that. */
export function backdropOf(layer: Layer, backing: Device | undefined): RunSource {
  if (!backing) return ZEROS;
  const rest = Number.MAX_SAFE_INTEGER - backing.size;
  return deviceOf(
    layer,
    endToEnd([stretchOf(backing, 0, backing.size), stretchOf(ZEROS, 0, rest)]),
  );
}

export function deviceOf(layer: Layer, { size, locate }: Stretch): Device {
  return mappedDevice(layer, size, locate);
}

/** Remembers the latest results of `expand`, by where the compressed bytes lie. */
export function clusterCache(
  clusterSize: number,
): (offset: number, expand: () => Uint8Array | undefined) => Uint8Array | undefined {
  const cache = new LruCache<number, Uint8Array>(CLUSTER_CACHE_SIZE / clusterSize);
  return (offset, expand) => {
    const cluster = cache.get(offset) ?? expand();
    if (cluster) cache.set(offset, cluster);
    return cluster;
  };
}

export function differencingError(layer: Layer, advice: string): Error {
  return layer.error(`holds only the changes to another; ${advice}, and give the result`);
}
