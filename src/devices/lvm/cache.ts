/** A cache volume (dm-cache): its origin, but for the chunks that are newer in the cache. */
import { IntervalSet } from "../../base/interval-set.ts";
import { NumberMap } from "../../base/number-map.ts";
import { KIB, TWO_32 } from "../../base/numbers.ts";
import { bytes, layout, u32, uuid } from "../../ondisk/layout.ts";
import { stretchOf } from "../container/arrangements.ts";
import { le64, text } from "../container/fields.ts";
import { SECTOR } from "../container/layer.ts";
import { mappedDevice, type RunSource } from "../container/mapped-device.ts";
import { remapped } from "../container/remapped.ts";
import { unreadCache } from "../container/unread-cache.ts";
import { windowOn } from "../container/window.ts";
import { memberIn, type Device } from "../device.ts";
import type { Section } from "./metadata-text.ts";
import { PersistentData, Salt, word, WORDS_IN_ARRAY_BLOCK } from "./persistent-data.ts";
import { firstSegment, type Parts, type SegmentReader } from "./segment.ts";

const CACHE_MAGIC = 0o6142003;
const NEWEST_VERSION = 2;
const RETRY_SIZE = 4 * KIB;
const CLEAN_SHUTDOWN = 1;
/** A mapping holds these in its lowest bits, and the origin's chunk above them. */
const Mapping = { VALID: 1, DIRTY: 2, FLAG_BITS: 16 };
const BITS_IN_ARRAY_BLOCK = 64 * WORDS_IN_ARRAY_BLOCK;

export const cacheSuperblock = layout({
  checksum: u32,
  flags: u32,
  block: le64,
  uuid,
  magic: le64,
  version: u32,
  policy: text(16),
  hintSize: u32,
  spaceMapRoot: bytes(128),
  mappingRoot: le64,
  hintRoot: le64,
  discardRoot: le64,
  discardSectors: le64,
  discardCount: le64,
  chunkSectors: u32,
  blockSectors: u32,
  chunkCount: u32,
  compatible: u32,
  readOnlyCompatible: u32,
  incompatible: u32,
  statistics: bytes(16),
  policyVersion: bytes(12),
  /** From version 2 on, the dirty flags are an array of bits of their own. */
  dirtyRoot: le64,
});

interface Cache {
  readonly maps: Device;
  readonly data: Device;
}

export const readCache: SegmentReader = (segment, size, parts) => {
  const origin = parts.required(segment.text("origin"));
  // A cachevol holds maps and data in one volume, and its settings are the segment's own.
  const settings = segment.has("metadata_len")
    ? segment
    : firstSegment(parts.metadata.volume(segment.text("cache_pool")));
  const chunkSize = settings.count("chunk_size") * SECTOR;
  parts.layer.require(chunkSize > 0, "its cache has empty chunks");
  const places = new NumberMap();
  // LVM empties a cache before it changes the mode, and does that with the policy "cleaner".
  const isWriteback =
    settings.optionalText("cache_mode") === "writeback" ||
    settings.optionalText("policy") === "cleaner";
  const cache = isWriteback ? openCache(settings, parts) : undefined;
  const damage = cache && findDirty(cache, chunkSize, places);
  if (isWriteback && (!cache || damage)) parts.report(unreadCache("LVM", parts.name, damage));
  if (!cache) return stretchOf(origin, 0, size);
  const newest = mappedDevice(parts.layer, size, remapped(origin, cache.data, chunkSize, places));
  return stretchOf(orElseOlder(newest, origin), 0, size);
};

/** After a crash every cached chunk counts as dirty, though the origin has most of them too. */
function orElseOlder(newest: Device, origin: Device): RunSource {
  const older = new IntervalSet();
  return {
    holeAt: newest.holeAt,
    read(target, offset, alternative) {
      if (!newest.read(target, offset, alternative)) return undefined;
      for (let at = 0; at < target.length; at += RETRY_SIZE) {
        const piece = target.subarray(at, at + RETRY_SIZE);
        if (!newest.read(piece, offset + at, alternative)) continue;
        if (origin.read(piece, offset + at, alternative)) return "io-error";
        older.add(offset + at, offset + at + piece.length);
      }
      return undefined;
    },
    memberAt: (offset, alternative) =>
      older.overlaps(offset, offset + RETRY_SIZE)
        ? { ...memberIn(origin, offset, alternative), doubt: "stale" }
        : memberIn(newest, offset, alternative),
  };
}

function openCache(settings: Section, parts: Parts): Cache | undefined {
  const [maps, data] = ["metadata", "data"].map((role) => {
    if (!settings.has("metadata_len")) return parts.dispensable(settings.text(role));
    const whole = parts.dispensable(settings.text("cache_pool"));
    const [start, length] = [settings.count(`${role}_start`), settings.count(`${role}_len`)];
    return whole && windowOn(whole, start * SECTOR, length * SECTOR);
  });
  return maps && data && { maps, data };
}

/** Adds the dirty chunks to `places`. Gives what kept it from finding all, as a clause. */
function findDirty(cache: Cache, chunkSize: number, places: NumberMap): string | undefined {
  const maps = new PersistentData(cache.maps);
  const view = maps.block(0, Salt.CACHE);
  const superblock = view && cacheSuperblock.read(view, 0);
  if (superblock?.magic !== CACHE_MAGIC) return "its superblock fails its checksum";
  const { version, incompatible, flags, chunkCount, mappingRoot, dirtyRoot } = superblock;
  if (version > NEWEST_VERSION || incompatible !== 0) {
    return `its version ${version} with the features ${incompatible} is not read`;
  }
  if (superblock.chunkSectors * SECTOR !== chunkSize || chunkCount * chunkSize > cache.data.size) {
    return "its superblock does not fit its size";
  }

  // The flags are written only at a shutdown. Without them, the cache's copy is never the older.
  let bits: DataView | undefined;
  const isDirty = (slot: number, mapping: number): boolean => {
    if (!(flags & CLEAN_SHUTDOWN)) return true;
    if (version < 2) return !!(mapping & Mapping.DIRTY);
    const bit = slot % BITS_IN_ARRAY_BLOCK;
    return !bits || !!(bits.getUint8(bit >>> 3) & (1 << (bit & 7)));
  };
  let damage;
  for (let first = 0; first < chunkCount; first += WORDS_IN_ARRAY_BLOCK) {
    if (version >= 2 && first % BITS_IN_ARRAY_BLOCK === 0) {
      bits = maps.arrayBlock(dirtyRoot, first / BITS_IN_ARRAY_BLOCK);
    }
    const words = maps.arrayBlock(mappingRoot, first / WORDS_IN_ARRAY_BLOCK);
    if (!words) damage = "a block of its map is lost";
    const end = Math.min(first + WORDS_IN_ARRAY_BLOCK, chunkCount);
    for (let slot = first, at = 0; words && slot < end; slot++, at += word.byteLength) {
      const low = word.low(words, at);
      if (!(low & Mapping.VALID) || !isDirty(slot, low)) continue;
      const high = word.high(words, at) * (TWO_32 / 2 ** Mapping.FLAG_BITS);
      places.set(high + (low >>> Mapping.FLAG_BITS), slot * chunkSize);
    }
  }
  return damage;
}
