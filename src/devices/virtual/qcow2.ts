/** QEMU's format: two levels of tables lead to clusters, each plain, compressed, zero or absent. */
import { TWO_32 } from "../../base/numbers.ts";
import { expandZstd } from "../../ondisk/compression/zstd.ts";
import { inflateAtMost } from "../container/inflate.ts";
import { bytesAt, hasMagic, SECTOR, type Layer } from "../container/layer.ts";
import {
  lostRun,
  mappedDevice,
  memoryRun,
  ZEROS,
  type MappedRun,
  type RunSource,
} from "../container/mapped-device.ts";
import { readQcow2Header, type Qcow2Header } from "./qcow2-header.ts";
import { snapshotsIn } from "./qcow2-snapshots.ts";
import { TableReader } from "./table-reader.ts";
import { backdropOf, clusterCache, type VirtualFormat } from "./virtual-disk.ts";

const ENTRY_SIZE = 8;
const SUBCLUSTER_COUNT = 32;

/** Bits of an entry's upper half. */
const High = { IN_USE: 1 << 31, COMPRESSED: 1 << 30, DESCRIPTOR: 0x3fffffff, OFFSET: 0x00ffffff };
const LOW_READS_AS_ZEROS = 1;

type Entry = { readonly high: number; readonly low: number };

export const qcow2: VirtualFormat = {
  kind: "qcow2 image",
  matches: (device) => hasMagic(device, 0, "QFI\xfb"),
  open(layer, companions) {
    const header = readQcow2Header(layer);
    const { backingFile, backingFormat, dataFile } = header;
    const openBacking = (name: string): ReturnType<typeof companions.disk> =>
      backingFormat === "raw" ? companions.file(name, "backing file") : companions.disk(name);
    const backdrop = backdropOf(layer, backingFile ? openBacking(backingFile) : undefined);
    const data = dataFile ? companions.file(dataFile, "data file") : layer.source;
    const map = new ClusterMap(layer, header, data, backdrop);
    const device = mappedDevice(layer, header.size, (offset) => map.locate(offset));
    return {
      ...device,
      accidents: snapshotsIn(layer, header.snapshotsOffset, header.snapshotCount),
    };
  },
};

class ClusterMap {
  private readonly tables: TableReader;
  private readonly clusterSize: number;
  private readonly l2EntrySize: number;
  /** How much of the disk one L2 table maps. */
  private readonly span: number;
  private readonly cached: ReturnType<typeof clusterCache>;

  constructor(
    private readonly layer: Layer,
    private readonly header: Qcow2Header,
    private readonly data: RunSource,
    private readonly backdrop: RunSource,
  ) {
    this.tables = new TableReader(layer.source, "big-endian");
    this.clusterSize = 2 ** header.clusterBits;
    this.l2EntrySize = header.hasSubclusters ? 2 * ENTRY_SIZE : ENTRY_SIZE;
    this.span = (this.clusterSize / this.l2EntrySize) * this.clusterSize;
    this.cached = clusterCache(this.clusterSize);
    layer.require(header.l1Count * this.span >= header.size, "its L1 table is too short");
    layer.require(header.l1Offset % this.clusterSize === 0, "its L1 table is out of line");
    layer.requireWithin(header.l1Offset, header.l1Count * ENTRY_SIZE, "its L1 table");
  }

  locate(offset: number): MappedRun {
    const { layer, tables, span, clusterSize } = this;
    const inSpan = offset % span;
    const l1Entry = tables.pair(this.header.l1Offset + Math.floor(offset / span) * ENTRY_SIZE);
    if (!l1Entry) return lostRun(layer, "its L1 table cannot be read", span - inSpan);
    const table = hostOffsetOf(l1Entry);
    if (table === 0) return { source: this.backdrop, offset, length: span - inSpan };
    if (table % clusterSize !== 0) {
      return lostRun(layer, "an L2 table is out of line", span - inSpan);
    }

    const within = offset % clusterSize;
    const length = clusterSize - within;
    const entryAt = table + Math.floor(inSpan / clusterSize) * this.l2EntrySize;
    const entry = tables.pair(entryAt);
    if (!entry) return lostRun(layer, "an L2 table cannot be read", length);
    if (entry.high & High.COMPRESSED) return this.compressedRun(entry, within);
    const host = hostOffsetOf(entry);
    if (host % clusterSize !== 0) return lostRun(layer, "a cluster is out of line", length);
    if (this.header.hasSubclusters) return this.subclusterRun(entryAt, host, offset);
    if (entry.low & LOW_READS_AS_ZEROS) return { source: ZEROS, offset, length };
    // Only a separate data file has a cluster at offset 0.
    const isStored = host !== 0 || (this.header.dataFile && entry.high & High.IN_USE);
    if (!isStored) return { source: this.backdrop, offset, length };
    return { source: this.data, offset: host + within, length };
  }

  /** The entry's second half has two bits for each subcluster: reads as zeros, and is stored. */
  private subclusterRun(entryAt: number, host: number, offset: number): MappedRun {
    const size = this.clusterSize / SUBCLUSTER_COUNT;
    const within = offset % this.clusterSize;
    const length = size - (within % size);
    const bit = 1 << Math.floor(within / size);
    const bitmaps = this.tables.pair(entryAt + ENTRY_SIZE);
    if (!bitmaps) return lostRun(this.layer, "an L2 table cannot be read", length);
    if (bitmaps.high & bit) return { source: ZEROS, offset, length };
    if (bitmaps.low & bit) return { source: this.data, offset: host + within, length };
    return { source: this.backdrop, offset, length };
  }

  /** The entry holds a count of further sectors above a byte offset; the cluster size parts them. */
  private compressedRun({ high, low }: Entry, within: number): MappedRun {
    const { layer, clusterSize } = this;
    const highOffsetBits = 62 - (this.header.clusterBits - 8) - 32;
    const descriptor = high & High.DESCRIPTOR;
    const start = (descriptor % 2 ** highOffsetBits) * TWO_32 + low;
    const length = ((descriptor >>> highOffsetBits) + 1) * SECTOR - (start % SECTOR);
    const cluster = this.cached(start, () => this.expand(start, length));
    if (cluster) return memoryRun(cluster, within);
    return lostRun(layer, "a compressed cluster does not decode", clusterSize - within);
  }

  private expand(start: number, length: number): Uint8Array | undefined {
    const { source } = this.layer;
    // The last sector of the file need not be whole.
    const stream =
      start < source.size && bytesAt(source, start, Math.min(length, source.size - start));
    if (!stream) return undefined;
    if (this.header.compression === "zlib") {
      const cluster = inflateAtMost(stream, this.clusterSize, "raw");
      return cluster?.length === this.clusterSize ? cluster : undefined;
    }
    const cluster = new Uint8Array(this.clusterSize);
    const expansion = expandZstd(stream, cluster);
    return !expansion.damage && expansion.length === this.clusterSize ? cluster : undefined;
  }
}

function hostOffsetOf({ high, low }: Entry): number {
  return (high & High.OFFSET) * TWO_32 + low - (low % SECTOR);
}
