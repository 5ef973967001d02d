/** The DOS partition table: four entries, one of which may lead to a chain of logical partitions. */
import { viewOf } from "../../base/bytes.ts";
import { bytes, layout, u32, u8, type ValueOf } from "../../ondisk/layout.ts";
import { bytesAt, Layer, SECTOR, type Warn } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { SECTOR_SIZES, type Partition, type PartitionTable } from "./partition.ts";

const TABLE_OFFSET = 446;
const ENTRY_COUNT = 4;
const MAGIC_OFFSET = 510;
const MAGIC = 0xaa55;
const BOOTABLE = 0x80;
const EXTENDED_TYPES = [0x05, 0x0f, 0x85];
const GPT_PROTECTIVE_TYPE = 0xee;
const MAX_CHAIN_LENGTH = 256;

const mbrEntry = layout({
  status: u8,
  firstChs: bytes(3),
  type: u8,
  lastChs: bytes(3),
  firstSector: u32,
  sectorCount: u32,
});

type Entry = ValueOf<typeof mbrEntry>;

/** `holdsSomething` tells a known format at an offset, which shows the sector size. */
export function readMbr(
  device: Device,
  holdsSomething: (start: number) => boolean,
  warn: Warn,
): PartitionTable | undefined {
  const entries = entriesAt(device, 0);
  if (!entries?.some(isUsed) || entries.some(({ type }) => type === GPT_PROTECTIVE_TYPE)) {
    return undefined;
  }
  const readings = SECTOR_SIZES.map((sectorSize) => ({
    sectorSize,
    ...readPartitions(device, entries, sectorSize),
  }));
  const { sectorSize, partitions, fault } =
    readings.find((each) => each.partitions.some(({ start }) => holdsSomething(start))) ??
    readings[0]!;
  if (fault) new Layer("MBR", device, warn).warn(`is damaged: ${fault}`);
  return { scheme: "MBR", sectorSize, partitions };
}

function readPartitions(
  device: Device,
  entries: readonly Entry[],
  sectorSize: number,
): { partitions: Partition[]; fault?: string } {
  const placed = (entry: Entry, base: number, number: number): Partition => ({
    number,
    start: (base + entry.firstSector) * sectorSize,
    size: entry.sectorCount * sectorSize,
  });
  const partitions = entries.flatMap((entry, slot) =>
    holdsData(entry) ? [placed(entry, 0, slot + 1)] : [],
  );
  const extended = entries.find(isLink)?.firstSector;
  if (extended === undefined) return { partitions };

  // A logical partition counts from its own record, and the next link from the extended partition.
  const visited = new Set<number>();
  let number = ENTRY_COUNT;
  for (let sector = extended; !visited.has(sector) && visited.size < MAX_CHAIN_LENGTH;) {
    visited.add(sector);
    const record = entriesAt(device, sector * sectorSize);
    if (!record) {
      return { partitions, fault: `its chain of logical partitions breaks at sector ${sector}` };
    }
    for (const entry of record.filter(holdsData)) partitions.push(placed(entry, sector, ++number));
    const link = record.find(isLink);
    if (!link) return { partitions };
    sector = extended + link.firstSector;
  }
  return { partitions, fault: "its chain of logical partitions does not end" };
}

/** The boot sectors of FAT and NTFS have the magic too, but code or text in place of entries. */
function entriesAt(device: Device, offset: number): Entry[] | undefined {
  const sector = bytesAt(device, offset, SECTOR);
  if (sector?.readUInt16LE(MAGIC_OFFSET) !== MAGIC) return undefined;
  const entries = Array.from({ length: ENTRY_COUNT }, (_, slot) =>
    mbrEntry.read(viewOf(sector), TABLE_OFFSET + slot * mbrEntry.byteLength),
  );
  return entries.every(({ status }) => status === 0 || status === BOOTABLE) ? entries : undefined;
}

function isUsed(entry: Entry): boolean {
  return entry.firstSector > 0 && entry.sectorCount > 0;
}

function isLink(entry: Entry): boolean {
  return isUsed(entry) && EXTENDED_TYPES.includes(entry.type);
}

function holdsData(entry: Entry): boolean {
  return isUsed(entry) && !isLink(entry);
}
