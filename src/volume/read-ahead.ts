/**
 * A pass takes a tree's leaves in key order, which on an aged filesystem is no order on the disk.
 * Once it is seen to go from one leaf to the next, those that follow are read ahead of it: sorted by
 * address, and neighbours together. A point query never starts this.
 */
import { LruCache } from "../base/lru-cache.ts";
import { MIB } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { isSubvolumeId, TreeId } from "../ondisk/key.ts";
import { isStoredCopy, type AddressSpace, type Route } from "./address-space.ts";
import type { BlockPointer, NodeSlot } from "./block-pointer.ts";
import { LeafWindow } from "./leaf-window.ts";

export const WINDOW_BYTES = 2 * MIB;
/** Passes read a few trees side by side, or the copies of one. */
const MOST_STREAMS = 4;
export const MOST_COPIES = 4;

export class ReadAhead {
  private readonly streams = new LruCache<number, Stream>(MOST_STREAMS);
  /** By copy number: leaves that a pass has read itself. */
  lent: readonly LeafWindow[] = [];

  constructor(
    private readonly space: AddressSpace,
    private readonly nodeSize: number,
  ) {}

  /** Unverified bytes that last until the next call. Undefined if the caller must read them itself. */
  take({ tree, address, level, from }: BlockPointer, route: Route): Uint8Array | undefined {
    if (level > 0 || !from || !isStoredCopy(route)) return undefined;
    const lent = this.lent[route.copy];
    const index = lent?.indexOf(address) ?? -1;
    if (index >= 0) return lent!.bytesAt(index);
    const name = (isSubvolumeId(tree) ? TreeId.FS : tree) * MOST_COPIES + route.copy;
    let stream = this.streams.get(name);
    if (!stream) this.streams.set(name, (stream = new Stream(this.space, this.nodeSize)));
    return stream.take(address, from, route);
  }
}

class Stream {
  private readonly window: LeafWindow;
  /** How many leaves the last read took. It doubles for as long as the pass keeps going. */
  private width = 1;
  private last: NodeSlot | undefined;

  constructor(
    space: AddressSpace,
    private readonly nodeSize: number,
  ) {
    this.window = new LeafWindow(space, nodeSize);
  }

  take(address: Logical, from: NodeSlot, route: Route): Uint8Array | undefined {
    let index = this.window.indexOf(address);
    if (index < 0) {
      this.width = this.follows(from) ? Math.min(2 * this.width, WINDOW_BYTES / this.nodeSize) : 1;
      if (this.width > 1) this.fill(from, route);
      index = this.window.indexOf(address);
    }
    this.last = from;
    return index < 0 ? undefined : this.window.bytesAt(index);
  }

  private follows({ node, slot }: NodeSlot): boolean {
    const { last } = this;
    if (last?.node.address === node.address) return slot === last.slot + 1;
    return last !== undefined && slot === 0 && last.slot === last.node.count - 1;
  }

  private fill({ node, slot }: NodeSlot, route: Route): void {
    const addresses = new Float64Array(Math.min(this.width, node.count - slot));
    this.window.fill(addresses.map((_, index) => node.child(slot + index)).sort(), route);
  }
}
