/** What is left of each item. Only what is known to be structure is copied; all else stays zeros. */
import { bytesOf, type ByteString } from "../../base/byte-string.ts";
import { sameBytes } from "../../base/bytes.ts";
import { devExtent } from "../../ondisk/device-items.ts";
import { isInline } from "../../ondisk/file-extents.ts";
import { INLINE_DATA_START, inodeItem, verityDescriptor } from "../../ondisk/file-items.ts";
import { KeyType, ObjectId, TreeId, UNTYPED } from "../../ondisk/key.ts";
import type { Field } from "../../ondisk/layout.ts";
import { rootItem, rootRefs } from "../../ondisk/root-items.ts";
import { blockHeader, type ItemView } from "../../ondisk/tree-block.ts";
import { directoryOf, RECORDS } from "./named-items.ts";

/** The entry by which the root tree names the default subvolume. */
const DEFAULT_ENTRY = "default";

/** The trees that never hold a name, or content other than its checksums. */
const NAMELESS_TREES: ReadonlySet<number> = new Set([
  ...[TreeId.EXTENT, TreeId.CHUNK, TreeId.DEV, TreeId.QUOTA, TreeId.UUID, TreeId.FREE_SPACE],
  ...[TreeId.BLOCK_GROUP, TreeId.RAID_STRIPE, TreeId.REMAP],
]);

function isOfNamelessTree({ leaf, type }: ItemView): boolean {
  const isTheirs = type >= KeyType.EXTENT_ITEM && type < KeyType.STRING_ITEM;
  return isTheirs && NAMELESS_TREES.has(leaf.owner);
}

/** Copies the items of one leaf to the same places of another. */
export class ItemSanitizer {
  constructor(
    private readonly source: Uint8Array,
    private readonly target: Uint8Array,
    private readonly replace: (directory: number, name: ByteString) => Uint8Array,
  ) {}

  /** All but the names of an item that can be decoded. */
  copyFields(item: ItemView): void {
    const { view, at, end, leaf } = item;
    const records = RECORDS.get(item.type);
    for (let next = at; records && next < end; next = records.next(view, next)) {
      this.copy(next, next + records.headerSize);
    }
    // A kernel leaves the fields that it does not use with the bytes that lay there before.
    switch (item.type) {
      case KeyType.INODE_ITEM:
        this.copy(at, end);
        this.clear(inodeItem.reserved, item);
        if (leaf.owner !== TreeId.LOG) return;
        this.clear(inodeItem.blockGroup, item);
        return this.clear(inodeItem.otime, item);
      case KeyType.ROOT_ITEM:
        this.copy(at, end);
        this.clear(rootItem.inode.reserved, item);
        return this.clear(rootItem.reserved, item);
      case KeyType.DEV_EXTENT: {
        const stated = devExtent.chunkTreeUuid.read(view, at);
        const isSet = sameBytes(stated, blockHeader.chunkTreeUuid.read(view, 0));
        return this.copy(at, isSet ? end : at + devExtent.chunkTreeUuid.start);
      }
      case KeyType.EXTENT_DATA:
        return this.copy(at, isInline(item) ? at + INLINE_DATA_START : end);
      case KeyType.VERITY_DESC_ITEM:
        // The first item gives the size of the descriptor, which those after it hold.
        if (item.offset === 0 && item.size === verityDescriptor.byteLength) this.copy(at, end);
        return;
      case KeyType.DIR_LOG_ITEM:
      case KeyType.DIR_LOG_INDEX:
        return this.copy(at, end);
      case UNTYPED:
        if (item.objectid === ObjectId.FREE_SPACE) this.copy(at, end);
        return;
      default: {
        const isBalance = item.objectid === ObjectId.BALANCE && leaf.owner === TreeId.ROOT;
        if (isBalance || isOfNamelessTree(item)) this.copy(at, end);
      }
    }
  }

  /** Of an item that cannot be decoded, the part that shows why, as far as that is no name or data. */
  copyHead(item: ItemView): void {
    const { at, end, type } = item;
    if (isOfNamelessTree(item)) return this.copy(at, end);
    const size = type === KeyType.EXTENT_DATA ? INLINE_DATA_START : RECORDS.get(type)?.headerSize;
    this.copy(at, Math.min(at + (size ?? 0), end));
  }

  writeNames(item: ItemView): void {
    const { view, at, end, type, leaf } = item;
    const records = RECORDS.get(type);
    for (let next = at; records && next < end; next = records.next(view, next)) {
      const name = records.nameString(view, next);
      const isFormats =
        name === DEFAULT_ENTRY && leaf.owner === TreeId.ROOT && records !== rootRefs;
      const other = isFormats ? bytesOf(name) : this.replace(directoryOf(item, next), name);
      this.target.set(other, next + records.headerSize);
    }
  }

  private copy(start: number, end: number): void {
    const { source, target } = this;
    for (let at = start; at < end; at++) target[at] = source[at]!;
  }

  private clear({ start, byteLength }: Field, { at, end }: ItemView): void {
    this.target.fill(0, at + start, Math.min(at + start + byteLength, end));
  }
}
