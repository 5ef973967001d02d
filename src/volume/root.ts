import { isZeros, viewOf } from "../base/bytes.ts";
import {
  compareKeysAt,
  diskKey,
  KeyType,
  signed,
  writeKey,
  type Key,
  type KeyRange,
} from "../ondisk/key.ts";
import type { ValueOf } from "../ondisk/layout.ts";
import { rootItem } from "../ondisk/root-items.ts";
import type { ItemView, Transient } from "../ondisk/tree-block.ts";
import { rootBlockPointer, type BlockPointer } from "./block-pointer.ts";
import type { Doubt } from "./checked-block.ts";
import { readRange, type Tree } from "./tree.ts";

/** A ROOT_ITEM: one tree, as the root tree or the log's root tree lists it. */
export class Root {
  readonly key: Key;
  readonly id: number;
  /** The item's bytes as they are. */
  readonly data: Uint8Array;
  /** The fields that an old, short item lacks are zero. */
  readonly fields: ValueOf<typeof rootItem>;
  readonly pointer: BlockPointer;
  /** No newer block is shared with another tree. */
  readonly lastSnapshot: number;

  constructor(
    item: ItemView,
    /** Set if the item is a stand-in's. */
    readonly doubt?: Doubt,
  ) {
    const whole = new Uint8Array(rootItem.byteLength);
    whole.set(item.data());
    this.key = item.key();
    this.id = signed(this.key.objectid);
    this.data = whole.subarray(0, item.size);
    this.fields = rootItem.read(viewOf(whole), 0);
    const { bytenr, level, generation } = this.fields;
    this.pointer = rootBlockPointer(this.id, Number(bytenr), level, Number(generation));
    this.lastSnapshot = Number(this.fields.lastSnapshot);
  }

  /** Deleted, though the kernel may not have freed all its blocks yet. */
  get isDead(): boolean {
    return this.fields.refs === 0;
  }

  get isSnapshot(): boolean {
    return this.key.offset !== 0n || !isZeros(this.fields.parentUuid);
  }

  /**
   * Whether the kernel, while deleting this tree, has already let go of a node's child. Such a
   * block may have been reused. `dropProgress` is the next key to go, in a node at `dropLevel`.
   */
  hasDropped(node: Transient, slot: number): boolean {
    const { dropProgress, dropLevel } = this.fields;
    if (!this.isDead || dropProgress.objectid === 0n || node.level < dropLevel) return false;
    const progress = new DataView(new ArrayBuffer(diskKey.byteLength));
    writeKey(progress, 0, dropProgress);
    if (node.level === dropLevel) {
      return compareKeysAt(node.view, node.slotAt(slot), progress, 0) < 0;
    }
    // Higher up, a child is gone only if its successor starts no later than that key.
    return (
      slot + 1 < node.count && compareKeysAt(node.view, node.slotAt(slot + 1), progress, 0) <= 0
    );
  }
}

/** The trees that the readable part of a root tree, or of the log's, lists. */
export function rootsIn(tree: Tree, range?: KeyRange): Root[] {
  const items = readRange(tree, range).readable.filter(({ type }) => type === KeyType.ROOT_ITEM);
  return items.map((item) => new Root(item, item.doubt));
}
