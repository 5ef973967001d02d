/** Finds out what is wrong with a block or with the pointer to it, from the outside in. */
import type { Task } from "../../base/task.ts";
import { TreeBlock } from "../../ondisk/tree-block.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { CopyFailure } from "../../volume/block-verifier.ts";
import type { CheckedBlock } from "../../volume/checked-block.ts";
import type { BlockCorrector } from "../../volume/corrected-blocks.ts";
import type { Volume } from "../../volume/volume.ts";
import type { BlockEdit } from "./block-edit.ts";
import type { BlockPatches } from "./block-patches.ts";
import { correctChunkTree } from "./chunk-tree.ts";
import { settleFirstKey, settleLimit } from "./first-key.ts";
import { correctFlags, disagreementsOf, settle } from "./header.ts";
import { correctItemCount } from "./item-count.ts";
import { ItemCrossCheck } from "./item-cross-check.ts";
import { correctKeys } from "./keys.ts";
import { correctLengths } from "./lengths.ts";
import { correctNodeKeys, trueAddress } from "./pointers.ts";
import { referrerOf } from "./referrer.ts";
import { catchUp, correctRootItems, correctRootKey, reviewRoots } from "./root-items.ts";
import { correctSlots } from "./slots.ts";
import { looksAmiss } from "./suspicion.ts";

export class StructureCorrector implements BlockCorrector {
  constructor(private readonly patches: BlockPatches) {}

  suspects(pointer: BlockPointer, block: CheckedBlock): boolean {
    const { volume, crossReferences } = this.patches;
    return (
      block.problems.length > 0 || looksAmiss(block, pointer, volume.superblock, crossReferences)
    );
  }

  correct(pointer: BlockPointer, copies: readonly CopyFailure[]): BlockPointer | undefined {
    const { patches } = this;
    const { corrected } = patches.volume.blocks;
    const { revision } = corrected;
    if (!this.isCurrent(pointer)) return patches.refreshed(pointer);

    const bytes = copies.find(isSealedAndCurrent)?.bytes;
    const block = bytes ? new TreeBlock(bytes) : undefined;
    const found = copies.length > 0 ? block : patches.crossReferences.blockAt(pointer.address);
    const edit = found && patches.open(pointer, found);
    if (this.identify(pointer, edit) && edit) {
      this.correctContent(edit);
      patches.commit(edit);
    }
    return corrected.revision === revision ? undefined : patches.refreshed(pointer);
  }

  correctChunks(task: Task): Volume {
    return correctChunkTree(this.patches, task);
  }

  correctRootItems(): void {
    correctRootItems(this.patches);
  }

  review(task: Task): Promise<void> {
    return reviewRoots(this.patches, task);
  }

  /** Whether the edit, with its header corrected if need be, holds the block that is meant. */
  private identify(pointer: BlockPointer, edit: BlockEdit | undefined): boolean {
    const { patches } = this;
    const { crossReferences } = patches;
    const disagreements = edit ? disagreementsOf(edit, crossReferences) : [];
    if (edit && disagreements.length === 0) return true;
    const field = disagreements.length === 1 ? disagreements[0] : undefined;

    const referrer = referrerOf(pointer, patches);
    const isInSuperblock = Object.values(patches.volume.rootPointers).includes(pointer);
    // Salvage also reads blocks as if they were root blocks, and what such a pointer says is no witness.
    if (!pointer.from && !referrer && !isInSuperblock) return false;

    // Of two blocks of one tree and generation, the lower is not its root block.
    const isRootBlock = !pointer.from && field === "level" && edit!.block.level > pointer.level;
    if (referrer && !isRootBlock) {
      const address = trueAddress(pointer, crossReferences);
      if (address !== undefined) {
        referrer.redirect({ address });
        return false;
      }
    }
    if (field === "first-key") return true;
    if (field === "owner" && correctRootKey(pointer, patches)) return false;
    // If it was the pointer that was wrong, the block gets its turn when it is read again.
    if (field && settle(field, edit!, referrer, crossReferences)) return this.isCurrent(pointer);
    if (referrer && !pointer.from) catchUp(pointer, patches);
    return false;
  }

  /** Each step relies on those before it. One that corrects the parent ends the round. */
  private correctContent(edit: BlockEdit): void {
    const { patches } = this;
    const crossCheck = new ItemCrossCheck(edit, patches.crossReferences);
    correctFlags(edit);
    correctItemCount(edit, crossCheck);
    settleLimit(edit, patches);
    if (!this.isCurrent(edit.pointer)) return;
    if (edit.block.isLeaf) {
      correctSlots(edit);
      correctLengths(edit, crossCheck);
    } else {
      correctNodeKeys(edit, patches.crossReferences);
    }
    settleFirstKey(edit, patches);
    if (edit.block.isLeaf && this.isCurrent(edit.pointer)) correctKeys(edit, crossCheck);
  }

  private isCurrent(pointer: BlockPointer): boolean {
    return this.patches.refreshed(pointer) === pointer;
  }
}

/** What a stale device holds is rightly out of date, and a bad checksum is for other strategies. */
function isSealedAndCurrent({ reason, route, bytes }: CopyFailure): boolean {
  return bytes !== undefined && reason !== "checksum" && !route?.allowsStale;
}
