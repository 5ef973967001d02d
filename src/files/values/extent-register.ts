/**
 * A checksum proves a sector, but not that it is this file's. A pointer that went wrong before its
 * leaf was checksummed leads to other data just as sound, and only the extent tree can tell.
 */
import type { IntervalSet } from "../../base/interval-set.ts";
import { LruCache } from "../../base/lru-cache.ts";
import { bisect, MIB, roundDown } from "../../base/numbers.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { lengthInFile, originInFile, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { fileExtent } from "../../ondisk/file-items.ts";
import { keysOf, TreeId, type KeyRange } from "../../ondisk/key.ts";
import { ItemView, type TreeBlock } from "../../ondisk/tree-block.ts";
import { ExtentTree, type Backref, type ExtentRecord } from "../../volume/extent-tree.ts";
import type { Volume } from "../../volume/volume.ts";

const WINDOW_BYTES = MIB;
const WINDOWS_KEPT = 128;

const REFERENCE_FIELDS = 4;
const UNLISTED = -1;

/**
 * "disowned" if the extent tree lacks a reference for an item, and "crowded" if its reference has
 * more pointers than it counts, so that one of them belongs to another. "unknown" where the tree
 * cannot tell.
 */
export type Objection = "disowned" | "crowded" | "unknown";

/** The extents in a range of addresses, numbered in order. Plain arrays spare the collector. */
class Window {
  private readonly addresses: number[] = [];
  private readonly lengths: number[] = [];
  private readonly totals: number[] = [];
  /** Where each extent's references start, and then where the last one's end. */
  private readonly starts = [0];
  /** The holder, inode, offset and count of each, sorted within an extent. */
  private readonly references: number[] = [];

  add({ address, length, references }: ExtentRecord): void {
    this.addresses.push(address);
    this.lengths.push(length);
    const sorted = references.length > 1 ? references.toSorted(compareReferences) : references;
    let total = 0;
    for (const { holder, inode, offset, count } of sorted) {
      this.references.push(holder, inode, offset, count);
      total += count;
    }
    this.totals.push(total);
    this.starts.push(this.references.length);
  }

  find(address: Logical, length: number): number {
    const extent = this.at(address);
    return extent !== UNLISTED && this.lengths[extent] === length ? extent : UNLISTED;
  }

  /** The count of one reference, if the extent has it. */
  countOf(extent: number, holder: number, inode: number, offset: number): number | undefined {
    if (extent === UNLISTED) return undefined;
    const { references, starts } = this;
    const start = starts[extent]!;
    for (let low = 0, high = (starts[extent + 1]! - start) / REFERENCE_FIELDS; low < high;) {
      const middle = (low + high) >>> 1;
      const at = start + middle * REFERENCE_FIELDS;
      const order =
        references[at]! - holder || references[at + 1]! - inode || references[at + 2]! - offset;
      if (order === 0) return references[at + 3];
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return undefined;
  }

  /** The counts of all references to the extent at an address. */
  totalAt(address: Logical): number | undefined {
    const extent = this.at(address);
    return extent === UNLISTED ? undefined : this.totals[extent];
  }

  private at(address: Logical): number {
    const { addresses } = this;
    const last = bisect(addresses.length, (index) => addresses[index]! > address) - 1;
    return last >= 0 && addresses[last] === address ? last : UNLISTED;
  }
}

export class ExtentRegister {
  /** Null for a window that is not wholly readable. */
  private readonly windows = new LruCache<Logical, Window | null>(WINDOWS_KEPT);
  private readonly leaves = new LruCache<Logical, ReadonlyMap<Logical, number>>(WINDOWS_KEPT);

  private constructor(private readonly extents: ExtentTree) {}

