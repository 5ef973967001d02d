/**
 * A checksum proves a sector, but not that it is this file's. A pointer that went wrong before its
 * leaf was checksummed leads to other data just as sound, and only the extent tree can tell.
 */
import { LruCache } from "../base/lru-cache.ts";
import { MIB, roundDown } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { BackrefReader } from "../ondisk/back-references.ts";
import { fileExtent } from "../ondisk/file-items.ts";
import { keysOf, TreeId } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import type { Tree } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";

const WINDOW_BYTES = MIB;
const WINDOWS_KEPT = 128;
/** An extent with more holders than this is taken to be anyone's. */
const MOST_HOLDERS = 16;
const ANYONE: readonly number[] = [];

/** By address: the extent's length, and then an inode and an offset for each holder. */
type Window = Map<Logical, readonly number[]>;

export class ExtentRegister {
  /** Null for a window that is not wholly readable. */
  private readonly windows = new LruCache<Logical, Window | null>(WINDOWS_KEPT);

  private constructor(private readonly tree: Tree) {}

  /**
   * Undefined unless the extent tree is of the same commit as the files. A restore does not need
   * it, so nothing of it is salvaged.
   */
  static of(volume: Volume): ExtentRegister | undefined {
    if (volume.doubt) return undefined;
    const plain = volume.with({ blocks: volume.blocks.unaided() });
    const top = plain.root(TreeId.EXTENT)?.pointer;
    const isCurrent = top?.generation === volume.superblock.generation;
    return isCurrent ? new ExtentRegister(plain.treeAt(top)) : undefined;
  }

  /** A tree that does not even list the extent's leaf, as after an aborted rebuild, is no witness. */
  disowns(item: ItemView): boolean {
    return this.lacksReference(item) && this.tree.items(keysOf(item.leaf.address)).next();
  }

  /** False where the tree cannot be read. */
  private lacksReference({ view, at, objectid, offset }: ItemView): boolean {
    const address = fileExtent.diskBytenr.get(view, at);
    const window = Number.isSafeInteger(address + WINDOW_BYTES) && this.windowAt(address);
    if (!window) return false;
    const record = window.get(address);
    if (record === ANYONE) return false;
    if (record?.[0] !== fileExtent.diskNumBytes.get(view, at)) return true;
    const origin = offset - fileExtent.offset.get(view, at);
    for (let holder = 1; holder < record.length; holder += 2) {
      if (record[holder] === objectid && record[holder + 1] === origin) return false;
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
    const backrefs = new BackrefReader(({ address, size, inode, offset, isByAddress }) => {
      const known = window.get(address) ?? [size];
      const isOpen = known === ANYONE || isByAddress || known.length > 2 * MOST_HOLDERS;
      window.set(address, isOpen ? ANYONE : [...known, inode, offset]);
    });
    const range = { first: keysOf(start).first, last: keysOf(start + WINDOW_BYTES - 1).last };
    const cursor = this.tree.items(range);
    while (cursor.next()) {
      if (cursor.suspect) return null;
      backrefs.read(cursor.item);
    }
    return cursor.gaps.length === 0 ? window : null;
  }
}
