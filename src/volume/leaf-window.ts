import { bisect } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { isStoredCopy, readEasily, type AddressSpace, type Route } from "./address-space.ts";

type Failure = ReturnType<typeof readEasily>;

/** One copy of some leaves, unverified. They are read in address order, and neighbours together. */
export class LeafWindow {
  /** Threads can share it. */
  bytes = new Uint8Array(new SharedArrayBuffer(0));
  private addresses = new Float64Array();
  private failures: Failure[] = [];

  constructor(
    private readonly space: AddressSpace,
    private readonly nodeSize: number,
  ) {}

  /** `addresses` must rise. The nth leaf comes to lie at n times the node size. */
  fill(addresses: Float64Array<ArrayBuffer>, route: Route): void {
    const { space, nodeSize } = this;
    const count = addresses.length;
    if (this.bytes.length < count * nodeSize) {
      // With room to spare, which takes no memory until it is used.
      this.bytes = new Uint8Array(new SharedArrayBuffer(2 * count * nodeSize));
    }
    this.addresses = addresses;
    this.failures = readInOrder(space, addresses, nodeSize, this.bytes, route);
  }

  /** Negative if the leaf was not asked for. */
  indexOf(address: Logical): number {
    const { addresses } = this;
    const index = bisect(addresses.length, (each) => addresses[each]! >= address);
    return index < addresses.length && addresses[index] === address ? index : -1;
  }

  /** Why the leaf could not be read with its neighbours. */
  failureAt(index: number): Failure {
    return this.failures[index];
  }

  /** They last until the next `fill`. */
  bytesAt(index: number): Uint8Array | undefined {
    const at = index * this.nodeSize;
    return this.failures[index] ? undefined : this.bytes.subarray(at, at + this.nodeSize);
  }
}

/** Reads blocks at rising addresses, by `route` or else by their first, and says which failed. */
export function readInOrder(
  space: AddressSpace,
  addresses: Float64Array,
  nodeSize: number,
  buffer: Uint8Array,
  route?: Route,
): Failure[] {
  const failures: Failure[] = [];
  for (let first = 0, end = 1; first < addresses.length; first = end++) {
    while (end < addresses.length && addresses[end] === addresses[end - 1]! + nodeSize) end++;
    const run = buffer.subarray(first * nodeSize, end * nodeSize);
    // In the middle of a conversion, the leaves of one node lie in chunks of different profiles.
    const own = space.routes(addresses[first]!).find(({ copy }) => !route || copy === route.copy);
    const isStored = own && isStoredCopy(route ?? own);
    const failure = isStored ? readEasily(space, run, addresses[first]!, route ?? own) : "unmapped";
    for (let index = first; index < end; index++) failures.push(failure);
  }
  return failures;
}
