/** The devices and chunks of the planned filesystem. */
import { MIB, roundDown, roundUp } from "../base/numbers.ts";
import { displayName, formatSize } from "../base/wording.ts";
import type { Logical, Physical } from "../ondisk/addresses.ts";
import { BlockGroupFlag, devExtent, devItem, RESERVED_START } from "../ondisk/device-items.ts";
import { key, keysOf, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import type { ValueOf } from "../ondisk/layout.ts";
import { ChunkMap } from "../volume/chunk-map.ts";
import { Chunk, type DeviceAddress } from "../volume/chunk.ts";
import { isOfFilesystem, type Member } from "../volume/members.ts";
import { lookUp, readRange } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import { Refusal } from "./refusal.ts";

const LARGEST_METADATA_STRIPE = 256 * MIB;
const LARGEST_SYSTEM_STRIPE = 8 * MIB;

export interface PlacedStripe extends DeviceAddress {
  readonly chunk: Chunk;
}

export class DeviceLayout {
  private readonly map = new ChunkMap();
  private readonly sizes = new Map<number, number>();
  /** The chunks that the repair adds. */
  readonly added: Chunk[] = [];
  hasGrown = false;

  constructor(private readonly volume: Volume) {
    for (const chunk of volume.chunks.all) this.map.add(chunk);
    this.refuseOverlaps();
    for (const member of volume.members.values()) {
      this.sizes.set(member.devid, this.chooseSize(member));
    }
  }

  get chunks(): readonly Chunk[] {
    return this.map.all;
  }

  get devids(): number[] {
    return [...this.sizes.keys()].sort((a, b) => a - b);
  }

  get totalBytes(): number {
    return [...this.sizes.values()].reduce((sum, size) => sum + size, 0);
  }

  /** The devices whose size is not what the chunk tree or their own superblock says. */
  get resized(): number[] {
    const { volume } = this;
    return this.devids.filter((devid) =>
      [volume.members.get(devid)!.superblock.fields.devItem, listedDevice(volume, devid)].some(
        (item) => item && Number(item.totalBytes) !== this.sizeOf(devid),
      ),
    );
  }

  sizeOf(devid: number): number {
    return this.sizes.get(devid)!;
  }

  chunkAt(address: Logical): Chunk | undefined {
    return this.map.find(address);
  }

  /** A seed device belongs to another filesystem, and is never written. */
  isWritable(chunk: Chunk): boolean {
    return chunk.stripes.every(({ devid }) => this.isOwn(devid));
  }

  /** By offset. */
  extentsOn(devid: number): PlacedStripe[] {
    return this.chunks
      .flatMap((chunk) => chunk.stripes.map((stripe) => ({ ...stripe, chunk })))
      .filter((extent) => extent.devid === devid)
      .sort((a, b) => a.offset - b.offset);
  }

  deviceItem(devid: number): Uint8Array {
    const member = this.volume.members.get(devid)!;
    const own = member.superblock.fields.devItem;
    // A sprout notes the generation at which it took a seed, which the seed's own item lacks.
    const generation = this.isOwn(devid) ? own.generation : member.superblock.generation;
    return devItem.encode({
      ...own,
      generation,
      fsid: member.superblock.metadataUuid,
      totalBytes: this.sizes.get(devid)!,
      bytesUsed: this.extentsOn(devid).reduce((sum, { chunk }) => sum + chunk.stripeSize, 0),
    });
  }

  deviceUuid(devid: number): Uint8Array {
    return this.volume.members.get(devid)!.superblock.fields.devItem.uuid;
  }

  /** Adds a chunk like the newest one with that content, if the devices have room. */
  addChunk(content: number): Chunk | undefined {
    const model = this.chunks.findLast((chunk) => chunk.flags & content && this.isWritable(chunk));
    if (!model) return undefined;
    const largest =
      content === BlockGroupFlag.SYSTEM ? LARGEST_SYSTEM_STRIPE : LARGEST_METADATA_STRIPE;
    // Like the kernel, take no more than a tenth of the filesystem at a time.
    const wanted = Math.min(largest, Math.max(roundDown(this.totalBytes / 10, MIB), MIB));
    for (let size = wanted; size >= MIB; size = roundDown(size / 2, MIB)) {
      const stripes = this.findStripes(model, size);
      if (!stripes) continue;
      const start = roundUp(this.chunks.at(-1)!.end, MIB);
      const chunk = new Chunk(start, size * model.dataStripes, model.flags, model.profile, stripes);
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
      if (this.isOwn(devid)) this.sizes.set(devid, size);
    }
    this.hasGrown ||= this.totalBytes > before;
    return this.totalBytes > before;
  }

  private findStripes(model: Chunk, size: number): DeviceAddress[] | undefined {
    const perDevice = model.profile.flag === BlockGroupFlag.DUP ? model.stripes.length : 1;
    const stripes = this.devids
      .filter((devid) => this.isOwn(devid))
      .map((devid) => this.placesOn(devid, size, perDevice).map((offset) => ({ devid, offset })))
      .filter((places) => places.length === perDevice)
      .flat();
    return stripes.length < model.stripes.length
      ? undefined
      : stripes.slice(0, model.stripes.length);
  }

  /** Up to `count` free places. A device extent without a chunk may hold a lost chunk's data. */
  private placesOn(devid: number, size: number, count: number): Physical[] {
    const used = this.extentsOn(devid).map(({ offset, chunk }) => [offset, chunk.stripeSize]);
    const deviceTree = this.volume.tree(TreeId.DEV);
    for (const item of deviceTree
      ? readRange(deviceTree, keysOf(devid, KeyType.DEV_EXTENT)).readable
      : []) {
      used.push([item.offset, devExtent.length.get(item.view, item.at)]);
    }
    const end = this.sizes.get(devid)!;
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

  /** The chunk tree and the device's superblock both state its size. It must hold every extent. */
  private chooseSize(member: Member): number {
    const { superblock } = this.volume;
    const last = this.extentsOn(member.devid).at(-1);
    const needed = last ? last.offset + last.chunk.stripeSize : 0;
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
    for (const devid of this.volume.members.keys()) {
      this.extentsOn(devid).forEach(({ offset, chunk }, index, extents) => {
        const next = extents[index + 1];
        if (next && next.offset < offset + chunk.stripeSize) throw clash(chunk, next.chunk);
      });
    }
  }

  private isOwn(devid: number): boolean {
    return isOfFilesystem(this.volume.members.get(devid)!, this.volume.superblock);
  }
}

/** A device's item in the chunk tree. */
export function listedDevice(volume: Volume, devid: number): ValueOf<typeof devItem> | undefined {
  const item = lookUp(volume.chunkTree, key(ObjectId.DEV_ITEMS, KeyType.DEV_ITEM, devid));
  return item.state === "found" ? devItem.read(item.value.view, item.value.at) : undefined;
}
