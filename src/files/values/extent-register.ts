/**
 * A checksum proves a sector, but not that it is this file's. A pointer that went wrong before its
 * leaf was checksummed leads to other data just as sound, and only the extent tree can tell.
 */
import { LruCache } from "../../base/lru-cache.ts";
import { MIB, roundDown } from "../../base/numbers.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { lengthInFile, originInFile, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { fileExtent } from "../../ondisk/file-items.ts";
import { TreeId } from "../../ondisk/key.ts";
import { ItemView, type TreeBlock } from "../../ondisk/tree-block.ts";
import { ExtentTree, type Backref } from "../../volume/extent-tree.ts";
import type { Volume } from "../../volume/volume.ts";

const WINDOW_BYTES = MIB;
const WINDOWS_KEPT = 128;
/** Up to this many references of one extent are searched in turn. */
const MOST_SEARCHED = 16;

interface Listing {
  readonly length: number;
  readonly references: readonly Backref[];
  /** In their place, if they are many. */
  readonly names: ReadonlyMap<string, Backref> | undefined;
}

type Window = Map<Logical, Listing>;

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
    if (volume.doubt) return undefined;
    const plain = volume.with({ blocks: volume.blocks.unaided() });
    const isCurrent =
      plain.root(TreeId.EXTENT)?.pointer.generation === volume.superblock.generation;
    return isCurrent ? new ExtentRegister(ExtentTree.of(plain)) : undefined;
  }

  lists(item: ItemView): boolean {
    return Boolean(this.referenceFor(item));
  }

  /**
   * Whether the extent tree lacks a reference for an item. A tree that does not even list the item's
   * leaf, as after an aborted rebuild, is no witness.
   */
  disowns(item: ItemView): boolean {
    return this.referenceFor(item) === undefined && this.listsLeafOf(item);
  }

  /**
   * Whether an item's reference has more pointers than it counts, so that one of them belongs to
   * another. `met` is for one pass over a file's items.
   */
  isCrowded(item: ItemView, met: Map<Backref, number>): boolean {
    const reference = this.referenceFor(item);
    if (!reference) return false;
    if (reference.isByAddress) {
      return this.pointersIn(item.leaf).get(reference.address)! > reference.count;
    }
    // No second pointer fits beside one that takes up the whole extent.
    if (lengthInFile(item) === fileExtent.ramBytes.get(item.view, item.at)) return false;
    met.set(reference, (met.get(reference) ?? 0) + 1);
    return met.get(reference)! > reference.count && this.listsLeafOf(item);
  }

  private listsLeafOf({ leaf }: ItemView): boolean {
    return this.extents.at(leaf.address).state === "found";
  }

  /** Null where the tree cannot be read. */
  private referenceFor(item: ItemView): Backref | undefined | null {
    const address = fileExtent.diskBytenr.get(item.view, item.at);
    const window = Number.isSafeInteger(address + WINDOW_BYTES) ? this.windowAt(address) : null;
    if (!window) return null;
    const record = window.get(address);
    if (record?.length !== fileExtent.diskNumBytes.get(item.view, item.at)) return undefined;
    const { leaf, objectid } = item;
    const origin = originInFile(item);
    const { references, names } = record;
    // A leaf that holds its data by address has left the reference in its owner's name to a newer copy.
    if (names) {
      return names.get(`${leaf.address} 0 0`) ?? names.get(`${leaf.owner} ${objectid} ${origin}`);
    }
    let named;
    for (const each of references) {
      if (each.isByAddress && each.holder === leaf.address) return each;
      if (each.holder === leaf.owner && each.inode === objectid && each.offset === origin) {
        named = each;
      }
    }
    return named;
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
    const window: Window = new Map();
    const scan = this.extents.between(start, start + WINDOW_BYTES);
    for (const { address, length, references, suspect } of scan) {
      if (suspect) return null;
      const names =
        references.length > MOST_SEARCHED
          ? new Map(references.map((each) => [`${each.holder} ${each.inode} ${each.offset}`, each]))
          : undefined;
      window.set(address, { length, references: names ? [] : references, names });
    }
    return scan.gaps.length === 0 ? window : null;
  }
}

/** How often a leaf points at each data extent. */
export function pointersByAddress(leaf: TreeBlock): Map<Logical, number> {
  const item = new ItemView();
  const pointers = new Map<Logical, number>();
  for (let slot = 0; slot < leaf.count; slot++) {
    if (!pointsAtDisk(item.moveTo(leaf, slot))) continue;
    const address = fileExtent.diskBytenr.get(item.view, item.at);
    pointers.set(address, (pointers.get(address) ?? 0) + 1);
  }
  return pointers;
}
