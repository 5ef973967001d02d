/** A bcache device: its backing device, but for the extents that are newer in the cache. */
import { bisect } from "../../base/numbers.ts";
import { mappedDevice, ZEROS, type Locate, type RunSource } from "../container/mapped-device.ts";
import { unreadCache } from "../container/unread-cache.ts";
import { windowOn } from "../container/window.ts";
import { mostAlternatives, type Device } from "../device.ts";
import type { CachedDevice, CacheSet } from "./cache-set.ts";
import type { Extent } from "./keys.ts";
import type { Backing } from "./superblock.ts";

interface Opened {
  readonly device: Device;
  readonly description: string;
}

/** `cacheSet` is asked for only if the backing device is not enough. */
export function openBacking(backing: Backing, cacheSet: (() => CacheSet) | undefined): Opened {
  const { layer, dataOffset, state } = backing;
  const { source } = layer;
  layer.requireWithin(dataOffset, 1, "its data");
  const data = windowOn(source, dataOffset, Infinity);
  if (state !== "dirty") {
    // A cache that is attached keeps copies of clean blocks, which a write here would outdate.
    const device = state === "clean" ? { ...data, placement: layer.placement } : data;
    return { device, description: `${layer.kind} (${state})` };
  }
  if (!cacheSet) {
    const device = { ...data, accidents: [unreadCache("bcache", source.name)] };
    return { device, description: `${layer.kind} (dirty, without its cache)` };
  }
  const set = cacheSet();
  const cache = set.cache.layer.source;
  const { extents, damage } = set.dirtyExtents(set.inodeOf(backing));
  const locate = overlay(source, cache, extents);
  const device = {
    ...mappedDevice(layer, data.size, (offset) => locate(offset + dataOffset)),
    alternatives: mostAlternatives([source, cache]),
    accidents: damage ? [unreadCache("bcache", source.name, damage)] : [],
  };
  return { device, description: `${layer.kind} (dirty, with its cache)` };
}

/** A volume that has no backing device. */
export function openFlashVolume(set: CacheSet, { inode, ownSize = 0 }: CachedDevice): Opened {
  const { layer } = set.cache;
  const { extents, damage } = set.dirtyExtents(inode);
  const name = `${layer.source.name}, flash volume ${inode}`;
  const device = {
    ...mappedDevice(layer, ownSize, overlay(ZEROS, layer.source, extents), name),
    alternatives: layer.source.alternatives,
    accidents: damage ? [unreadCache("bcache", name, damage)] : [],
  };
  return { device, description: `bcache flash volume ${inode}` };
}

function overlay(base: RunSource, cache: RunSource, extents: readonly Extent[]): Locate {
  return (offset) => {
    const next = extents[bisect(extents.length, (index) => extents[index]!.end > offset)];
    return next && next.start <= offset
      ? { source: cache, offset: offset + next.shift!, length: next.end - offset }
      : { source: base, offset, length: (next?.start ?? Infinity) - offset };
  };
}
