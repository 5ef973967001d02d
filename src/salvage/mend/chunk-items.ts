/** A chunk item, held against its device extents, its block group and what lies on the devices. */
import { viewOf } from "../../base/bytes.ts";
import { MIB } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import {
  BlockGroupFlag,
  chunkItem,
  chunkItemSize,
  chunkStripe,
  CONTENT_MASK,
  devExtent,
  fitsProfile,
  PROFILE_MASK,
  profileOf,
  STRIPE_LENGTH,
} from "../../ondisk/device-items.ts";
import { blockGroupItem } from "../../ondisk/extent-items.ts";
import { key, keysOf, KeyType, ObjectId, TreeId } from "../../ondisk/key.ts";
import { CompatRo, Incompat } from "../../ondisk/superblock.ts";
import type { Chunk, Spot } from "../../volume/chunk.ts";
import { eachItem } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { Prober } from "../chunks/prober.ts";
import { soleBest } from "./bits.ts";
import { chunkOf } from "./chunk-search.ts";
import type { DeviceRoll } from "./device-items.ts";

const { DATA, METADATA, SYSTEM, RAID10 } = BlockGroupFlag;
/** The merits of a type. */
const POSSIBLE = 1;
const USUAL = 2;

export interface Stripe extends Spot {
  readonly uuid: Uint8Array;
}

interface DeviceExtent extends Spot {
  readonly chunk: Logical;
  readonly length: number;
}

export class ChunkJudge {
  private readonly extents = new Map<string, DeviceExtent>();
  private readonly chunks: readonly (Chunk | undefined)[];

  constructor(
    private readonly volume: Volume,
    private readonly items: readonly Item[],
    private readonly devices: DeviceRoll,
    private readonly task: Task,
  ) {
    this.chunks = items.map(chunkOf);
    // Unpacking a dump moves the stripes, and leaves the device extents as they were.
    const cursor = volume.superblock.isMetadump ? undefined : volume.tree(TreeId.DEV)?.items();
    while (cursor?.next()) {
      const { type, objectid: devid, offset, view, at } = cursor.item;
      if (type !== KeyType.DEV_EXTENT) continue;
      const [chunk, length] = [devExtent.chunkOffset.get(view, at), devExtent.length.get(view, at)];
      this.extents.set(nameOf({ devid, offset }), { devid, offset, chunk, length });
    }
  }

  /** Whether each stripe has a device extent of its own that says the same. */
  isBorneOut(chunk: Chunk | undefined): boolean {
    if (!chunk || new Set(chunk.stripes.map(nameOf)).size < chunk.stripes.length) return false;
    return chunk.stripes.every((spot) => {
      const extent = this.extents.get(nameOf(spot));
      return extent?.chunk === chunk.start && extent.length === chunk.stripeSize;
    });
  }

  /** The item as it should be. Where the witnesses are evenly split, it stays as it is. */
  settled(item: Item): Item {
    const { sectorSize } = this.volume.superblock;
    const data = new Uint8Array(item.data);
    const view = viewOf(data);
    chunkItem.write(view, 0, { stripeLength: STRIPE_LENGTH, sectorSize });
    const chunk = chunkOf(item);
    let start = item.key.offset;
    // Block groups lie all over the extent tree, so they are looked up only for a chunk in doubt.
    if (
      !this.isBorneOut(chunk) ||
      this.merit(chunkItem.type.read(view, 0), chunk!.stripes.length, item) < USUAL
    ) {
      start = this.settleStart(item);
      this.settleShape(Number(start), view, item);
      this.settleStripe({ key: { ...item.key, offset: start }, data });
    }
    if (chunkItem.type.low(view, 0) & RAID10)
      chunkItem.subStripes.write(view, 0, profileOf(RAID10)!.copies);
    stripesOf(data).forEach(({ devid }, index) => {
      const at = chunkItemSize(index);
      const uuid = this.devices.uuidFor(devid, chunkStripe.deviceUuid.read(view, at));
      chunkStripe.deviceUuid.write(view, at, uuid);
    });
    return { key: key(ObjectId.FIRST_CHUNK_TREE, KeyType.CHUNK_ITEM, start), data };
  }

  private settleStart(item: Item): bigint {
    const own = item.key.offset;
    const stated = stripesOf(item.data).flatMap(
      (spot) => this.extents.get(nameOf(spot))?.chunk ?? [],
    );
    const isVacant = (start: bigint): boolean =>
      !this.items.some((other) => other !== item && other.key.offset === start);
    const candidates = [own, ...stated.filter(Number.isSafeInteger).map(BigInt)];
    const votes = (start: bigint): number =>
      isVacant(start)
        ? count(candidates, start) + Number(this.groupAt(Number(start)) !== undefined)
        : 0;
    return soleBest([...new Set(candidates)], votes) ?? own;
  }

  /** The type and the length. */
  private settleShape(start: Logical, view: DataView, item: Item): void {
    const group = this.groupAt(start);
    const stripeCount = chunkItem.stripeCount.get(view, 0);
    const ownType = chunkItem.type.read(view, 0);
    const types = new Set([ownType, group?.flags ?? ownType & BigInt(CONTENT_MASK | PROFILE_MASK)]);
    const type = soleBest([...types], (each) => this.merit(each, stripeCount, item)) ?? ownType;
    const profile = profileOf(Number(BigInt.asUintN(32, type)));
    if (!profile || this.merit(type, stripeCount, item) === 0) return;
    chunkItem.type.write(view, 0, type);

    const dataStripes = (stripeCount - profile.parity) / profile.copies;
    const own = chunkItem.length.get(view, 0);
    const lengths = [
      own,
      ...(group ? [group.length] : []),
      ...this.extentsOf(start).map(({ length }) => length * dataStripes),
    ].filter(
      (length) =>
        length > 0 &&
        length % this.volume.superblock.sectorSize === 0 &&
        Number.isSafeInteger(length),
    );
    const length = soleBest([...new Set(lengths)], (each) => count(lengths, each));
    if (length !== undefined) chunkItem.length.write(view, 0, length);
  }

