/** Back references, inline and keyed, decoded into one form. */
import { WIDE } from "../base/numbers.ts";
import type { Logical } from "./addresses.ts";
import {
  extentDataRef,
  ExtentFlag,
  extentItem,
  firstInlineRef,
  inlineDataRef,
  inlineRef,
  inlineRefSize,
  inlineSharedDataRef,
  sharedDataRef,
  treeBlockInfo,
} from "./extent-items.ts";
import { diskKey, KeyType } from "./key.ts";
import type { TransientItem } from "./tree-block.ts";

/** One holder of one extent. Readers reuse a single object, so a sink must copy what it keeps. */
export class Reference {
  address: Logical = WIDE;
  /** A data extent's length, or a tree block's level. */
  size = WIDE;
  /** TREE_BLOCK_REF, SHARED_BLOCK_REF, EXTENT_DATA_REF or SHARED_DATA_REF. */
  type = 0;
  /** A tree, or for the shared types the address of a block. */
  holder = WIDE;
  inode = WIDE;
  offset = WIDE;

  get isData(): boolean {
    return this.type === KeyType.EXTENT_DATA_REF || this.type === KeyType.SHARED_DATA_REF;
  }

  get isByAddress(): boolean {
    return this.type === KeyType.SHARED_DATA_REF || this.type === KeyType.SHARED_BLOCK_REF;
  }

  to(address: Logical, size: number): this {
    this.address = address;
    this.size = size;
    return this;
  }

  from(type: number, holder: number, inode = 0, offset = 0): this {
    this.type = type;
    this.holder = holder;
    this.inode = inode;
    this.offset = offset;
    return this;
  }
}

/** Pointers count up, and back references down. */
export type ReferenceSink = (reference: Reference, count: number) => void;

/** Reads the extent tree, whose items must come in order. */
export class BackrefReader {
  private readonly reference = new Reference().to(NaN, 0);

  constructor(private readonly sink: ReferenceSink) {}

  /** Gives the number of references that the item states. */
  read(item: TransientItem): number {
    const { reference } = this;
    const { view, at, objectid, type } = item;
    if (type === KeyType.EXTENT_ITEM || type === KeyType.METADATA_ITEM) {
      return this.readInline(item);
    }
    // A keyed reference takes its size from the extent item before it.
    if (objectid !== reference.address) reference.to(objectid, 0);
    switch (type) {
      case KeyType.TREE_BLOCK_REF:
      case KeyType.SHARED_BLOCK_REF:
        return this.emit(reference.from(type, diskKey.offset.signed(view, item.keyAt)), 1);
      case KeyType.SHARED_DATA_REF:
        return this.emit(reference.from(type, item.offset), sharedDataRef.count.get(view, at));
      case KeyType.EXTENT_DATA_REF:
        return this.readDataRef(view, at);
      default:
        return 0;
    }
  }

  private readInline(item: TransientItem): number {
    const { reference } = this;
    const { view } = item;
    reference.to(item.objectid, sizeOrLevel(item));
    let count = 0;
    for (let at = firstInlineRef(item); at < item.end;) {
      const type = inlineRef.type.get(view, at);
      if (type === KeyType.EXTENT_DATA_REF) {
        count += this.readDataRef(view, at + inlineDataRef.ref.start);
      } else if (type !== KeyType.EXTENT_OWNER_REF) {
        const times =
          type === KeyType.SHARED_DATA_REF ? inlineSharedDataRef.count.get(view, at) : 1;
        count += this.emit(reference.from(type, inlineRef.target.signed(view, at)), times);
      }
      at += inlineRefSize(type);
    }
    return count;
  }

  private readDataRef(view: DataView, at: number): number {
    const { root, objectid, offset, count } = extentDataRef;
    const holder = root.signed(view, at);
    this.reference.from(
      KeyType.EXTENT_DATA_REF,
      holder,
      objectid.signed(view, at),
      offset.signed(view, at),
    );
    return this.emit(this.reference, count.get(view, at));
  }

  private emit(reference: Reference, count: number): number {
    this.sink(reference, -count);
    return count;
  }
}

/** The subvolume that simple quotas charge for an extent item, or 0. It comes first, if at all. */
export function chargedSubvolume(item: TransientItem): number {
  const at = firstInlineRef(item);
  const isStated = at < item.end && inlineRef.type.get(item.view, at) === KeyType.EXTENT_OWNER_REF;
  return isStated ? inlineRef.target.signed(item.view, at) : 0;
}

/** What an extent item states: a data extent's length, or a tree block's level. */
export function sizeOrLevel({ view, at, type, offset }: TransientItem): number {
  const isTreeBlock = (extentItem.flags.low(view, at) & ExtentFlag.TREE_BLOCK) !== 0;
  if (type === KeyType.METADATA_ITEM || !isTreeBlock) return offset;
  return treeBlockInfo.level.get(view, at + extentItem.byteLength);
}
