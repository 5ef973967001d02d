/** Hyper-V's format: a table of regions leads to the disk's parameters and to its block table. */
import { isZeros, viewOf } from "../../base/bytes.ts";
import { isPowerOfTwo, KIB, MIB, roundDown, TWO_32 } from "../../base/numbers.ts";
import { crc32c } from "../../ondisk/crc32c.ts";
import { bytes, layout, u16, u32, uuid, type Field } from "../../ondisk/layout.ts";
import { formatGuid, le64, text } from "../container/fields.ts";
import { bytesAt, hasMagic, type Layer } from "../container/layer.ts";
import { lostRun, mappedDevice, ZEROS } from "../container/mapped-device.ts";
import { TableReader } from "./table-reader.ts";
import { differencingError, type VirtualFormat } from "./virtual-disk.ts";

const HEADER_OFFSETS = [64 * KIB, 128 * KIB];
const HEADER_SIZE = 4 * KIB;
const REGION_TABLE_OFFSETS = [192 * KIB, 256 * KIB];
const TABLE_SIZE = 64 * KIB;
const MAX_BLOCK_SIZE = 256 * MIB;
const SECTORS_PER_BITMAP = 2 ** 23;
const ENTRY_SIZE = 8;
const HAS_PARENT = 2;

const STATE_MASK = 7;
/** The states up to this one all mean that the block is not in the file. */
const LAST_ABSENT_STATE = 3;
const PRESENT = 6;

const Guid = {
  BLOCK_TABLE: "2dc27766-f623-4200-9d64-115e9bfd4a08",
  METADATA: "8b7ca206-4790-4b9a-b8fe-575f050f886e",
  FILE_PARAMETERS: "caa16737-fa36-4d43-b3b6-33f0aa44e76b",
  DISK_SIZE: "2fa54224-cd1b-4876-b211-5dbed83bf4b8",
  SECTOR_SIZE: "8141bf1d-a96f-4709-ba47-f233a8faab5f",
};

const seal = layout({ magic: text(4), checksum: u32 });
const vhdxHeader = layout({ seal, sequence: le64, writeGuids: bytes(32), logGuid: uuid });
const regionTable = layout({ seal, entryCount: u32, reserved: u32 });
const regionEntry = layout({ guid: uuid, offset: le64, length: u32, flags: u32 });
const metadataTable = layout({ magic: text(8), unused: u16, entryCount: u16, reserved: bytes(20) });
const metadataEntry = layout({ guid: uuid, offset: u32, length: u32, flags: u32, reserved: u32 });
const fileParameters = layout({ blockSize: u32, flags: u32 });

export const vhdx: VirtualFormat = {
  kind: "VHDX image",
  matches: (device) => hasMagic(device, 0, "vhdxfile"),
  open(layer) {
    checkHeader(layer);
    const regions = readRegions(layer);
    const { size, blockSize, sectorSize } = readParameters(layer, regions(Guid.METADATA));
    // After each run of so many blocks, the table has an entry for their sector bitmap.
    const blocksPerBitmap = (SECTORS_PER_BITMAP * sectorSize) / blockSize;
    const entryOffset = (block: number): number =>
      (block + Math.floor(block / blocksPerBitmap)) * ENTRY_SIZE;
    const tableOffset = regions(Guid.BLOCK_TABLE);
    layer.requireWithin(tableOffset, entryOffset(Math.floor(size / blockSize)), "its block table");

    const table = new TableReader(layer.source, "little-endian");
    return mappedDevice(layer, size, (offset) => {
      const within = offset % blockSize;
      const length = blockSize - within;
      const entry = table.pair(tableOffset + entryOffset(Math.floor(offset / blockSize)));
      if (!entry) return lostRun(layer, "its block table cannot be read", length);
      const state = entry.low & STATE_MASK;
      if (state <= LAST_ABSENT_STATE) return { source: ZEROS, offset, length };
      if (state !== PRESENT) return lostRun(layer, "a block has an impossible state", length);
      const start = entry.high * TWO_32 + roundDown(entry.low, MIB);
      return { source: layer.source, offset: start + within, length };
    });
  },
};

function checkHeader(layer: Layer): void {
  const header = soundCopies(layer, HEADER_OFFSETS, HEADER_SIZE, "head")
    .map((view) => vhdxHeader.read(view, 0))
    .sort((a, b) => b.sequence - a.sequence)[0];
  if (!header) throw layer.damaged("no copy of its header passes its checksum");
  if (!isZeros(header.logGuid)) {
    layer.warn(
      "was not closed, and its log is not replayed, so its newest blocks may read as zeros; " +
        "qemu-img check -r all replays the log of a copy",
    );
  }
}

/** Gives the offset of a region by its GUID. */
function readRegions(layer: Layer): (guid: string) => number {
  const [view] = soundCopies(layer, REGION_TABLE_OFFSETS, TABLE_SIZE, "regi");
  if (!view) throw layer.damaged("no copy of its region table passes its checksum");
  return offsetsByGuid(layer, view, regionTable, regionEntry);
}

function readParameters(
  layer: Layer,
  region: number,
): { size: number; blockSize: number; sectorSize: number } {
  const view = viewOf(layer.bytes(region, TABLE_SIZE, "its metadata"));
  layer.require(metadataTable.magic.read(view, 0) === "metadata", "its metadata has no magic");
  const offsetOf = offsetsByGuid(layer, view, metadataTable, metadataEntry);
  const item = <Value>(guid: string, field: Field<Value>): Value =>
    layer.structure(region + offsetOf(guid), field, "its metadata");

  const { blockSize, flags } = item(Guid.FILE_PARAMETERS, fileParameters);
  if (flags & HAS_PARENT) throw differencingError(layer, "merge them with Hyper-V's Merge-VHD");
  layer.require(
    isPowerOfTwo(blockSize) && blockSize >= MIB && blockSize <= MAX_BLOCK_SIZE,
    `it claims blocks of ${blockSize} bytes`,
  );
  const sectorSize = item(Guid.SECTOR_SIZE, u32.placedAt(0));
  layer.require([512, 4096].includes(sectorSize), `it claims sectors of ${sectorSize} bytes`);
  return { size: item(Guid.DISK_SIZE, le64.placedAt(0)), blockSize, sectorSize };
}

function offsetsByGuid(
  layer: Layer,
  view: DataView,
  header: Field<{ entryCount: number }>,
  entry: Field<{ guid: Uint8Array; offset: number }>,
): (guid: string) => number {
  const { entryCount } = header.read(view, 0);
  const end = header.byteLength + entryCount * entry.byteLength;
  layer.require(end <= view.byteLength, `a table claims ${entryCount} entries`);
  return (wanted) => {
    for (let at = header.byteLength; at < end; at += entry.byteLength) {
      const { guid, offset } = entry.read(view, at);
      if (formatGuid(guid) === wanted) return offset;
    }
    throw layer.damaged(`it lacks the entry ${wanted}`);
  };
}

function soundCopies(layer: Layer, offsets: number[], size: number, magic: string): DataView[] {
  return offsets.flatMap((offset) => {
    const copy = bytesAt(layer.source, offset, size);
    if (!copy) return [];
    const view = viewOf(copy);
    const stated = seal.read(view, 0);
    seal.checksum.write(view, 0, 0);
    return stated.magic === magic && stated.checksum === crc32c(copy) ? [view] : [];
  });
}
