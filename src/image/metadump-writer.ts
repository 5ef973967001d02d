/** Writes btrfs-image's format, which devices/metadump.ts reads. */
import { promisify } from "node:util";
import { deflate } from "node:zlib";
import { viewOf } from "../base/bytes.ts";
import { KIB, MIB, roundUp } from "../base/numbers.ts";
import {
  clusterHeader,
  DUMP_MAGIC,
  INDEX_SIZE,
  itemHeader,
  itemHeaderAt,
  MAX_ITEM_COUNT,
  ZLIB,
} from "../devices/metadump.ts";
import type { Logical } from "../ondisk/addresses.ts";

const LARGEST_ITEM = 256 * KIB;
const LARGEST_CLUSTER = 8 * MIB;
/** btrfs-image -r searches the items of system chunks for chunk items, unless they are this large. */
const UNSEARCHED_SIZE = 2 * LARGEST_ITEM + 1;

interface DumpItem {
  readonly address: Logical;
  readonly pieces: Uint8Array[];
  length: number;
  readonly isSearched: boolean;
}

export class MetadumpWriter {
  /** How long the dump is so far. */
  size = 0;
  private items: DumpItem[] = [];
  private clusterBytes = 0;
  /** The one that bytes which follow it may still join. */
  private openItem: DumpItem | undefined;
  /** The format has no end mark. With this held back, a dump that is cut off ends in mid-item. */
  private heldBack: Uint8Array = new Uint8Array();

  constructor(
    private readonly write: (bytes: Uint8Array) => void,
    /** zlib's, where 0 stores. Undefined for a dump without zlib. */
    private readonly level: number | undefined,
  ) {}

  /**
   * Takes over `bytes`. Without `isSearched`, they are restored but never taken for the chunk tree.
   * That needs zlib, and costs half a megabyte of padding behind the item's stream.
   */
  async add(address: Logical, bytes: Uint8Array, { isSearched = true } = {}): Promise<void> {
    let item = this.openItem;
    if (
      !item ||
      item.address + item.length !== address ||
      item.length + bytes.length > LARGEST_ITEM ||
      item.isSearched !== isSearched
    ) {
      if (this.items.length === MAX_ITEM_COUNT || this.clusterBytes >= LARGEST_CLUSTER) {
        await this.writeCluster();
      }
      item = this.openItem = { address, pieces: [], length: 0, isSearched };
      this.items.push(item);
      if (!isSearched) this.clusterBytes += UNSEARCHED_SIZE;
    }
    item.pieces.push(bytes);
    item.length += bytes.length;
    this.clusterBytes += bytes.length;
  }

  endItem(): void {
    this.openItem = undefined;
  }

  async finish(): Promise<void> {
    await this.writeCluster();
    this.write(this.heldBack);
  }

  private async writeCluster(): Promise<void> {
    const { items } = this;
    [this.items, this.clusterBytes] = [[], 0];
    const stored = await Promise.all(items.map((item) => this.stored(item)));
    const length = stored.flat().reduce((sum, piece) => sum + piece.length, INDEX_SIZE);
    const index = new Uint8Array(INDEX_SIZE);
    const view = viewOf(index);
    const compression = this.level === undefined ? 0 : ZLIB;
    const header = { magic: DUMP_MAGIC, offset: this.size, itemCount: items.length, compression };
    clusterHeader.write(view, 0, header);
    items.forEach(({ address }, slot) => {
      const storedSize = stored[slot]!.reduce((sum, piece) => sum + piece.length, 0);
      itemHeader.write(view, itemHeaderAt(slot), { address, storedSize });
    });
    const cluster = Buffer.concat([index, ...stored.flat()], roundUp(length, INDEX_SIZE));
    this.write(this.heldBack);
    this.write(cluster.subarray(0, length - 1));
    this.heldBack = cluster.subarray(length - 1);
    this.size += cluster.length;
  }

  private async stored({ pieces, isSearched }: DumpItem): Promise<Uint8Array[]> {
    const { level } = this;
    if (level === undefined) return pieces;
    const options = { level, chunkSize: LARGEST_ITEM / 4 };
    const stream = await promisify(deflate)(Buffer.concat(pieces), options);
    return isSearched ? [stream] : [stream, new Uint8Array(UNSEARCHED_SIZE - stream.length)];
  }
}
