/** The GUID partition table: a header in the second sector, and a backup in the last. */
import { isZeros, viewOf } from "../../base/bytes.ts";
import { MIB } from "../../base/numbers.ts";
import { layout, u32, uuid } from "../../ondisk/layout.ts";
import { crc32 } from "../container/crc32.ts";
import { le64, text } from "../container/fields.ts";
import { hasMagic, Layer, LayerError, type Warn } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { SECTOR_SIZES, type Partition, type PartitionTable } from "./partition.ts";

const MAGIC = "EFI PART";
const MAX_TABLE_SIZE = MIB;

export const gptHeader = layout({
  magic: text(8),
  revision: u32,
  headerSize: u32,
  headerCrc: u32,
  reserved: u32,
  ownSector: le64,
  otherSector: le64,
  firstUsable: le64,
  lastUsable: le64,
  diskGuid: uuid,
  tableSector: le64,
  entryCount: u32,
  entrySize: u32,
  tableCrc: u32,
});

const gptEntry = layout({ type: uuid, guid: uuid, firstSector: le64, lastSector: le64 });

/** Undefined if there is no table, or none that is sound; a damaged one gets a warning. */
export function readGpt(
  device: Device,
  copy: "primary" | "backup",
  warn: Warn,
): PartitionTable | undefined {
  const isBackup = copy === "backup";
  const layer = new Layer(isBackup ? "backup GPT" : "GPT", device, warn);
  for (const sectorSize of SECTOR_SIZES) {
    const sector = isBackup ? Math.floor(device.size / sectorSize) - 1 : 1;
    if (!hasMagic(device, sector * sectorSize, MAGIC)) continue;
    try {
      const partitions = readPartitions(layer, sector, sectorSize);
      return { scheme: "GPT", isBackup, sectorSize, partitions };
    } catch (error) {
      if (!(error instanceof LayerError)) throw error;
      warn(error.message);
    }
  }
  return undefined;
}

function readPartitions(layer: Layer, sector: number, sectorSize: number): Partition[] {
  const bytes = layer.bytes(sector * sectorSize, sectorSize, "its header");
  const header = gptHeader.read(viewOf(bytes), 0);
  const { headerSize, entryCount, entrySize } = header;
  gptHeader.headerCrc.write(viewOf(bytes), 0, 0);
  layer.require(
    headerSize >= gptHeader.byteLength && crc32(bytes.subarray(0, headerSize)) === header.headerCrc,
    "its header fails its checksum",
  );
  layer.require(header.ownSector === sector, "its header belongs in another sector");
  layer.require(
    entrySize >= gptEntry.byteLength && entryCount * entrySize <= MAX_TABLE_SIZE,
    `it claims ${entryCount} entries of ${entrySize} bytes`,
  );
  const table = layer.bytes(header.tableSector * sectorSize, entryCount * entrySize, "its table");
  layer.require(crc32(table) === header.tableCrc, "its table fails its checksum");

  const partitions = [];
  for (let index = 0; index < entryCount; index++) {
    const { type, firstSector, lastSector } = gptEntry.read(viewOf(table), index * entrySize);
    if (isZeros(type) || firstSector === 0 || lastSector < firstSector) continue;
    const size = (lastSector + 1 - firstSector) * sectorSize;
    partitions.push({ number: index + 1, start: firstSector * sectorSize, size });
  }
  return partitions;
}
