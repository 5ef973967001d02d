/** An LVM2 physical volume: a label in one of the first sectors leads to its group's metadata. */
import { viewOf } from "../../base/bytes.ts";
import { KIB, MIB } from "../../base/numbers.ts";
import { layout, u32, type ValueOf } from "../../ondisk/layout.ts";
import { rawCrc32 } from "../container/crc32.ts";
import { le64, text } from "../container/fields.ts";
import {
  bytesAt,
  Layer,
  LayerError,
  SECTOR,
  structureAt,
  unlessDamaged,
  type Warn,
} from "../container/layer.ts";
import type { Device } from "../device.ts";
import { parseMetadata, type Section } from "./metadata-text.ts";

export const LABEL_MAGIC = "LABELONE";
export const LABEL_SECTORS = 4;
const KIND = "LVM physical volume";
const USUAL_AREA_OFFSET = 4 * KIB;
const AREA_MAGIC = " LVM2 x[5A%r0N*>";
const CRC_SEED = 0xf597a6cf;
const USUAL_AREA_END = MIB;
/** How each version of the metadata begins, at the start of a sector. */
const TEXT_START = /^[\w.+-]+ \{\s+id = "[\w!#-]+"\s+seqno = (\d+)/;
const MAX_METADATA_SIZE = 4 * MIB;
const AREA_IS_IGNORED = 1;

const label = layout({ magic: text(8), sector: le64, crc: u32, headerOffset: u32, type: text(8) });
/** Two lists of areas follow, for data and for metadata. Each ends with an offset of 0. */
const volumeHeader = layout({ id: text(32), size: le64 });
const area = layout({ offset: le64, size: le64 });
const areaHeader = layout({
  crc: u32,
  magic: text(16),
  version: u32,
  own: area,
  current: area,
  currentCrc: u32,
  flags: u32,
});

type Area = ValueOf<typeof area>;

export interface PhysicalVolume {
  readonly layer: Layer;
  /** Without dashes. */
  readonly id: string;
  /** False if the label is damaged or gone. `id` is then whatever is left in its place. */
  readonly hasLabel: boolean;
  /** Undefined if it leaves the metadata to the others of its group, or its copy is damaged. */
  readonly group: Section | undefined;
  readonly damage: LayerError | undefined;
}

export function readPhysicalVolume(device: Device, warn: Warn): PhysicalVolume | undefined {
  for (let sector = 0; sector < LABEL_SECTORS; sector++) {
    if (labelAt(device, sector * SECTOR)?.sector !== sector) continue;
    const layer = new Layer(KIND, device, warn);
    const found = readLabel(layer, sector * SECTOR);
    return found ? withGroup(layer, found.id, found.metadataAreas) : asUnlabelled(device, warn);
  }
  return undefined;
}

/** Whether LVM's metadata lies where it usually does, whatever has become of the label. */
export function hasMetadataArea(device: Device): boolean {
  return structureAt(device, USUAL_AREA_OFFSET, areaHeader)?.magic === AREA_MAGIC;
}

/** Whether a version of the metadata has outlived both the label and the header of its area. */
export function hasMetadataText(device: Device): boolean {
  return !!newestText(new Layer(KIND, device, () => {}));
}

/** A device that is, or may be, a physical volume, by what is left in the usual places. */
export function asUnlabelled(device: Device, warn: Warn): PhysicalVolume {
  const layer = new Layer(KIND, device, warn);
  const id = structureAt(device, SECTOR + label.byteLength, volumeHeader)?.id ?? "";
  const size = structureAt(device, USUAL_AREA_OFFSET, areaHeader)?.own.size ?? 0;
  return { ...withGroup(layer, id, [{ offset: USUAL_AREA_OFFSET, size }]), hasLabel: false };
}

function withGroup(layer: Layer, id: string, metadataAreas: readonly Area[]): PhysicalVolume {
  let group: Section | undefined;
  let damage: LayerError | undefined;
  for (const metadataArea of metadataAreas) {
    try {
      group ??= readGroup(layer, metadataArea);
    } catch (error) {
      if (!(error instanceof LayerError)) throw error;
      damage ??= error;
    }
  }
  return { layer, id, hasLabel: true, group, damage };
}

/** Which sector of its volume the label at `offset` claims to be, and how large that volume is. */
export function labelAt(
  device: Device,
  offset: number,
): { sector: number; size: number } | undefined {
  const found = structureAt(device, offset, label);
  if (found?.magic !== LABEL_MAGIC || found.type !== "LVM2 001") return undefined;
  const size = structureAt(device, offset + found.headerOffset, volumeHeader)?.size ?? 0;
  return found.sector < LABEL_SECTORS ? { sector: found.sector, size } : undefined;
}

/** Undefined if it fails its checksum. */
function readLabel(
  layer: Layer,
  offset: number,
): { id: string; metadataAreas: Area[] } | undefined {
  const sector = layer.bytes(offset, SECTOR, "its label");
  const view = viewOf(sector);
  const { crc, headerOffset } = label.read(view, 0);
  if (rawCrc32(CRC_SEED, sector.subarray(label.headerOffset.start)) !== crc) return undefined;
  let at = headerOffset + volumeHeader.byteLength;
  const readList = (): Area[] => {
    for (const areas = []; ;) {
      layer.require(at + area.byteLength <= SECTOR, "its label lists areas without end");
      const next = area.read(view, at);
      at += area.byteLength;
      if (next.offset === 0) return areas;
      areas.push(next);
    }
  };
  readList();
  const metadataAreas = readList();
  return { id: volumeHeader.id.read(view, headerOffset), metadataAreas };
}

/** After its header, an area is a ring of versions of the text. */
function readGroup(layer: Layer, { offset, size }: Area): Section | undefined {
  const sector = layer.bytes(offset, SECTOR, "its metadata");
  const { crc, magic, current, currentCrc, flags } = areaHeader.read(viewOf(sector), 0);
  if (magic !== AREA_MAGIC || rawCrc32(CRC_SEED, sector.subarray(areaHeader.magic.start)) !== crc) {
    const group = offset === USUAL_AREA_OFFSET ? newestText(layer) : undefined;
    if (group) return group;
    throw layer.damaged("the header of its metadata fails its checksum");
  }
  if (current.size === 0 || flags & AREA_IS_IGNORED) return undefined;
  layer.require(
    current.size <= MAX_METADATA_SIZE && current.offset < size,
    `it claims ${current.size} bytes of metadata at ${current.offset}`,
  );
  const beforeWrap = Math.min(current.size, size - current.offset);
  const bytes = Buffer.concat([
    layer.bytes(offset + current.offset, beforeWrap, "its metadata"),
    layer.bytes(offset + SECTOR, current.size - beforeWrap, "its metadata"),
  ]);
  layer.require(rawCrc32(CRC_SEED, bytes) === currentCrc, "its metadata fails its checksum");
  return groupIn(bytes, layer);
}

/**
 * The version with the highest number, if that is whole. A later one would have begun right after
 * it. Where that place is the start of the ring, which is the first to be overwritten, none counts.
 */
function newestText(layer: Layer): Section | undefined {
  const start = USUAL_AREA_OFFSET + SECTOR;
  const ring = bytesAt(layer.source, start, USUAL_AREA_END - start);
  // A header further in belongs to a volume that starts there.
  if (!ring || ring.includes(AREA_MAGIC)) return undefined;
  let newest: { at: number; seqno: number } | undefined;
  for (let at = 0; at < ring.length; at += SECTOR) {
    const seqno = Number(
      ring[at] && TEXT_START.exec(ring.toString("latin1", at, at + SECTOR))?.[1],
    );
    if (seqno > (newest?.seqno ?? 0)) newest = { at, seqno };
  }
  const end = newest ? ring.indexOf(0, newest.at) : -1;
  if (end < 0 || end >= ring.length - SECTOR) return undefined;
  return unlessDamaged(() => groupIn(ring.subarray(newest!.at, end), layer));
}

function groupIn(bytes: Buffer, layer: Layer): Section {
  const [group] = parseMetadata(bytes.toString("latin1").split("\0", 1)[0]!, layer).sections();
  if (!group) throw layer.damaged("its metadata describes no volume group");
  // Groups are told apart and ranked by these two, so their absence must show here.
  group.text("id");
  group.count("seqno");
  return group;
}
