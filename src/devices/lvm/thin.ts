/** A thin volume: a btree in its pool's metadata says where each of its chunks lies, if anywhere. */
import { TWO_32 } from "../../base/numbers.ts";
import { bytes, layout, u32, uuid } from "../../ondisk/layout.ts";
import { le64 } from "../container/fields.ts";
import { SECTOR } from "../container/layer.ts";
import { lostRun, ZEROS, type MappedRun } from "../container/mapped-device.ts";
import { PersistentData, Salt, word } from "./persistent-data.ts";
import { firstSegment, type SegmentReader } from "./segment.ts";

const THIN_MAGIC = 27022010;
const NEWEST_VERSION = 2;
/** A mapping holds a time in its lowest bits, and the pool's chunk above them. */
const TIME_BITS = 24;

const thinSuperblock = layout({
  checksum: u32,
  flags: u32,
  block: le64,
  uuid,
  magic: le64,
  version: u32,
  time: u32,
  transaction: le64,
  heldRoot: le64,
  spaceMapRoots: bytes(256),
  mappingRoot: le64,
  detailsRoot: le64,
  chunkSectors: u32,
  blockSectors: u32,
  blockCount: le64,
  compatible: u32,
  readOnlyCompatible: u32,
  incompatible: u32,
});

export const readThin: SegmentReader = (segment, size, parts) => {
  const { layer } = parts;
  const pool = firstSegment(parts.metadata.volume(segment.text("thin_pool")));
  const maps = new PersistentData(parts.required(pool.text("metadata")));
  const data = parts.required(pool.text("pool"));
  const externalName = segment.optionalText("external_origin");
  const external = externalName === undefined ? undefined : parts.required(externalName);

  const view = maps.block(0, Salt.THIN);
  const superblock = view && thinSuperblock.read(view, 0);
  if (superblock?.magic !== THIN_MAGIC) {
    throw layer.damaged(
      "the superblock of its thin pool fails its checksum; thin_repair may mend a copy of the pool",
    );
  }
  const { version, incompatible, mappingRoot, chunkSectors } = superblock;
  if (version > NEWEST_VERSION || incompatible !== 0) {
    throw layer.error(
      `lies in a thin pool of version ${version} with the features ${incompatible}, which is not read`,
    );
  }
  layer.require(chunkSectors === pool.count("chunk_size"), "its pool has two sizes of chunk");
  layer.require(chunkSectors > 0, "its pool has empty chunks");
  const chunkSize = chunkSectors * SECTOR;
  const tree = maps.lookUp(mappingRoot, segment.count("device_id"));
  if (tree.state !== "found") throw layer.damaged("its thin pool has no sound map of it");
  const root = word.get(tree.view, tree.at);

  function locate(offset: number): MappedRun {
    const found = maps.lookUp(root, Math.floor(offset / chunkSize));
    if (found.state === "found") {
      const high = word.high(found.view, found.at) * (TWO_32 / 2 ** TIME_BITS);
      const chunk = high + (word.low(found.view, found.at) >>> TIME_BITS);
      const within = offset % chunkSize;
      return { source: data, offset: chunk * chunkSize + within, length: chunkSize - within };
    }
    const length = Math.min(found.nextKey * chunkSize, size) - offset;
    if (found.state === "lost") return lostRun(layer, "a block of its map is lost", length);
    if (!external || offset >= external.size) return { source: ZEROS, offset, length };
    return { source: external, offset, length: Math.min(length, external.size - offset) };
  }
  return { size, locate };
};
