/** Places on a device whose bytes are known beforehand, and so show what became of that stretch. */
import { sameBytesAt } from "../../base/bytes.ts";
import { bisect, roundDown } from "../../base/numbers.ts";
import { bytesAt } from "../../devices/container/layer.ts";
import type { Device } from "../../devices/device.ts";
import type { Logical, Physical } from "../../ondisk/addresses.ts";
import { BlockGroupFlag, STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { key, KeyType, ObjectId, TreeId, type Key } from "../../ondisk/key.ts";
import { identityFault } from "../../volume/block-verifier.ts";
import type { Chunk } from "../../volume/chunk.ts";
import { ExtentTree } from "../../volume/extent-tree.ts";
import type { Volume } from "../../volume/volume.ts";

/** A tree block, or a sector of data with its checksum. */
export interface Landmark {
  readonly offset: Physical;
  readonly length: number;
  readonly isBlock: boolean;
  /** How far before it the same device has its first copy, as under DUP. */
  readonly lead?: number;
  matches(bytes: Uint8Array): boolean;
}

export interface Stripe {
  readonly chunk: Chunk;
  readonly start: Physical;
  readonly end: Physical;
}

/** Whether it lies `shift` bytes on from its place. Undefined if that cannot be read. */
export function liesOn(device: Device, landmark: Landmark, shift = 0): boolean | undefined {
  const bytes = bytesAt(device, landmark.offset + shift, landmark.length);
  return bytes && landmark.matches(bytes);
}

export class Landmarks {
  /** In the order in which they lie on the device. */
  readonly stripes: readonly Stripe[];

  constructor(
    private readonly volume: Volume,
    private readonly devid: number,
  ) {
    this.stripes = volume.chunks.all
      .flatMap((chunk) =>
        chunk.stripes
          .filter((stripe) => stripe.devid === devid)
          .map(({ offset }) => ({ chunk, start: offset, end: offset + chunk.stripeSize })),
      )
      .sort((a, b) => a.start - b.start);
  }

  /** Those from `offset` on, in order. */
  *from(offset: Physical): Generator<Landmark> {
    for (const stripe of this.stripes) if (stripe.end > offset) yield* this.within(stripe, offset);
  }

  /** One in the last 64 KiB that have any. */
  last(): Landmark | undefined {
    const firstFrom = (stripe: Stripe, step: number): Landmark | undefined =>
      this.within(stripe, stripe.start + step * STRIPE_LENGTH).next().value;
    const stripe = this.stripes.findLast((each) => firstFrom(each, 0));
    if (!stripe) return undefined;
    const steps = Math.ceil((stripe.end - stripe.start) / STRIPE_LENGTH);
    return firstFrom(stripe, bisect(steps, (step) => !firstFrom(stripe, step)) - 1);
  }

  /** The copies of a tree block that lie on the device. */
  ofBlock(address: Logical): Landmark[] {
    const { checksum, blocks, superblock } = this.volume;
    const matches = (bytes: Uint8Array): boolean =>
      !identityFault(bytes, address, checksum, blocks.fsids);
    return this.placed(address, { length: superblock.nodeSize, isBlock: true, matches });
  }

  private *within(stripe: Stripe, offset: Physical): Generator<Landmark, undefined> {
    const { chunk, start, end } = stripe;
    const first = addressAt(stripe, offset);
    const isData = (chunk.flags & BlockGroupFlag.DATA) !== 0;
    for (const each of isData ? this.sectors(first, chunk.end) : this.blocks(first, chunk.end)) {
      if (each.offset >= Math.max(start, offset) && each.offset < end) yield each;
    }
  }

  private *blocks(start: Logical, end: Logical): Generator<Landmark> {
    for (const { address, doubt } of ExtentTree.of(this.volume).between(start, end)) {
      if (!doubt) yield* this.ofBlock(address);
    }
  }

  /** A sector that is like its neighbour, as zeros are, would match in many places, and is left out. */
  private *sectors(start: Logical, end: Logical): Generator<Landmark> {
    const { checksum, superblock } = this.volume;
    const { sectorSize, nodeSize } = superblock;
    const itemReach = Math.ceil(nodeSize / checksum.size) * sectorSize;
    const keyAt = (address: Logical): Key =>
      key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, Math.max(address, 0));
    const range = { first: keyAt(start - itemReach), last: keyAt(end - 1) };
    for (const cursor = this.volume.tree(TreeId.CSUM)?.items(range); cursor?.next();) {
      if (cursor.doubt) continue;
      const { offset } = cursor.item;
      const sums = cursor.item.data();
      const skipped = Math.max(Math.ceil((start - offset) / sectorSize), 0);
      for (
        let at = skipped * checksum.size;
        at + checksum.size <= sums.length;
        at += checksum.size
      ) {
        const neighbour = at > 0 ? at - checksum.size : checksum.size;
        if (sameBytesAt(sums, at, sums, neighbour, checksum.size)) continue;
        const matches = (bytes: Uint8Array): boolean => checksum.matches(bytes, sums, at);
        const address = offset + (at / checksum.size) * sectorSize;
        yield* this.placed(address, { length: sectorSize, isBlock: false, matches });
      }
    }
  }

  private placed(address: Logical, landmark: Omit<Landmark, "offset">): Landmark[] {
    const chunk = this.volume.chunks.find(address);
    if (!chunk || landmark.length > chunk.contiguousFrom(address)) return [];
    const offsets = Array.from({ length: chunk.profile.copies }, (_, copy) =>
      chunk.locate(address, copy),
    )
      .filter(({ devid }) => devid === this.devid)
      .map(({ offset }) => offset);
    return offsets.map((offset) => ({ ...landmark, offset, lead: offset - Math.min(...offsets) }));
  }
}

/** The first address of the row that lies at an offset of a stripe. */
export function addressAt({ chunk, start, end }: Stripe, offset: Physical): Logical {
  const depth = Math.min(Math.max(offset, start), end) - start;
  return chunk.start + roundDown(depth, STRIPE_LENGTH) * chunk.dataStripes;
}
