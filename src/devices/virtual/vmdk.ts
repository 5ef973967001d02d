/** VMware's format: a text descriptor lists extents. A lone sparse extent embeds its descriptor. */
import { MIB } from "../../base/numbers.ts";
import { asUtf8, splitLines } from "../../base/user-text.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import { endToEnd, stretchOf, type Stretch } from "../container/arrangements.ts";
import { bytesAt, hasMagic, SECTOR, type Layer } from "../container/layer.ts";
import { ZEROS, type RunSource } from "../container/mapped-device.ts";
import type { Device } from "../device.ts";
import { backdropOf, deviceOf, type Companions, type VirtualFormat } from "./virtual-disk.ts";
import { readSparseHeader, SPARSE_MAGIC, sparseExtent } from "./vmdk-sparse.ts";

const MAX_DESCRIPTOR_SIZE = MIB;
const DESCRIPTOR_OPENING = /^\s*# Disk DescriptorFile/;
const EXTENT_START = /^(RW|RDONLY|NOACCESS)\s/;
/** Access, sectors, type, then perhaps a file and a sector in it. */
const EXTENT_LINE = /^\w+\s+(\d+)\s+(\w+)(?:\s+"([^"]*)"(?:\s+(\d+))?)?/;
const PARENT_LINE = /^parentFileNameHint\s*=\s*"([^"]+)"/;
/** A disk gets a new content ID when it is first written to after being opened. */
const CONTENT_ID_LINE = /^CID\s*=\s*"?([\da-f]+)/i;
const PARENT_ID_LINE = /^parentCID\s*=\s*"?([\da-f]+)/i;
const NO_CONTENT_ID = 0xffffffff;

export const vmdk: VirtualFormat = {
  kind: "VMDK image",
  matches: (device) => hasMagic(device, 0, SPARSE_MAGIC) || isDescriptor(device),
  open(layer, companions) {
    const lines = descriptorLines(layer);
    const parent = valueOf(PARENT_LINE, lines);
    const backdrop = backdropOf(layer, parent ? companions.disk(parent) : undefined);
    const device = deviceOf(layer, extentsOf(layer, lines, companions, backdrop));
    if (!parent || !hasChanged(layer.on(companions.file(parent, "backing file")), lines)) {
      return device;
    }
    const facts = { name: displayName(layer.source.name), parent: displayName(parent) };
    const doubt = "the parent of its VMDK image has changed since the snapshot";
    return { ...device, accidents: [{ problem: problem("image-parent-changed", facts), doubt }] };
  },
};

function valueOf(pattern: RegExp, lines: readonly string[]): string | undefined {
  return lines.map((line) => pattern.exec(line)?.[1]).find(Boolean);
}

/** `lines` are those of the snapshot. */
function hasChanged(parent: Layer, lines: readonly string[]): boolean {
  if (!vmdk.matches(parent.source)) return false;
  const ids = [valueOf(PARENT_ID_LINE, lines), valueOf(CONTENT_ID_LINE, descriptorLines(parent))];
  const [noted, present] = ids.map((id) => (id ? parseInt(id, 16) : NO_CONTENT_ID));
  return noted !== present && noted !== NO_CONTENT_ID;
}

function extentsOf(
  layer: Layer,
  lines: readonly string[],
  companions: Companions,
  backdrop: RunSource,
): Stretch {
  // An embedded descriptor names its own file, which may have been renamed since.
  if (hasMagic(layer.source, 0, SPARSE_MAGIC)) return sparseExtent(layer, backdrop, 0);
  let start = 0;
  const extents = lines
    .filter((line) => EXTENT_START.test(line))
    .map((line) => {
      const extent = openExtent(layer, line, companions, backdrop, start);
      start += extent.size;
      return extent;
    });
  layer.require(extents.length > 0, "its descriptor lists no extents");
  return endToEnd(extents);
}

function isDescriptor(device: Device): boolean {
  if (device.size > MAX_DESCRIPTOR_SIZE) return false;
  const opening = bytesAt(device, 0, Math.min(device.size, SECTOR));
  return !!opening && DESCRIPTOR_OPENING.test(asUtf8(opening).toString());
}

function descriptorLines(layer: Layer): string[] {
  const isEmbedded = hasMagic(layer.source, 0, SPARSE_MAGIC);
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
