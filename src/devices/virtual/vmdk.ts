/** VMware's format: a text descriptor lists extents. A lone sparse extent embeds its descriptor. */
import { MIB } from "../../base/numbers.ts";
import { asUtf8, splitLines } from "../../base/user-text.ts";
import { displayName } from "../../base/wording.ts";
import { endToEnd, stretchOf, type Stretch } from "../container/arrangements.ts";
import type { Device } from "../device.ts";
import { bytesAt, hasMagic, SECTOR, type Layer } from "../container/layer.ts";
import { ZEROS, type RunSource } from "../container/mapped-device.ts";
import { backdropOf, deviceOf, type Companions, type VirtualFormat } from "./virtual-disk.ts";
import { readSparseHeader, SPARSE_MAGIC, sparseExtent } from "./vmdk-sparse.ts";

const MAX_DESCRIPTOR_SIZE = MIB;
const DESCRIPTOR_OPENING = /^\s*# Disk DescriptorFile/;
const EXTENT_START = /^(RW|RDONLY|NOACCESS)\s/;
/** Access, sectors, type, then perhaps a file and a sector in it. */
const EXTENT_LINE = /^\w+\s+(\d+)\s+(\w+)(?:\s+"([^"]*)"(?:\s+(\d+))?)?/;
const PARENT_LINE = /^parentFileNameHint\s*=\s*"([^"]+)"/;

export const vmdk: VirtualFormat = {
  kind: "VMDK image",
  matches: (device) => hasMagic(device, 0, SPARSE_MAGIC) || isDescriptor(device),
  open(layer, companions) {
    const isSparse = hasMagic(layer.source, 0, SPARSE_MAGIC);
    const lines = descriptorLines(layer, isSparse);
    const parent = lines.map((line) => PARENT_LINE.exec(line)?.[1]).find(Boolean);
    const backdrop = backdropOf(layer, parent ? companions.disk(parent) : undefined);
    // An embedded descriptor names its own file, which may have been renamed since.
    if (isSparse) return deviceOf(layer, sparseExtent(layer, backdrop, 0));

    let start = 0;
    const extents = lines
      .filter((line) => EXTENT_START.test(line))
      .map((line) => {
        const extent = openExtent(layer, line, companions, backdrop, start);
        start += extent.size;
        return extent;
      });
    layer.require(extents.length > 0, "its descriptor lists no extents");
    return deviceOf(layer, endToEnd(extents));
  },
};

function isDescriptor(device: Device): boolean {
  if (device.size > MAX_DESCRIPTOR_SIZE) return false;
  const opening = bytesAt(device, 0, Math.min(device.size, SECTOR));
  return !!opening && DESCRIPTOR_OPENING.test(asUtf8(opening).toString());
}

function descriptorLines(layer: Layer, isEmbedded: boolean): string[] {
  const header = isEmbedded ? readSparseHeader(layer) : undefined;
  const offset = header ? header.descriptorSector * SECTOR : 0;
  const length = header ? header.descriptorSectors * SECTOR : layer.source.size;
  layer.require(length <= MAX_DESCRIPTOR_SIZE, `it claims a descriptor of ${length} bytes`);
  const text = asUtf8(layer.bytes(offset, length, "its descriptor")).toString();
  return splitLines(text.split("\0", 1)[0]!).map((line) => line.trim());
}

function openExtent(
  layer: Layer,
  line: string,
  companions: Companions,
  backdrop: RunSource,
  start: number,
): Stretch {
  const [, sectors, type, name, firstSector = "0"] = EXTENT_LINE.exec(line) ?? [];
  const size = Number(sectors) * SECTOR;
  if (type === "ZERO") return stretchOf(ZEROS, 0, size);
  if (!name) throw layer.damaged(`its descriptor has the line ${displayName(line.slice(0, 80))}`);
  if (type === "FLAT" || type === "VMFS") {
    return stretchOf(companions.file(name, "extent file"), Number(firstSector) * SECTOR, size);
  }
  if (type !== "SPARSE") {
    throw layer.error(
      `has a ${type} extent; convert it with: qemu-img convert -O raw IMAGE raw.img`,
    );
  }
  const extentLayer = layer.on(companions.file(name, "extent file"));
  const extent = sparseExtent(extentLayer, backdrop, start);
  extentLayer.require(extent.size >= size, "it is smaller than its descriptor says");
  return { ...extent, size };
}
