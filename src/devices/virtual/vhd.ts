/** Virtual PC's format: a footer after raw bytes, or after a table of blocks and a copy of itself. */
import { viewOf } from "../../base/bytes.ts";
import { isPowerOfTwo, roundUp } from "../../base/numbers.ts";
import { bytes, layout, type ValueOf } from "../../ondisk/layout.ts";
import { stretchOf } from "../container/arrangements.ts";
import type { Device } from "../device.ts";
import { be32, be64, text } from "../container/fields.ts";
import { bytesAt, hasMagic, SECTOR, type Layer } from "../container/layer.ts";
import { lostRun, mappedDevice, ZEROS } from "../container/mapped-device.ts";
import { TableReader } from "./table-reader.ts";
import { deviceOf, differencingError, type VirtualFormat } from "./virtual-disk.ts";

const MAGIC = "conectix";
const Type = { FIXED: 2, DYNAMIC: 3, DIFFERENCING: 4 };
const ENTRY_SIZE = 4;
const ABSENT = 0xffffffff;

const vhdFooter = layout({
  magic: text(8),
  features: be32,
  version: be32,
  headerOffset: be64,
  creation: bytes(16),
  originalSize: be64,
  size: be64,
  geometry: be32,
  type: be32,
  checksum: be32,
});

const dynamicHeader = layout({
  magic: text(8),
  unused: be64,
  tableOffset: be64,
  version: be32,
  blockCount: be32,
  blockSize: be32,
});

type Footer = ValueOf<typeof vhdFooter>;

export const vhd: VirtualFormat = {
  kind: "VHD image",
  // With a damaged footer, a fixed image is as good as a raw one.
  matches: (device) => hasMagic(device, 0, MAGIC) || !!footerAt(device, device.size - SECTOR),
  open(layer) {
    const { source } = layer;
    const footer = footerAt(source, source.size - SECTOR) ?? footerAt(source, 0);
    if (!footer) throw layer.damaged("no copy of its footer passes its checksum");
    if (footer.type === Type.DIFFERENCING) {
      throw differencingError(layer, "merge them with Hyper-V's Merge-VHD");
    }
    if (footer.type === Type.DYNAMIC) return openDynamic(layer, footer);
    layer.require(footer.type === Type.FIXED, `it claims the type ${footer.type}`);
    return deviceOf(layer, stretchOf(source, 0, Math.min(footer.size, source.size - SECTOR)));
  },
};

/** The checksum is the complement of the sum of all other bytes. */
function footerAt(device: Device, offset: number): Footer | undefined {
  const sector = bytesAt(device, offset, SECTOR);
  if (!sector) return undefined;
  const footer = vhdFooter.read(viewOf(sector), 0);
  if (footer.magic !== MAGIC) return undefined;
  vhdFooter.checksum.write(viewOf(sector), 0, 0);
  const sum = sector.reduce((total, byte) => total + byte, 0);
  return ~sum >>> 0 === footer.checksum ? footer : undefined;
}

function openDynamic(layer: Layer, footer: Footer): Device {
  const header = layer.structure(footer.headerOffset, dynamicHeader, "its header");
  const { tableOffset, blockCount, blockSize } = header;
  layer.require(header.magic === "cxsparse", "its header has no magic");
  layer.require(
    isPowerOfTwo(blockSize) && blockSize >= SECTOR,
    `it claims blocks of ${blockSize} bytes`,
  );
  layer.require(blockCount * blockSize >= footer.size, "its block table is too short");
  layer.requireWithin(tableOffset, blockCount * ENTRY_SIZE, "its block table");

  // A block opens with one bit for each sector. Without a parent, unset sectors hold zeros anyway.
  const bitmapSize = roundUp(blockSize / SECTOR / 8, SECTOR);
  const table = new TableReader(layer.source, "big-endian");
  return mappedDevice(layer, footer.size, (offset) => {
    const within = offset % blockSize;
    const length = blockSize - within;
    const sector = table.word(tableOffset + Math.floor(offset / blockSize) * ENTRY_SIZE);
    if (sector === undefined) return lostRun(layer, "its block table cannot be read", length);
    if (sector === ABSENT) return { source: ZEROS, offset, length };
    return { source: layer.source, offset: sector * SECTOR + bitmapSize + within, length };
  });
}
