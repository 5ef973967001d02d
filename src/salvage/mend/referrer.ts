/** The two things that point at a block and can be amended: a slot of a node, and a root item. */
import { rootItem } from "../../ondisk/root-items.ts";
import { nodeSlot } from "../../ondisk/tree-block.ts";
import { TreeId } from "../../ondisk/key.ts";
import { topPointer, type BlockPointer, type NodeSlot } from "../../volume/block-pointer.ts";
import { isDraftAddress } from "../../volume/block-store.ts";
import type { Root } from "../../volume/root.ts";
import type { Workshop } from "./workshop.ts";
import type { Worksheet } from "./worksheet.ts";

/** What a pointer is to say from now on. */
export type Target = Partial<Pick<BlockPointer, "address" | "level" | "generation">>;

export interface Referrer {
  /** Of the block that holds the pointer. */
  readonly generation: number;
  /** Whether it has a second record of the block's generation, with this value. */
  repeats(generation: number): boolean;
  redirect(target: Target): void;
}

/** Undefined for a pointer in the superblock, in a draft, or in a root tree that is not the newest. */
export function referrerOf(pointer: BlockPointer, workshop: Workshop): Referrer | undefined {
  if (pointer.from) return slotReferrer(pointer.tree, pointer.from, workshop);
  const root = workshop.rootWith(pointer);
  return root && rootReferrer(root, workshop);
}

/** A worksheet for the node that holds a slot. */
export function sheetOfNode(
  tree: number,
  { node }: NodeSlot,
  workshop: Workshop,
): Worksheet | undefined {
  if (isDraftAddress(node.address)) return undefined;
  return workshop.open(topPointer(tree, node.address, node.level, node.generation), node);
}

function slotReferrer(tree: number, from: NodeSlot, workshop: Workshop): Referrer | undefined {
  const { node, slot } = from;
  if (isDraftAddress(node.address)) return undefined;
  return {
    generation: node.generation,
    repeats: () => false,
    redirect({ address, generation }) {
      const sheet = sheetOfNode(tree, from, workshop)!;
      const at = node.slotAt(slot);
      for (const [name, field, value] of [
        ["the child's address", nodeSlot.child, address],
        ["the child's generation", nodeSlot.generation, generation],
      ] as const) {
        if (value !== undefined) sheet.correct("pointer-wrong", { name, field, at, value }, slot);
      }
      workshop.commit(sheet);
    },
  };
}

export function rootReferrer(root: Root, workshop: Workshop): Referrer | undefined {
  const { tops } = workshop.witnesses.volume;
  const home = root.id === TreeId.LOG ? tops.log : tops.root;
  const found = home && workshop.find(home, root.key);
  if (!found) return undefined;
  const { sheet, slot } = found;
  const { generation, generationV2 } = root.fields;
  return {
    generation: sheet.block.generation,
    repeats: (value) => Number(generationV2) === value,
    redirect(target) {
      const at = sheet.block.itemAt(slot);
      for (const [name, field, value] of [
        ["the top block's address", rootItem.bytenr, target.address],
        ["the top block's level", rootItem.level, target.level],
        ["the top block's generation", rootItem.generation, target.generation],
      ] as const) {
        if (value !== undefined) sheet.correct("pointer-wrong", { name, field, at, value }, slot);
      }
      // Unless the two generations agree, the kernel wipes the UUIDs and times that follow.
      if (target.generation !== undefined && generation === generationV2) {
        sheet.change((view) => rootItem.generationV2.write(view, at, target.generation!));
      }
      workshop.commit(sheet);
      workshop.forward(root.top, { ...root.top, ...target });
    },
  };
}
