/** A pointer and its back reference state the same fact. This reads the pointers in that form. */
import type { Logical } from "../../ondisk/addresses.ts";
import { Reference, type ReferenceSink } from "../../ondisk/back-references.ts";
import { originInFile, pointsAtDisk } from "../../ondisk/file-extents.ts";
import { fileExtent } from "../../ondisk/file-items.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import { MIN_BLOCK_SIZE } from "../../ondisk/superblock.ts";
import { ItemView, type Transient, type TransientItem } from "../../ondisk/tree-block.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import { isVirtualAddress } from "../../volume/block-store.ts";
import type { Visit } from "../../volume/forest-walk.ts";
import { Fingerprint, type FactSink } from "../fingerprint.ts";

/** A reference that the trees and the extent tree state a different number of times. */
export interface BackrefMismatch {
  readonly reference: Reference;
  pointers: number;
  recorded: number;
}

/** Turns references into facts, whose subject is the sector at which the extent starts. */
export function referenceFacts(sink: FactSink): ReferenceSink {
  const fact = new Fingerprint();
  return ({ address, size, type, holder, inode, offset }, count) => {
    fact.start().number(address).number(size).word(type).number(holder);
    sink.add(address / MIN_BLOCK_SIZE, count, fact.number(inode).number(offset).finish());
  };
}

export class PointerReader {
  private readonly reference = new Reference();
  private readonly item = new ItemView<Transient>();

  /** `fullBackrefs` are the blocks that hold their children by address, not in their owner's name. */
  constructor(
    private readonly fullBackrefs: ReadonlySet<Logical>,
    private readonly sink: ReferenceSink,
  ) {}

  /** A tree holds its root block; the root block of a relocation tree holds itself. */
  readRootBlock({ tree, address, level }: BlockPointer): void {
    const { reference } = this;
    if (tree === TreeId.RELOC) reference.from(KeyType.SHARED_BLOCK_REF, address);
    else reference.from(KeyType.TREE_BLOCK_REF, tree);
    if (!isVirtualAddress(address)) this.sink(reference.to(address, level), 1);
  }

  /** A block holds what it points at once, however many snapshots reach it. */
  readBlock({ pointer: { address }, read, isFirst, root }: Visit): void {
    if (!read.ok || !isFirst) return;
    const { block } = read;
    const { reference, item, sink } = this;
    const byAddress = this.fullBackrefs.has(address);
    for (let slot = 0; slot < block.count; slot++) {
      if (block.isLeaf) {
        this.readItem(item.moveTo(block, slot), byAddress, address);
      } else if (!root?.hasDropped(block, slot) && !isVirtualAddress(block.child(slot))) {
        if (byAddress) reference.from(KeyType.SHARED_BLOCK_REF, address);
        else reference.from(KeyType.TREE_BLOCK_REF, block.owner);
        sink(reference.to(block.child(slot), block.level - 1), 1);
      }
    }
  }

  /** A stand-in holds its data as the leaf at `address` did. */
  readItem(item: TransientItem, byAddress: boolean, address: Logical): void {
    if (!pointsAtDisk(item)) return;
    const { reference } = this;
    const { view, at, leaf } = item;
    if (byAddress) reference.from(KeyType.SHARED_DATA_REF, address);
    else reference.from(KeyType.EXTENT_DATA_REF, leaf.owner, item.objectid, originInFile(item));
    reference.to(fileExtent.diskBytenr.get(view, at), fileExtent.diskNumBytes.get(view, at));
    this.sink(reference, 1);
  }
}
