/**
 * A pass takes a tree's leaves in key order, which on an aged filesystem is no order on the disk.
 * Once it is seen to go from one leaf to the next, those that follow are read ahead of it: sorted by
 * address, and neighbours together. A point query never starts this.
 */
import { LruCache } from "../base/lru-cache.ts";
import { MIB } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { isSubvolumeId, TreeId } from "../ondisk/key.ts";
import { isStoredCopy, readEasily, type AddressSpace, type Route } from "./address-space.ts";
import type { BlockPointer, NodeSlot } from "./block-pointer.ts";

const WINDOW_BYTES = 2 * MIB;
/** Passes read a few trees side by side, or the copies of one. */
const MOST_STREAMS = 4;
const MOST_COPIES = 4;

export class ReadAhead {
  private readonly streams = new LruCache<number, Stream>(MOST_STREAMS);

  constructor(
    private readonly space: AddressSpace,
    private readonly nodeSize: number,
  ) {}

  /** Unverified bytes that last until the next call. Undefined if the caller must read them itself. */
  take({ tree, address, level, from }: BlockPointer, route: Route): Uint8Array | undefined {
    if (level > 0 || !from || !isStoredCopy(route)) return undefined;
    const name = (isSubvolumeId(tree) ? TreeId.FS : tree) * MOST_COPIES + route.copy;
    let stream = this.streams.get(name);
    if (!stream) this.streams.set(name, (stream = new Stream(this.space, this.nodeSize)));
    return stream.take(address, from, route);
  }
}

class Stream {
  private buffer = new Uint8Array();
  private places = new Map<Logical, number>();
  /** How many leaves the last read took. It doubles for as long as the pass keeps going. */
  private width = 1;
  private last: NodeSlot | undefined;

  constructor(
    private readonly space: AddressSpace,
    private readonly nodeSize: number,
  ) {}

  take(address: Logical, from: NodeSlot, route: Route): Uint8Array | undefined {
    if (!this.places.has(address)) {
      this.width = this.follows(from) ? Math.min(2 * this.width, WINDOW_BYTES / this.nodeSize) : 1;
      if (this.width > 1) this.fill(from, route);
    }
    this.last = from;
    const at = this.places.get(address) ?? -1;
    return at < 0 ? undefined : this.buffer.subarray(at, at + this.nodeSize);
  }

  private follows({ node, slot }: NodeSlot): boolean {
    const { last } = this;
    if (last?.node.address === node.address) return slot === last.slot + 1;
    return last !== undefined && slot === 0 && last.slot === last.node.count - 1;
  }

  private fill({ node, slot }: NodeSlot, route: Route): void {
    const { nodeSize } = this;
    const count = Math.min(this.width, node.count - slot);
    const addresses = Array.from({ length: count }, (_, n) => node.child(slot + n));
    if (this.buffer.length < count * nodeSize) this.buffer = new Uint8Array(this.width * nodeSize);
    this.places.clear();
    this.places = readTogether(this.space, addresses, nodeSize, this.buffer, route);
  }
}

/**
 * Reads blocks in address order, by `route` or else by their first. Says where in `buffer` each
 * lies, unverified; -1 for one that could not be read with its neighbours.
 */
export function readTogether(
  space: AddressSpace,
  blocks: readonly Logical[],
  nodeSize: number,
  buffer: Uint8Array,
  route?: Route,
): Map<Logical, number> {
  const addresses = Float64Array.from(blocks).sort();
  const places = new Map<Logical, number>();
  for (let first = 0, end = 1; first < addresses.length; first = end++) {
    while (addresses[end] === addresses[end - 1]! + nodeSize) end++;
    const run = buffer.subarray(first * nodeSize, end * nodeSize);
    // In the middle of a conversion, the leaves of one node lie in chunks of different profiles.
    const own = space.routes(addresses[first]!).find(({ copy }) => !route || copy === route.copy);
    const failure =
      !own ||
      !isStoredCopy(route ?? own) ||
      readEasily(space, run, addresses[first]!, route ?? own);
    for (let n = first; n < end; n++) places.set(addresses[n]!, failure ? -1 : n * nodeSize);
  }
  return places;
}
