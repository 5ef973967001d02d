/** One chunk, and where each profile puts its bytes. */
import { viewOf } from "../base/bytes.ts";
import { roundDown } from "../base/numbers.ts";
import type { Logical, Physical } from "../ondisk/addresses.ts";
import type { Item } from "../ondisk/block-builder.ts";
import {
  chunkItem,
  chunkItemSize,
  chunkStripe,
  fitsProfile,
  profileOf,
  STRIPE_LENGTH,
  type Profile,
} from "../ondisk/device-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import { MIN_BLOCK_SIZE } from "../ondisk/superblock.ts";

/** A place on a device. */
export interface DeviceAddress {
  readonly devid: number;
  readonly offset: Physical;
}

export class Chunk {
  /** Whole sectors, whatever a damaged record claims. */
  readonly length: number;
  readonly end: Logical;
  /** How many stripes hold different data. */
  readonly dataStripes: number;

  constructor(
    readonly start: Logical,
    claimedLength: number,
    /** BlockGroupFlag bits. */
    readonly flags: number,
    readonly profile: Profile,
    readonly stripes: readonly DeviceAddress[],
  ) {
    this.length = roundDown(claimedLength, MIN_BLOCK_SIZE);
    this.end = start + this.length;
    this.dataStripes = (stripes.length - profile.parity) / profile.copies;
  }

  /** The chunk that an item describes; undefined if no mapping can be made of it. */
  static decode(start: Logical, view: DataView, at: number): Chunk | undefined {
    const length = chunkItem.length.get(view, at);
    const flags = chunkItem.type.low(view, at);
    const profile = profileOf(flags);
    const stripeCount = chunkItem.stripeCount.get(view, at);
    if (!profile || !fitsProfile(profile, stripeCount)) return undefined;
    if (length === 0 || !Number.isSafeInteger(start + length)) return undefined;
    const stripes = Array.from({ length: stripeCount }, (_, index) => ({
      devid: chunkStripe.devid.get(view, at + chunkItemSize(index)),
      offset: chunkStripe.offset.get(view, at + chunkItemSize(index)),
    }));
    return new Chunk(start, length, flags, profile, stripes);
  }

  toItem(sectorSize: number, uuidOf: (devid: number) => Uint8Array): Item {
    const { stripes, profile } = this;
    const data = new Uint8Array(chunkItemSize(stripes.length));
    const view = viewOf(data);
    chunkItem.write(view, 0, {
      length: this.length,
      owner: TreeId.EXTENT,
      stripeLength: STRIPE_LENGTH,
      type: this.flags,
      ioAlign: STRIPE_LENGTH,
      ioWidth: STRIPE_LENGTH,
      sectorSize,
      stripeCount: stripes.length,
      subStripes: profile.striped ? profile.copies : 1,
    });
    stripes.forEach(({ devid, offset }, index) => {
      const deviceUuid = uuidOf(devid);
      chunkStripe.write(view, chunkItemSize(index), { devid, offset, deviceUuid });
    });
    return { key: key(ObjectId.FIRST_CHUNK_TREE, KeyType.CHUNK_ITEM, this.start), data };
  }

  /** The length of each of its device extents. */
  get stripeSize(): number {
    return this.length / this.dataStripes;
  }

  /** The addresses that one stripe of each device covers. On RAID5 and RAID6 they share parity. */
  get rowSize(): number {
    return this.dataStripes * STRIPE_LENGTH;
  }

  /** How many bytes from `address` on lie side by side on a device. */
  contiguousFrom(address: Logical): number {
    const left = this.end - address;
    if (!this.profile.striped) return left;
    return Math.min(left, STRIPE_LENGTH - ((address - this.start) % STRIPE_LENGTH));
  }

  /** Whether a tree block crosses a 64 KiB boundary, counted from the chunk's start or from zero. */
  crossesStripe(address: Logical, size: number): boolean {
    const depth = Math.max(address % STRIPE_LENGTH, (address - this.start) % STRIPE_LENGTH);
    return depth + size > STRIPE_LENGTH;
  }

  /** Where one copy of the byte at `address` lies. */
  locate(address: Logical, copy: number): DeviceAddress {
    const { profile } = this;
    if (!profile.striped) return this.onStripe(copy, address - this.start);
    const column = this.columnOf(address);
    if (profile.parity > 0) return this.locateColumn(address, column);
    return this.onStripe(column * profile.copies + copy, this.depthOf(address));
  }

  /** Which of its row's data stripes holds `address`. */
  columnOf(address: Logical): number {
    return Math.floor((address - this.start) / STRIPE_LENGTH) % this.dataStripes;
  }

  /**
   * RAID5 and RAID6: the byte that shares parity with `address`, in another column. P and Q follow
   * the data columns, and each row starts one device further on.
   */
  locateColumn(address: Logical, column: number): DeviceAddress {
    const depth = this.depthOf(address);
    const row = Math.floor(depth / STRIPE_LENGTH);
    return this.onStripe((row + column) % this.stripes.length, depth);
  }

  /** How far into its device extent a striped address lies. */
  private depthOf(address: Logical): number {
    const offset = address - this.start;
    const row = Math.floor(offset / this.rowSize);
    return row * STRIPE_LENGTH + (offset % STRIPE_LENGTH);
  }

  private onStripe(stripe: number, depth: number): DeviceAddress {
    const { devid, offset } = this.stripes[stripe]!;
    return { devid, offset: offset + depth };
  }
}
