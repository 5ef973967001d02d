/** The devices and chunks of the planned filesystem. */
import { sameBytes } from "../base/bytes.ts";
import { MIB, roundDown, roundUp } from "../base/numbers.ts";
import { displayName, formatSize } from "../base/wording.ts";
import type { Logical, Physical } from "../ondisk/addresses.ts";
import {
  BlockGroupFlag,
  devExtent,
  devItem,
  fitsProfile,
  RESERVED_START,
} from "../ondisk/device-items.ts";
import { keysOf, KeyType, TreeId } from "../ondisk/key.ts";
import { madeUpDeviceItem, type DeviceItem } from "../salvage/chunks/chunk-tree.ts";
import { ChunkMap } from "../volume/chunk-map.ts";
import { Chunk, type DeviceAddress } from "../volume/chunk.ts";
import { listedDevice } from "../volume/listed-device.ts";
import { isOfFilesystem, type Member } from "../volume/members.ts";
import { isReadableFrom } from "../volume/redundancy.ts";
import { readRange } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import { missingDevids, unreadableChunks } from "./devices.ts";
import { Refusal } from "./refusal.ts";

const LARGEST_METADATA_STRIPE = 256 * MIB;
const LARGEST_SYSTEM_STRIPE = 8 * MIB;

export interface PlacedStripe extends DeviceAddress {
  readonly chunk: Chunk;
}

export class DeviceLayout {
  private readonly map: ChunkMap;
  /** By devid, with the size that each will have. */
  private readonly items = new Map<number, DeviceItem>();
  /** The chunks that the repair adds, and those that it drops. */
  readonly added: Chunk[] = [];
  readonly dropped: Chunk[] = [];
  hasGrown = false;

  /** No chunk is added where the `spared` states of the filesystem have one. */
  constructor(
    private readonly volume: Volume,
    private readonly spared: readonly Volume[] = [],
  ) {
    this.map = new ChunkMap(volume.chunks.all);
    for (const member of volume.members.values()) this.items.set(member.devid, this.itemOf(member));
    for (const devid of missingDevids(volume)) this.items.set(devid, this.itemOfMissing(devid));
    this.refuseOverlaps();
  }

  get chunks(): readonly Chunk[] {
    return this.map.all;
  }

  get devids(): number[] {
    return [...this.items.keys()].sort((a, b) => a - b);
  }

  get totalBytes(): number {
    return this.devids.reduce((sum, devid) => sum + this.sizeOf(devid), 0);
  }

  /** The devices whose size is not what the chunk tree or their own superblock says. */
  get resized(): number[] {
    const { volume } = this;
    return this.devids.filter((devid) =>
      [volume.members.get(devid)?.superblock.fields.devItem, listedDevice(volume, devid)].some(
        (item) => item && Number(item.totalBytes) !== this.sizeOf(devid),
      ),
    );
  }

  sizeOf(devid: number): number {
    return Number(this.items.get(devid)!.totalBytes);
  }

  chunkAt(address: Logical): Chunk | undefined {
    return this.map.find(address);
  }

  /** None goes on a seed device, nor where a later commit has put another chunk. */
  takesNewBlocks(chunk: Chunk): boolean {
    const isOwn = chunk.stripes.every(({ devid }) => this.isOwn(devid));
    const isReused = this.spared.some(({ chunks }) =>
      chunks.all.some((other) => clashes(chunk, other)),
    );
    return isOwn && !isReused && isReadableFrom(chunk, this.volume.members);
  }

  /** By offset. */
  extentsOn(devid: number, chunks = this.chunks): PlacedStripe[] {
    return chunks
      .flatMap((chunk) => chunk.stripes.map((stripe) => ({ ...stripe, chunk })))
      .filter((extent) => extent.devid === devid)
      .sort((a, b) => a.offset - b.offset);
  }

  deviceItem(devid: number): Uint8Array {
    const bytesUsed = this.extentsOn(devid).reduce((sum, { chunk }) => sum + chunk.stripeSize, 0);
    return devItem.encode({ ...this.items.get(devid), bytesUsed });
  }

