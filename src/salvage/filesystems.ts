/** Sorts what a scan of whole devices found by filesystem. */
import { formatUuid, toHex } from "../base/bytes.ts";
import { remembered } from "../base/once.ts";
import type { Device } from "../devices/device.ts";
import { inodeItem } from "../ondisk/file-items.ts";
import { isSubvolumeId, KeyType, TreeId } from "../ondisk/key.ts";
import { ItemView, TreeBlock } from "../ondisk/tree-block.ts";
import { chunkItem, chunkItemSize } from "../ondisk/device-items.ts";
import { ChunkMap } from "../volume/chunk-map.ts";
import { Chunk } from "../volume/chunk.ts";
import { FoundSpace, sightingIn } from "./chunks/found-space.ts";
import { blockRecord, type BlockIndex } from "./scan/block-index.ts";
import { Catalog, type OwnerCount } from "./trees/catalog.ts";

/** So many of the newest leaves of a kind are read, where a sample will do. */
const SAMPLE_LEAVES = 32;

export type FoundTree = OwnerCount & { readonly tree: number };

/** The blocks that carry one UUID. */
export class FoundFilesystem {
  readonly uuid: string;
  readonly nodeSize: number;
  readonly checksumType: number;

  constructor(
    readonly fsid: Uint8Array,
    readonly records: Uint32Array,
    readonly index: BlockIndex,
    readonly devices: readonly Device[],
  ) {
    this.uuid = formatUuid(fsid);
    this.nodeSize = 2 ** index.get(records[0]!, blockRecord.sizeBits);
    this.checksumType = index.get(records[0]!, blockRecord.checksumType);
  }

  trees(): FoundTree[] {
    const catalog = new Catalog(this.index, this.records);
    return catalog.owners.sort((a, b) => a - b).map((tree) => ({ tree, ...catalog.tally(tree) }));
  }

  /** The items in the newest leaves of some trees. Only their bounds are checked. */
  *sampleItems(isWanted: (owner: number) => boolean): Generator<ItemView> {
    const { index } = this;
    const generationOf = (record: number): number => index.get(record, blockRecord.generation);
    const leaves = this.records
      .filter(
        (record) => index.get(record, blockRecord.level) === 0 && isWanted(index.ownerOf(record)),
      )
      .sort((a, b) => generationOf(b) - generationOf(a));
    for (const record of leaves.subarray(0, SAMPLE_LEAVES)) {
      const { device, offset } = sightingIn(index, record, this.devices);
      const bytes = new Uint8Array(this.nodeSize);
      if (device.read(bytes, offset)) continue;
      const leaf = new TreeBlock(bytes);
      for (let slot = 0; slot < leaf.count; slot++) {
        const item = new ItemView().moveTo(leaf, slot);
        if (item.end <= bytes.length) yield item;
      }
    }
  }

  /** When a file last changed, in seconds; 0 if no inode is found. */
  lastChange(): number {
    let last = 0;
    for (const { type, size, view, at } of this.sampleItems(isSubvolumeId)) {
      if (type !== KeyType.INODE_ITEM || size < inodeItem.byteLength) continue;
      const { seconds, nanoseconds } = inodeItem.ctime;
      last = Math.max(last, seconds.signed(view, at) + nanoseconds.get(view, at) / 1e9);
    }
    return last;
  }

  /** False for one that lies in a partition, or in a file of another filesystem. */
  isInPlace(): boolean {
    const chunks = [...this.sampleItems((owner) => owner === TreeId.CHUNK)]
      .filter(({ type, size }) => type === KeyType.CHUNK_ITEM && size >= chunkItem.byteLength)
      .filter(({ size, view, at }) => size === chunkItemSize(chunkItem.stripeCount.get(view, at)))
      .flatMap(({ offset, view, at }) => Chunk.decode(offset, view, at) ?? []);
    return liesWhereStated(new FoundSpace(this.index, this.devices, [this.fsid]), chunks);
  }
}

export interface FilesystemChoice {
  readonly filesystem: FoundFilesystem;
  readonly isInPlace: boolean;
  readonly lastChange: number;
}

/** The one that the devices most likely held last comes first: in its place, and changed latest. */
export function filesystemsIn(index: BlockIndex, devices: readonly Device[]): FilesystemChoice[] {
  const byUuid = new Map<string, number[]>();
  for (let record = 0; record < index.count; record++) {
    remembered(byUuid, toHex(index.fsidOf(record)), () => []).push(record);
  }
  return [...byUuid.values()]
    .map(
      (records) =>
        new FoundFilesystem(index.fsidOf(records[0]!), Uint32Array.from(records), index, devices),
    )
    .map((filesystem) => ({
      filesystem,
      isInPlace: filesystem.isInPlace(),
      lastChange: filesystem.lastChange(),
    }))
    .sort((a, b) => Number(b.isInPlace) - Number(a.isInPlace) || b.lastChange - a.lastChange);
}

/** False only if blocks were found in the chunks, and none of them where its chunk puts it. */
export function liesWhereStated(space: FoundSpace, chunks: readonly Chunk[]): boolean {
  const map = new ChunkMap(chunks);
  let isContradicted = false;
  for (const { address, offset } of space.sightings()) {
    const chunk = map.find(address);
    for (let copy = 0; chunk && copy < chunk.profile.copies; copy++) {
      if (chunk.locate(address, copy).offset === offset) return true;
      isContradicted = true;
    }
  }
  return !isContradicted;
}