  /**
   * Undefined unless the extent tree is of the same commit as the files. A restore does not need
   * it, so nothing of it is salvaged.
   */
  static of(volume: Volume): ExtentRegister | undefined {
    // Extent tree v2 deals its records out among several trees.
    if (volume.doubt || volume.superblock.fields.globalRootCount > 0n) return undefined;
    const plain = volume.with({ blocks: volume.blocks.unaided() });
    const isCurrent =
      plain.root(TreeId.EXTENT)?.pointer.generation === volume.superblock.generation;
    return isCurrent ? new ExtentRegister(ExtentTree.of(plain)) : undefined;
  }

  /** `met` is for one pass over a file's items. */
  objectionTo(item: ItemView, met: Map<string, number>): Objection | undefined {
    const { view, at, leaf } = item;
    const address = fileExtent.diskBytenr.get(view, at);
    const window = Number.isSafeInteger(address + WINDOW_BYTES) ? this.windowAt(address) : null;
    if (!window) return "unknown";
    const extent = window.find(address, fileExtent.diskNumBytes.get(view, at));
    // A leaf that holds its data by address has left the reference in its owner's name to a newer copy.
    const byAddress = window.countOf(extent, leaf.address, 0, 0);
    if (byAddress !== undefined) {
      return this.pointersIn(leaf).get(address)! > byAddress ? "crowded" : undefined;
    }
    const count = window.countOf(extent, leaf.owner, item.objectid, originInFile(item));
    if (count === undefined) return this.listsLeafOf(item) ? "disowned" : "unknown";
    // No second pointer fits beside one that takes up the whole extent.
    if (lengthInFile(item) === fileExtent.ramBytes.get(view, at)) return undefined;
    const name = `${address} ${leaf.owner} ${originInFile(item)}`;
    met.set(name, (met.get(name) ?? 0) + 1);
    return met.get(name)! > count && this.listsLeafOf(item) ? "crowded" : undefined;
  }

  /** How many pointers the extent at an address has, counting those of a shared leaf once. */
  referencesTo(address: Logical): number | undefined {
    return this.windowAt(address)?.totalAt(address);
  }

  /** A tree that does not even list an item's leaf, as after an aborted rebuild, is no witness. */
  private listsLeafOf({ leaf }: ItemView): boolean {
    return this.extents.at(leaf.address).state === "found";
  }

  private pointersIn(leaf: TreeBlock): ReadonlyMap<Logical, number> {
    let pointers = this.leaves.get(leaf.address);
    if (!pointers) this.leaves.set(leaf.address, (pointers = pointersByAddress(leaf)));
    return pointers;
  }

  private windowAt(address: Logical): Window | null {
    const start = roundDown(address, WINDOW_BYTES);
    let window = this.windows.get(start);
    if (window === undefined) this.windows.set(start, (window = this.load(start)));
    return window;
  }

  private load(start: Logical): Window | null {
    const window = new Window();
    const scan = this.extents.between(start, start + WINDOW_BYTES);
    for (const record of scan) {
      if (record.suspect) return null;
      window.add(record);
    }
    return scan.gaps.length === 0 ? window : null;
  }
}

/** The keys of the extent tree that are read for the extents that start at these addresses. */
export function registerKeysFor(addresses: IntervalSet): KeyRange[] {
  return [...addresses.widenedTo(WINDOW_BYTES)]
    .filter(([, end]) => Number.isSafeInteger(end))
    .map(([start, end]) => ({ first: keysOf(start).first, last: keysOf(end - 1).last }));
}

function compareReferences(a: Backref, b: Backref): number {
  return a.holder - b.holder || a.inode - b.inode || a.offset - b.offset;
}

/** How often a leaf points at each data extent. */
function pointersByAddress(leaf: TreeBlock): Map<Logical, number> {
  const item = new ItemView();
  const pointers = new Map<Logical, number>();
  for (let slot = 0; slot < leaf.count; slot++) {
    if (!pointsAtDisk(item.moveTo(leaf, slot))) continue;
    const address = fileExtent.diskBytenr.get(item.view, item.at);
    pointers.set(address, (pointers.get(address) ?? 0) + 1);
  }
  return pointers;
}