  deviceUuid(devid: number): Uint8Array {
    return this.items.get(devid)!.uuid;
  }

  /** One chunk that needs a missing device keeps Linux from mounting for writing, even if empty. */
  dropUnreadable(isUsed: (chunk: Chunk) => boolean): void {
    for (const chunk of unreadableChunks(this.volume).filter((each) => !isUsed(each))) {
      this.map.remove(chunk.start);
      this.dropped.push(chunk);
    }
  }

  /** Adds a chunk like the newest one with that content, if the devices have room. */
  addChunk(content: number): Chunk | undefined {
    const model = this.volume.chunks.all.findLast(
      ({ flags, stripes }) => flags & content && stripes.every(({ devid }) => this.isOwn(devid)),
    );
    if (!model) return undefined;
    const largest =
      content === BlockGroupFlag.SYSTEM ? LARGEST_SYSTEM_STRIPE : LARGEST_METADATA_STRIPE;
    // Like the kernel, take no more than a tenth of the filesystem at a time.
    const wanted = Math.min(largest, Math.max(roundDown(this.totalBytes / 10, MIB), MIB));
    for (let size = wanted; size >= MIB; size = roundDown(size / 2, MIB)) {
      const chunk = this.chunkLike(model, size);
      if (!chunk) continue;
      this.map.add(chunk);
      this.added.push(chunk);
      return chunk;
    }
    return undefined;
  }

  /** Lets each device use all of its file or partition. False if they all do already. */
  growToFit(): boolean {
    const before = this.totalBytes;
    for (const { devid, device } of this.volume.members.values()) {
      const size = roundDown(device.size, this.volume.superblock.sectorSize);
      if (this.isOwn(devid)) this.items.get(devid)!.totalBytes = BigInt(size);
    }
    this.hasGrown ||= this.totalBytes > before;
    return this.totalBytes > before;
  }

  /** Those of the plan, and of every state that must outlive a power cut. */
  private get chunksToAvoid(): Chunk[] {
    return [this.volume, ...this.spared].flatMap(({ chunks }) => chunks.all).concat(this.added);
  }

  /** A stripe goes on a missing device only if the others are too few. Replacing that fills it. */
  private chunkLike(
    { flags, profile, stripes: { length } }: Chunk,
    size: number,
  ): Chunk | undefined {
    const { members } = this.volume;
    const start = this.chunksToAvoid.reduce(
      (last, { end }) => Math.max(last, roundUp(end, MIB)),
      0,
    );
    const perDevice = profile.flag === BlockGroupFlag.DUP ? length : 1;
    const free = this.devids
      .filter((devid) => this.isOwn(devid))
      .sort((a, b) => Number(members.has(b)) - Number(members.has(a)))
      .map((devid) => this.placesOn(devid, size, perDevice).map((offset) => ({ devid, offset })))
      .filter((places) => places.length === perDevice)
      .flat();
    // Linux makes no RAID5 or RAID6 chunk with a single data stripe while it can help it.
    const fewest = Math.min(length, profile.parity > 0 ? profile.parity + 2 : 1);
    for (let count = Math.min(length, free.length); count >= fewest; count--) {
      const dataStripes = (count - profile.parity) / profile.copies;
      const chunk = new Chunk(start, size * dataStripes, flags, profile, free.slice(0, count));
      if (fitsProfile(profile, count) && this.takesNewBlocks(chunk)) return chunk;
    }
    return undefined;
  }

