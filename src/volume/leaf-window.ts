import { bisect } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { readEasily, type AddressSpace, type Route } from "./address-space.ts";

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
    const { nodeSize } = this;
    const count = addresses.length;
    if (this.bytes.length < count * nodeSize) {
      // With room to spare, which takes no memory until it is used.
      this.bytes = new Uint8Array(new SharedArrayBuffer(2 * count * nodeSize));
    }
    this.addresses = addresses;
    this.failures = [];
    for (let first = 0, end = 1; first < count; first = end++) {
      while (end < count && addresses[end] === addresses[end - 1]! + nodeSize) end++;
      const failure = this.read(first, end, route);
      // Of neighbours that cross a stripe or the end of a device, only some may be out of reach.
      const asksEach =
        failure && failure !== "io-error" && failure !== "put-off" && end - first > 1;
      for (let index = first; index < end; index++) {
        this.failures.push(asksEach ? this.read(index, index + 1, route) : failure);
      }
    }
  }

  /** Negative if the leaf was not asked for. */
  indexOf(address: Logical): number {
    const { addresses } = this;
    const index = bisect(addresses.length, (each) => addresses[each]! >= address);
    return index < addresses.length && addresses[index] === address ? index : -1;
  }

  /** Why the leaf could not be read. An error of the disk may be that of a neighbour. */
  failureAt(index: number): Failure {
    return this.failures[index];
  }

  /** They last until the next `fill`. */
  bytesAt(index: number): Uint8Array | undefined {
    const at = index * this.nodeSize;
    return this.failures[index] ? undefined : this.bytes.subarray(at, at + this.nodeSize);
  }

  private read(first: number, end: number, route: Route): Failure {
    const { space, nodeSize } = this;
    const address = this.addresses[first]!;
    // In the middle of a conversion, the leaves of one node lie in chunks of different profiles.
    if (!space.routes(address).some(({ copy }) => copy === route.copy)) return "unmapped";
    return readEasily(space, this.bytes.subarray(first * nodeSize, end * nodeSize), address, route);
  }
}
