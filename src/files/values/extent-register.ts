/**
 * A checksum proves a sector, but not that it is this file's. A pointer that went wrong before its
 * leaf was checksummed leads to other data just as sound, and only the extent tree can tell.
 */
import { LruCache } from "../../base/lru-cache.ts";
import { MIB, roundDown } from "../../base/numbers.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { originInFile } from "../../ondisk/file-extents.ts";
import { fileExtent } from "../../ondisk/file-items.ts";
import { TreeId } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { ExtentTree } from "../../volume/extent-tree.ts";
import type { Volume } from "../../volume/volume.ts";

const WINDOW_BYTES = MIB;
const WINDOWS_KEPT = 128;
/** An extent with more holders than this is taken to be anyone's. */
const MOST_HOLDERS = 16;
const ANYONE: readonly number[] = [];

/** By address: the extent's length, and then a holder, an inode and an offset for each reference. A leaf is negated. */
type Window = Map<Logical, readonly number[]>;

export class ExtentRegister {
  /** Null for a window that is not wholly readable. */
  private readonly windows = new LruCache<Logical, Window | null>(WINDOWS_KEPT);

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

  /** A tree that does not even list the extent's leaf, as after an aborted rebuild, is no witness. */
  disowns(item: ItemView): boolean {
    return this.lacksReference(item) && this.extents.at(item.leaf.address).state === "found";
  }

  /** False where the tree cannot be read. */
  private lacksReference(item: ItemView): boolean {
    const address = fileExtent.diskBytenr.get(item.view, item.at);
    const window = Number.isSafeInteger(address + WINDOW_BYTES) && this.windowAt(address);
    if (!window) return false;
    const record = window.get(address);
    if (record === ANYONE) return false;
    if (record?.[0] !== fileExtent.diskNumBytes.get(item.view, item.at)) return true;
    const origin = originInFile(item);
    const { leaf, objectid } = item;
    for (let at = 1; at < record.length; at += 3) {
      const namesItem = record[at] === leaf.owner && record[at + 1] === objectid;
      if (record[at] === -leaf.address || (namesItem && record[at + 2] === origin)) return false;
    }
    return true;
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
      const isOpen = references.length > MOST_HOLDERS;
      const record = [length];
      for (const { isByAddress, holder, inode, offset } of isOpen ? [] : references) {
        record.push(isByAddress ? -holder : holder, inode, offset);
      }
      window.set(address, isOpen ? ANYONE : record);
    }
    return scan.gaps.length === 0 ? window : null;
  }
}