  /** Up to `count` free places. A device extent without a chunk may hold a lost chunk's data. */
  private placesOn(devid: number, size: number, count: number): Physical[] {
    const used = this.extentsOn(devid, this.chunksToAvoid).map(({ offset, chunk }) => [
      offset,
      chunk.stripeSize,
    ]);
    for (const tree of [this.volume, ...this.spared].flatMap(
      (each) => each.tree(TreeId.DEV) ?? [],
    )) {
      for (const item of readRange(tree, keysOf(devid, KeyType.DEV_EXTENT)).readable) {
        used.push([item.offset, devExtent.length.get(item.view, item.at)]);
      }
    }
    const end = this.sizeOf(devid);
    used.push([end, 0]);
    const places = [];
    let next = RESERVED_START;
    for (const [offset, length] of used.sort((a, b) => a[0]! - b[0]!)) {
      for (; places.length < count && next + size <= Math.min(offset!, end); next += size) {
        places.push(next);
      }
      next = Math.max(next, roundUp(offset! + length!, MIB));
    }
    return places;
  }

  private itemOf(member: Member): DeviceItem {
    const { fields, generation, metadataUuid: fsid } = member.superblock;
    const own = { ...fields.devItem, fsid, totalBytes: BigInt(this.chooseSize(member)) };
    // A sprout notes the generation at which it took a seed, which the seed's own item lacks.
    const isSeed = !isOfFilesystem(member, this.volume.superblock);
    return isSeed ? { ...own, generation: BigInt(generation) } : own;
  }

  private itemOfMissing(devid: number): DeviceItem {
    const item =
      listedDevice(this.volume, devid) ?? madeUpDeviceItem(this.volume.superblock, devid, 0);
    return {
      ...item,
      totalBytes: BigInt(Math.max(Number(item.totalBytes), this.usedEndOf(devid))),
    };
  }

  private usedEndOf(devid: number): Physical {
    const last = this.extentsOn(devid).at(-1);
    return last ? last.offset + last.chunk.stripeSize : 0;
  }

  /** The chunk tree and the device's superblock both state its size. It must hold every extent. */
  private chooseSize(member: Member): number {
    const { superblock } = this.volume;
    const needed = this.usedEndOf(member.devid);
    const own = Number(member.superblock.fields.devItem.totalBytes);
    const listed = Number(listedDevice(this.volume, member.devid)?.totalBytes ?? own);
    const ownTotal = [...this.volume.members.values()].reduce(
      (sum, each) => sum + each.superblock.fields.devItem.totalBytes,
      0n,
    );
    const stated = ownTotal === superblock.fields.totalBytes ? [own, listed] : [listed, own];
    const size = [...stated, member.device.size]
      .map((each) => roundDown(each, superblock.sectorSize))
      .find((each) => each > 0 && each >= needed && each <= member.device.size);
    if (size) return size;
    throw new Refusal(
      `${displayName(member.device.name)} ends ${formatSize(needed - member.device.size)} before its last chunk does`,
      `Give it back its full size of at least ${needed} bytes, or copy the files out with btrfs-doctor restore.`,
    );
  }

  private refuseOverlaps(): void {
    const clash = (a: Chunk, b: Chunk): Refusal =>
      new Refusal(
        `the chunks at ${a.start} and ${b.start} overlap, and nothing says which is right`,
      );
    this.chunks.forEach((chunk, index) => {
      const next = this.chunks[index + 1];
      if (next && next.start < chunk.end) throw clash(chunk, next);
    });
    for (const devid of this.devids) {
      this.extentsOn(devid).forEach(({ offset, chunk }, index, extents) => {
        const next = extents[index + 1];
        if (next && next.offset < offset + chunk.stripeSize) throw clash(chunk, next.chunk);
      });
    }
  }

  private isOwn(devid: number): boolean {
    return sameBytes(this.items.get(devid)!.fsid, this.volume.superblock.metadataUuid);
  }
}

function clashes(chunk: Chunk, other: Chunk): boolean {
  const overlap = (a: DeviceAddress, b: DeviceAddress): boolean =>
    a.devid === b.devid &&
    a.offset < b.offset + other.stripeSize &&
    b.offset < a.offset + chunk.stripeSize;
  return (
    other.start !== chunk.start &&
    chunk.stripes.some((a) => other.stripes.some((b) => overlap(a, b)))
  );
}
