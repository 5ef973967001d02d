/** A chunk item, held against its device extents, its block group and what lies on the devices. */
import { viewOf } from "../../base/bytes.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import {
  BlockGroupFlag,
  chunkItem,
  chunkItemSize,
  chunkStripe,
  CONTENT_MASK,
  fitsProfile,
  PROFILE_MASK,
  profileOf,
  STRIPE_LENGTH,
} from "../../ondisk/device-items.ts";
import { blockGroupItem } from "../../ondisk/extent-items.ts";
import { key, keysOf, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import { CompatRo, Incompat } from "../../ondisk/superblock.ts";
import { readRange } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { soleBest } from "./bits.ts";
import { chunkOf } from "./chunk-search.ts";
import type { DeviceExtents } from "./device-extents.ts";
import { stripesOf, type DeviceRoll } from "./device-items.ts";

const { DATA, METADATA, SYSTEM, RAID10 } = BlockGroupFlag;
const KNOWN_TYPE_BITS = BigInt(CONTENT_MASK | PROFILE_MASK);
const RAID10_COPIES = profileOf(RAID10)!.copies;

/** How well a type suits a chunk. */
const Merit = { IMPOSSIBLE: 0, ODD: 1, USUAL: 2 } as const;

export class ChunkJudge {
  constructor(
    private readonly volume: Volume,
    private readonly items: readonly Item[],
    private readonly extents: DeviceExtents,
    private readonly devices: DeviceRoll,
  ) {}

  /** The item as it should be. Where the witnesses are evenly split, it stays as it is. */
  settled(item: Item): Item {
    const { extents, devices } = this;
    const data = new Uint8Array(item.data);
    const view = viewOf(data);
    const { sectorSize } = this.volume.superblock;
    chunkItem.write(view, 0, { stripeLength: STRIPE_LENGTH, sectorSize });

    // Block groups lie all over the extent tree, so they are looked up only for a chunk in doubt.
    const isInDoubt =
      (extents.areKnown && !extents.bearOut(item)) ||
      this.meritOf(chunkItem.type.read(view, 0), item) < Merit.USUAL;
    const start = isInDoubt ? this.startOf(item) : item.key.offset;
    const result = { key: key(ObjectId.FIRST_CHUNK_TREE, KeyType.CHUNK_ITEM, start), data };
    if (isInDoubt) {
      chunkItem.write(view, 0, this.shapeOf(item, Number(start)));
      this.settleStripe(result);
    }
    if (chunkOf(result)?.profile.flag === RAID10) {
      chunkItem.subStripes.write(view, 0, RAID10_COPIES);
    }
    stripesOf(data).forEach(({ devid, uuid }, index) => {
      chunkStripe.deviceUuid.write(view, chunkItemSize(index), devices.uuidFor(devid, uuid));
    });
    return result;
  }

  /** The key and each device extent have a vote, and so has a block group that starts there. */
  private startOf(item: Item): bigint {
    const own = item.key.offset;
    const stated = stripesOf(item.data).flatMap((place) => this.extents.at(place)?.chunk ?? []);
    const candidates = [own, ...stated.filter(Number.isSafeInteger).map(BigInt)];
    const votesFor = (start: bigint): number => {
      if (this.items.some((other) => other !== item && other.key.offset === start)) return 0;
      return count(candidates, start) + (this.groupAt(Number(start)) ? 1 : 0);
    };
    return soleBest([...new Set(candidates)], votesFor) ?? own;
  }

  /** What cannot be settled is left out. */
  private shapeOf(item: Item, start: Logical): { type?: bigint; length?: number } {
    const own = chunkItem.read(viewOf(item.data), 0);
    const group = this.groupAt(start);
    const types = new Set([own.type, group?.flags ?? own.type & KNOWN_TYPE_BITS]);
    const type = soleBest([...types], (each) => this.meritOf(each, item)) ?? own.type;
    if (this.meritOf(type, item) === Merit.IMPOSSIBLE) return {};

    const { parity, copies } = profileOf(Number(type))!;
    const dataStripes = (own.stripeCount - parity) / copies;
    const byExtents = this.extents.of(start).map(({ length }) => length * dataStripes);
    const { sectorSize } = this.volume.superblock;
    const lengths = [Number(own.length), group?.length ?? 0, ...byExtents].filter(
      (length) => length > 0 && Number.isSafeInteger(length) && length % sectorSize === 0,
    );
    return { type, length: soleBest([...new Set(lengths)], (each) => count(lengths, each)) };
  }

  private meritOf(type: bigint, item: Item): number {
    const flags = Number(type & KNOWN_TYPE_BITS);
    const profile = profileOf(flags);
    const stripeCount = chunkItem.stripeCount.get(viewOf(item.data), 0);
    const isMixed = this.volume.superblock.hasIncompat(Incompat.MIXED_GROUPS);
    const contents = isMixed ? [SYSTEM, DATA | METADATA] : [SYSTEM, DATA, METADATA];
    if (type > KNOWN_TYPE_BITS || !contents.includes(flags & CONTENT_MASK)) return Merit.IMPOSSIBLE;
    if (!profile || !fitsProfile(profile, stripeCount)) return Merit.IMPOSSIBLE;
    // One bit turns a single chunk into a RAID0 of one stripe, which is rare but does exist.
    if (stripeCount > 1 || !profile.striped) return Merit.USUAL;
    const hasPeer = this.items.some((other) => other !== item && chunkOf(other)?.flags === flags);
    return hasPeer ? Merit.USUAL : Merit.ODD;
  }

  private settleStripe(item: Item): void {
    const chunk = chunkOf(item);
    const devids = stripesOf(item.data).map(({ uuid }) => this.devices.devidOf(uuid));
    const stray = chunk && this.extents.strayStripe(chunk, devids);
    if (!stray) return;
    const { devid, offset } = stray.place;
    chunkStripe.write(viewOf(item.data), chunkItemSize(stray.index), { devid, offset });
  }

  private groupAt(start: Logical): { length: number; flags: bigint } | undefined {
    const { volume } = this;
    const hasOwnTree = volume.superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE);
    const tree = volume.tree(hasOwnTree ? TreeId.BLOCK_GROUP : TreeId.EXTENT);
    if (!tree || !Number.isSafeInteger(start)) return undefined;
    const [item] = readRange(tree, keysOf(start, KeyType.BLOCK_GROUP_ITEM)).readable;
    return item && { length: item.offset, flags: blockGroupItem.flags.read(item.view, item.at) };
  }
}

function count<Value>(values: readonly Value[], wanted: Value): number {
  return values.filter((value) => value === wanted).length;
}
