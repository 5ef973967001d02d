/** VirtualBox's format: one table gives each block's number in the file. */
import { isPowerOfTwo } from "../../base/numbers.ts";
import { bytes, layout, u32 } from "../../ondisk/layout.ts";
import { le64 } from "../container/fields.ts";
import { hasMagic, SECTOR } from "../container/layer.ts";
import { lostRun, mappedDevice, ZEROS } from "../container/mapped-device.ts";
import { TableReader } from "./table-reader.ts";
import { differencingError, type VirtualFormat } from "./virtual-disk.ts";

const MAJOR_VERSION = 1;
const Type = { DYNAMIC: 1, FIXED: 2, UNDO: 3, DIFFERENCING: 4 };
const ENTRY_SIZE = 4;
/** This entry means discarded, and the one above it never written. */
const FIRST_ABSENT = 0xfffffffe;

export const vdiHeader = layout({
  banner: bytes(64),
  magic: u32,
  version: u32,
  headerSize: u32,
  type: u32,
  flags: u32,
  description: bytes(256),
  tableOffset: u32,
  dataOffset: u32,
  geometry: bytes(20),
  size: le64,
  blockSize: u32,
  blockPrefixSize: u32,
  blockCount: u32,
});

export const vdi: VirtualFormat = {
  kind: "VDI image",
  matches: (device) => hasMagic(device, vdiHeader.magic.start, "\x7f\x10\xda\xbe"),
  open(layer) {
    const header = layer.structure(0, vdiHeader, "its header");
    const { type, size, blockSize, blockPrefixSize, blockCount, tableOffset } = header;
    if (header.version >>> 16 !== MAJOR_VERSION) throw layer.error("has an unknown version");
    if (type === Type.DIFFERENCING || type === Type.UNDO) {
      throw differencingError(layer, "merge them with VBoxManage clonemedium");
    }
    layer.require(type === Type.DYNAMIC || type === Type.FIXED, `it claims the type ${type}`);
    layer.require(
      isPowerOfTwo(blockSize) && blockSize >= SECTOR,
      `it claims blocks of ${blockSize} bytes`,
    );
    layer.require(blockCount * blockSize >= size, "its block table is too short");
    layer.requireWithin(tableOffset, blockCount * ENTRY_SIZE, "its block table");

    const table = new TableReader(layer.source, "little-endian");
    return mappedDevice(layer, size, (offset) => {
      const within = offset % blockSize;
      const length = blockSize - within;
      const entry = table.word(tableOffset + Math.floor(offset / blockSize) * ENTRY_SIZE);
      if (entry === undefined) return lostRun(layer, "its block table cannot be read", length);
      if (entry >= FIRST_ABSENT) return { source: ZEROS, offset, length };
      const start = header.dataOffset + entry * (blockPrefixSize + blockSize) + blockPrefixSize;
      return { source: layer.source, offset: start + within, length };
    });
  },
};
