/** A sparse extent's directory of grain tables. Most extents keep a spare of it, and of the tables. */
import { SECTOR, type Layer } from "../container/layer.ts";
import { TableReader } from "./table-reader.ts";

const ENTRY_SIZE = 4;
export const Entry = { ABSENT: 0, ZEROED: 1 };

const Worth = { UNREADABLE: 0, PAST_END: 1, ABSENT: 2, ZEROED: 3, OUT_OF_LINE: 4, STORED: 5 };

export interface GrainEntry {
  /** Where the grain lies, or an `Entry`; undefined if that is lost. */
  readonly sector: number | undefined;
  /** Set if it holds for all grains of the table. */
  readonly isOfTable: boolean;
}

export class GrainDirectory {
  private readonly tables: TableReader;
  private readonly offsets: number[];
  private readonly warnings = new Set<string>();

  /** `sectors` are those of the directory and of any spare. */
  constructor(
    private readonly layer: Layer,
    sectors: readonly number[],
    tableCount: number,
    /** Whether a grain can start at a sector. */
    private readonly isInLine: (sector: number) => boolean,
  ) {
    this.tables = new TableReader(layer.source, "little-endian");
    this.offsets = sectors.map((sector) => sector * SECTOR);
    const nearest = Math.min(...this.offsets);
    layer.requireWithin(nearest, tableCount * ENTRY_SIZE, "its grain directory");
  }

  /**
   * Neither copy has a checksum. But no entry is ever cleared, so one that names a grain is believed
   * before one that reads as zeros, as an overwritten table does.
   */
  entry(table: number, grain: number): GrainEntry {
    const [directory, spareDirectory] = this.offsets;
    const first = this.entryIn(directory!, table, grain);
    if (spareDirectory === undefined) return first;
    const spare = this.entryIn(spareDirectory, table, grain);
    const isOfTable = first.isOfTable && spare.isOfTable;
    if (spare.sector === first.sector) return { sector: first.sector, isOfTable };
    const lead = this.worthOf(first) - this.worthOf(spare);
    if (lead < 0) this.warnOnce("has a damaged grain directory or table, so the spare is read");
    else if (lead === 0) this.warnOnce("has a grain table that its spare contradicts");
    return { sector: (lead < 0 ? spare : first).sector, isOfTable };
  }

  private warnOnce(predicate: string): void {
    if (!this.warnings.has(predicate)) this.layer.warn(predicate);
    this.warnings.add(predicate);
  }

  private entryIn(directory: number, table: number, grain: number): GrainEntry {
    const start = directory > 0 ? this.tables.word(directory + table * ENTRY_SIZE) : undefined;
    if (start === undefined || start <= Entry.ZEROED) return { sector: start, isOfTable: true };
    const sector = this.tables.word(start * SECTOR + grain * ENTRY_SIZE);
    return { sector, isOfTable: start * SECTOR >= this.layer.source.size };
  }

  private worthOf({ sector }: GrainEntry): number {
    if (sector === undefined) return Worth.UNREADABLE;
    if (sector === Entry.ABSENT) return Worth.ABSENT;
    if (sector === Entry.ZEROED) return Worth.ZEROED;
    if (sector * SECTOR >= this.layer.source.size) return Worth.PAST_END;
    return this.isInLine(sector) ? Worth.STORED : Worth.OUT_OF_LINE;
  }
}
