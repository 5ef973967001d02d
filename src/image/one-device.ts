/**
 * btrfs-image -r puts a filesystem of several devices on one, each chunk where its first stripe lay.
 * Where those overlap, it may abort, or let them overlap. So the dump tells it where to put them.
 */
import { viewOf } from "../base/bytes.ts";
import { IntervalSet } from "../base/interval-set.ts";
import type { Logical, Physical } from "../ondisk/addresses.ts";
import { buildLeaf, itemsOf, leafSpace, type Item } from "../ondisk/block-builder.ts";
import {
  BlockGroupFlag,
  chunkItem,
  chunkItemSize,
  chunkStripe,
  CONTENT_MASK,
} from "../ondisk/device-items.ts";
import { KeyType, TreeId } from "../ondisk/key.ts";
import type { Superblock } from "../ondisk/superblock.ts";
import { HEADER_SIZE, TreeBlock } from "../ondisk/tree-block.ts";
import { Chunk } from "../volume/chunk.ts";

export class OneDevice {
  /** Whether any chunk has to leave its place. */
  readonly isCrowded: boolean;
  /** Whether a second stripe of DUP names another device, which the restore leaves as it is. */
  readonly hasDupElsewhere: boolean;
  private readonly chunkItems: Item[];
  /** By a chunk's address, the offset of its stripe, or of both for DUP. */
  private readonly places = new Map<Logical, Physical[]>();

  constructor(
    private readonly superblock: Superblock,
    chunkTree: readonly TreeBlock[],
  ) {
    const items = chunkTree.filter(({ isLeaf }) => isLeaf).flatMap(itemsOf);
    this.chunkItems = items.filter(chunkOf);
    const taken = new IntervalSet();
    const leftOver: Chunk[] = [];
    // Those of DUP choose first, since the restore leaves the superblock's second stripe as it is.
    const chunks = this.chunkItems.map((item) => chunkOf(item)!);
    for (const chunk of chunks.toSorted((a, b) => keptStripes(b) - keptStripes(a))) {
      const { start, length, stripes } = chunk;
      const offsets = stripes.slice(0, keptStripes(chunk)).map(({ offset }) => offset);
      if (offsets.some((offset) => taken.overlaps(offset, offset + length))) {
        leftOver.push(chunk);
        continue;
      }
      for (const offset of offsets) taken.add(offset, offset + length);
      this.places.set(start, offsets);
    }
    let end = [...taken].at(-1)?.[1] ?? 0;
    for (const chunk of leftOver) {
      const count = keptStripes(chunk);
      this.places.set(chunk.start, [end, end + chunk.length].slice(0, count));
      end += count * chunk.length;
    }
    this.isCrowded = leftOver.length > 0;
    const devid = Number(superblock.fields.devItem.devid);
    this.hasDupElsewhere = chunks.some(
      (chunk) => keptStripes(chunk) > 1 && chunk.stripes[1]!.devid !== devid,
    );
  }

  /** Leaves for the restore to take the places from. With no generation or checksum, no scan finds them. */
  *mapLeaves(spareAddress: () => Logical): Generator<TreeBlock> {
    const { nodeSize, metadataUuid: fsid } = this.superblock;
    const perLeaf = Math.floor((nodeSize - HEADER_SIZE) / leafSpace(chunkItemSize(2)));
    for (let first = 0; first < this.chunkItems.length; first += perLeaf) {
      const items = this.chunkItems.slice(first, first + perLeaf).map((item) => this.moved(item));
      const header = { fsid, bytenr: spareAddress(), owner: TreeId.CHUNK };
      yield new TreeBlock(buildLeaf(nodeSize, header, items));
    }
  }

  /** An item of the chunk tree as the restore leaves it. */
  moved(item: Item): Item {
    const chunk = chunkOf(item);
    const offsets = chunk && this.places.get(chunk.start);
    if (!offsets) return item;
    const { devid, uuid: deviceUuid } = this.superblock.fields.devItem;
    const data = new Uint8Array(item.data.subarray(0, chunkItemSize(offsets.length)));
    const type = chunk.flags & (CONTENT_MASK | BlockGroupFlag.DUP);
    chunkItem.write(viewOf(data), 0, { type, stripeCount: offsets.length, subStripes: 0 });
    offsets.forEach((offset, index) => {
      chunkStripe.write(viewOf(data), chunkItemSize(index), { devid, offset, deviceUuid });
    });
    return { key: item.key, data };
  }
}

function chunkOf({ key, data }: Item): Chunk | undefined {
  if (key.type !== KeyType.CHUNK_ITEM) return undefined;
  return Chunk.decode(Number(key.offset), viewOf(data), 0);
}

function keptStripes({ flags }: Chunk): number {
  return flags & BlockGroupFlag.DUP ? 2 : 1;
}
