export interface Partition {
  /** As Linux counts: logical partitions start at 5. */
  readonly number: number;
  readonly start: number;
  readonly size: number;
}

export interface PartitionTable {
  readonly scheme: "GPT" | "MBR";
  /** Only the copy at the end of the disk could be used. */
  readonly isBackup?: boolean;
  readonly sectorSize: number;
  readonly partitions: readonly Partition[];
  /** A GPT that is left from before this table. */
  readonly former?: PartitionTable;
}

/** No table states its sector size, and a USB enclosure may use another than the disk. */
export const SECTOR_SIZES: readonly number[] = [512, 4096];
