/** The two things that point at a block and can be corrected: a slot of a node, and a root item. */
import { TreeId } from "../../ondisk/key.ts";
import { rootItem } from "../../ondisk/root-items.ts";
import { nodeSlot } from "../../ondisk/tree-block.ts";
import { rootBlockPointer, type BlockPointer, type NodeSlot } from "../../volume/block-pointer.ts";
import { isVirtualAddress } from "../../volume/block-store.ts";
import type { Root } from "../../volume/root.ts";
import type { BlockEdit } from "./block-edit.ts";
import type { BlockPatches } from "./block-patches.ts";

/** What a pointer is to say from now on. */
export type Target = Partial<Pick<BlockPointer, "address" | "level" | "generation">>;

export interface Referrer {
  /** Of the block that holds the pointer. */
  readonly generation: number;
  /** Whether it has a second record of the block's generation, with this value. */
  repeats(generation: number): boolean;
  redirect(target: Target): void;
}

/** Undefined for a pointer in the superblock, in a virtual block, or in a root tree that is not the newest. */
export function referrerOf(pointer: BlockPointer, patches: BlockPatches): Referrer | undefined {
  if (pointer.from) return slotReferrer(pointer.tree, pointer.from, patches);
  const root = patches.rootWith(pointer);
  return root && rootReferrer(root, patches);
}

/** An edit for the node that holds a slot. */
export function editOfNode(
  tree: number,
  { node }: NodeSlot,
  patches: BlockPatches,
): BlockEdit | undefined {
  if (isVirtualAddress(node.address)) return undefined;
  return patches.open(rootBlockPointer(tree, node.address, node.level, node.generation), node);
}

function slotReferrer(tree: number, from: NodeSlot, patches: BlockPatches): Referrer | undefined {
  const { node, slot } = from;
  if (isVirtualAddress(node.address)) return undefined;
  return {
    generation: node.generation,
    repeats: () => false,
    redirect({ address, generation }) {
      const edit = editOfNode(tree, from, patches)!;
      const at = node.slotAt(slot);
      for (const [name, field, value] of [
        ["the child's address", nodeSlot.child, address],
        ["the child's generation", nodeSlot.generation, generation],
      ] as const) {
        if (value !== undefined) edit.correct("pointer-wrong", { name, field, at, value }, slot);
      }
      patches.commit(edit);
    },
  };
}

export function rootReferrer(root: Root, patches: BlockPatches): Referrer | undefined {
  const { rootPointers } = patches.crossReferences.volume;
  const home = root.id === TreeId.LOG ? rootPointers.log : rootPointers.root;
  const found = home && patches.find(home, root.key);
  if (!found) return undefined;
  const { edit, slot } = found;
  const { generation, generationV2 } = root.fields;
  return {
    generation: edit.block.generation,
    repeats: (value) => Number(generationV2) === value,
    redirect(target) {
      const at = edit.block.itemAt(slot);
      for (const [name, field, value] of [
        ["the top block's address", rootItem.bytenr, target.address],
        ["the top block's level", rootItem.level, target.level],
        ["the top block's generation", rootItem.generation, target.generation],
      ] as const) {
        if (value !== undefined) edit.correct("pointer-wrong", { name, field, at, value }, slot);
      }
      // Unless the two generations agree, the kernel wipes the UUIDs and times that follow.
      if (target.generation !== undefined && generation === generationV2) {
        edit.change((view) => rootItem.generationV2.write(view, at, target.generation!));
      }
      patches.commit(edit);
      patches.forward(root.pointer, { ...root.pointer, ...target });
    },
  };
}
