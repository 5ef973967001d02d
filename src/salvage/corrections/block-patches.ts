/** Hands out edits, and turns the finished ones into corrections. */
import { sameBytes } from "../../base/bytes.ts";
import { summaryOf } from "../../checker/catalogue.ts";
import { itemsOf, type Item } from "../../ondisk/block-builder.ts";
import { compareKeys, keysOf, KeyType, TreeId, writeKey, type Key } from "../../ondisk/key.ts";
import type { TreeBlock } from "../../ondisk/tree-block.ts";
import { describeTree } from "../../print-tree/tree-names.ts";
import { childPointer, type BlockPointer, type NodeSlot } from "../../volume/block-pointer.ts";
import { CheckedBlock } from "../../volume/checked-block.ts";
import { rootsIn, type Root } from "../../volume/root.ts";
import type { Volume } from "../../volume/volume.ts";
import type { Notify } from "../strategy.ts";
import { BlockEdit, slotsOf } from "./block-edit.ts";
import { CrossReferences } from "./cross-references.ts";

const MOST_CORRECTIONS_PER_SLOT = 3;

export class BlockPatches {
  private current: { crossReferences: CrossReferences; mapRevision: number } | undefined;
  /** For those who still hold the pointer from a root item that has since been corrected. */
  private readonly forwarded = new Map<string, BlockPointer>();
  private hasSpoken = false;

  constructor(
    readonly volume: Volume,
    private readonly notify: Notify,
  ) {}

  /** When the chunk map changes, what was read through the old one is void. */
  get crossReferences(): CrossReferences {
    const mapRevision = this.volume.chunks.revision;
    if (this.current?.mapRevision !== mapRevision) {
      this.current = { crossReferences: new CrossReferences(this.volume), mapRevision };
    }
    return this.current.crossReferences;
  }

  /** Work on a block goes on from its last correction, if it has one. */
  open(pointer: BlockPointer, block: TreeBlock): BlockEdit {
    const latest = this.volume.blocks.corrected.at(pointer.address) ?? block;
    const notes = latest instanceof CheckedBlock ? latest : undefined;
    return new BlockEdit(latest.bytes, pointer, this.volume.superblock, notes);
  }

  commit(edit: BlockEdit): void {
    const [correction] = edit.newCorrections;
    // Witnesses that overrule each other in turn must not go on for ever.
    if (!correction || edit.corrections.length > MOST_CORRECTIONS_PER_SLOT * edit.block.capacity) {
      return;
    }
    this.volume.blocks.corrected.add(edit.finish());
    if (this.hasSpoken || !this.isReached(edit.pointer)) return;
    this.hasSpoken = true;
    const { address, tree } = edit.pointer;
    this.notify(
      `block ${address} of ${describeTree(tree)} is mended in memory: ${summaryOf(correction)}`,
    );
  }

  forward(old: BlockPointer, current: BlockPointer): void {
    this.forwarded.set(nameOf(old), current);
  }

  /** The pointer as the corrections have it; the same object if they do not touch it. */
  refreshed(pointer: BlockPointer): BlockPointer {
    if (!pointer.from) return this.forwarded.get(nameOf(pointer)) ?? pointer;
    const from = this.latest(pointer.from);
    const limit = pointer.limit && this.latest(pointer.limit);
    if (from === pointer.from && limit === pointer.limit) return pointer;
    return { ...childPointer(pointer, from.node, from.slot), limit };
  }

  /** The root item that a root block pointer comes from. */
  rootWith(rootBlock: BlockPointer): Root | undefined {
    const { volume } = this.crossReferences;
    if (!Number.isSafeInteger(rootBlock.tree)) return undefined;
    const roots =
      rootBlock.tree === TreeId.LOG
        ? volume.logRoots()
        : rootsIn(volume.rootTree, keysOf(rootBlock.tree, KeyType.ROOT_ITEM));
    return roots.find((root) => nameOf(root.pointer) === nameOf(rootBlock));
  }

  /** The leaf of a tree that has a key, and its slot. */
  find(rootBlock: BlockPointer, key: Key): { edit: BlockEdit; slot: number } | undefined {
    const edit = this.pathTo(rootBlock, key).at(-1);
    const slot = edit
      ? slotsOf(edit.block).find((each) => compareKeys(edit.block.key(each), key) === 0)
      : undefined;
    return edit && slot !== undefined ? { edit, slot } : undefined;
  }

  /**
   * Puts an item in a tree, in the place of `replaced` if that is given. `explain` notes why. False
   * if the leaf is not whole, or if the two do not belong in one leaf.
   */
  put(
    rootBlock: BlockPointer,
    item: Item,
    replaced: Item | undefined,
    explain: (edit: BlockEdit, slot: number) => void,
  ): boolean {
    const path = this.pathTo(rootBlock, item.key);
    const leaf = path.pop();
    if (!leaf || [...leaf.verdict.unusable.values()].includes("content")) return false;
    const others = itemsOf(leaf.block);
    if (replaced) {
      const slot = others.findIndex(
        ({ key, data }) => compareKeys(key, replaced.key) === 0 && sameBytes(data, replaced.data),
      );
      if (slot < 0) return false;
      others.splice(slot, 1);
    }
    if (others.some(({ key }) => compareKeys(key, item.key) === 0)) return false;
    const items = [...others, item].sort((a, b) => compareKeys(a.key, b.key));
    leaf.repack(items);
    explain(leaf, items.indexOf(item));
    this.commit(leaf);

    // The nodes above must open with the leaf's first key. That is no fault of theirs.
    for (let below = leaf; below.pointer.from; below = path.pop()!) {
      const { node, slot } = below.pointer.from;
      if (compareKeys(node.key(slot), below.block.key(0)) === 0) break;
      const above = path.at(-1)!;
      above.change((view) => writeKey(view, node.slotAt(slot), below.block.key(0)));
      above.corrections.push(...leaf.newCorrections);
      this.commit(above);
    }
    return true;
  }

  /** Edits from the root block down to the leaf in which a key belongs; none if a block is lost. */
  pathTo(rootBlock: BlockPointer, key: Key): BlockEdit[] {
    const path = [];
    for (let pointer = rootBlock; ;) {
      const block = this.crossReferences.blockBehind(pointer);
      if (!block || (!block.isLeaf && block.count === 0)) return [];
      path.push(this.open(pointer, block));
      if (block.isLeaf) return path;
      const slot = slotsOf(block).findLast((each) => compareKeys(block.key(each), key) <= 0);
      pointer = childPointer(pointer, block, slot ?? 0);
    }
  }

  /** Salvage reads long dead blocks too, and what is wrong with those is no news. */
  private isReached(pointer: BlockPointer): boolean {
    const isRootBlock = Object.values(this.volume.rootPointers).some(
      (rootBlock) => rootBlock?.address === pointer.address,
    );
    return pointer.from !== undefined || isRootBlock || this.rootWith(pointer) !== undefined;
  }

  private latest(place: NodeSlot): NodeSlot {
    const node = this.volume.blocks.corrected.at(place.node.address);
    const isNewer =
      node && node !== place.node && node.unusable.size === 0 && node.count === place.node.count;
    return isNewer ? { node, slot: place.slot } : place;
  }
}

function nameOf({ tree, address, level, generation }: BlockPointer): string {
  return [tree, address, level, generation].join();
}