  /** 0 for a type that the chunk cannot have, and more if other chunks have it too. */
  private merit(type: bigint, stripeCount: number, item: Item): number {
    if (type > (CONTENT_MASK | PROFILE_MASK)) return 0;
    const flags = Number(type);
    const profile = profileOf(flags);
    const isMixed = this.volume.superblock.hasIncompat(Incompat.MIXED_GROUPS);
    const contents = isMixed ? [SYSTEM, DATA | METADATA] : [SYSTEM, DATA, METADATA];
    if (!profile || !fitsProfile(profile, stripeCount) || !contents.includes(flags & CONTENT_MASK))
      return 0;
    // One stripe is what a single chunk has, and only by exception one of RAID0.
    if (stripeCount > 1 || !profile.striped) return USUAL;
    return this.chunks.some((other, index) => this.items[index] !== item && other?.flags === flags)
      ? USUAL
      : POSSIBLE;
  }

  /** One stripe without a device extent, and one device extent without a stripe: which has moved? */
  private settleStripe(item: Item): void {
    const chunk = chunkOf(item);
    if (!chunk) return;
    const view = viewOf(item.data);
    const isNamedRight = (index: number): boolean =>
      this.devices.devidOf(chunkStripe.deviceUuid.read(view, chunkItemSize(index))) ===
      chunk.stripes[index]!.devid;
    const spare = new Map(this.extentsOf(chunk.start).map((extent) => [nameOf(extent), extent]));
    const [index, ...others] = [...chunk.stripes.keys()]
      .sort((a, b) => Number(isNamedRight(b)) - Number(isNamedRight(a)))
      .filter((each) => !spare.delete(nameOf(chunk.stripes[each]!)));
    const [extent] = spare.values();
    if (index === undefined || others.length > 0 || spare.size !== 1) return;

    const named = this.devices.devidOf(chunkStripe.deviceUuid.read(view, chunkItemSize(index)));
    const rivals = [...this.extents.values()].filter((each) => each !== extent);
    const possible = [chunk.stripes[index]!, extent!].filter(
      (spot) =>
        spot.devid === (named ?? spot.devid) && this.hasRoom(spot, chunk.stripeSize, rivals),
    );
    const winner =
      possible.length === 1
        ? possible[0]
        : (soleBest(possible, (spot) => this.sightings(chunk, spot)) ??
          soleBest(possible, (spot) => snugness(spot, rivals)));
    if (winner === extent)
      chunkStripe.write(view, chunkItemSize(index), {
        devid: extent!.devid,
        offset: extent!.offset,
      });
  }

  private hasRoom(
    { devid, offset }: Spot,
    length: number,
    others: readonly DeviceExtent[],
  ): boolean {
    const { members, superblock } = this.volume;
    const size =
      members.get(devid)?.superblock.fields.devItem.totalBytes ?? Number.MAX_SAFE_INTEGER;
    const collides = (other: DeviceExtent): boolean =>
      other.devid === devid &&
      other.offset < offset + length &&
      offset < other.offset + other.length;
    return (
      offset % superblock.sectorSize === 0 && offset + length <= size && !others.some(collides)
    );
  }

  private sightings(chunk: Chunk, { devid, offset }: Spot): number {
    const device = this.volume.members.get(devid)?.device;
    return device ? new Prober(this.volume, this.task).sight(chunk, device, offset).length : 0;
  }

  private extentsOf(start: Logical): DeviceExtent[] {
    return [...this.extents.values()].filter(({ chunk }) => chunk === start);
  }

  private groupAt(start: Logical): { length: number; flags: bigint } | undefined {
    const { volume } = this;
    const hasOwnTree = volume.superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE);
    const tree = volume.tree(hasOwnTree ? TreeId.BLOCK_GROUP : TreeId.EXTENT);
    if (!tree || !Number.isSafeInteger(start)) return undefined;
    const [item] = eachItem(tree, keysOf(start, KeyType.BLOCK_GROUP_ITEM));
    return item && { length: item.offset, flags: blockGroupItem.flags.read(item.view, item.at) };
  }
}

export function stripesOf(data: Uint8Array): Stripe[] {
  const view = viewOf(data);
  return Array.from({ length: chunkItem.stripeCount.get(view, 0) }, (_, index) =>
    readStripe(view, index),
  );
}

function readStripe(view: DataView, index: number): Stripe {
  const { devid, offset, deviceUuid } = chunkStripe.read(view, chunkItemSize(index));
  return { devid: Number(devid), offset: Number(offset), uuid: deviceUuid };
}

/** The kernel starts a device extent where another ends, and in whole megabytes as a rule. */
function snugness({ devid, offset }: Spot, others: readonly DeviceExtent[]): number {
  const follows = others.some(
    (other) => other.devid === devid && other.offset + other.length === offset,
  );
  return 2 * Number(follows) + Number(offset % MIB === 0);
}

function nameOf({ devid, offset }: Spot): string {
  return `${devid} ${offset}`;
}

function count<Value>(values: readonly Value[], wanted: Value): number {
  return values.filter((value) => value === wanted).length;
}
