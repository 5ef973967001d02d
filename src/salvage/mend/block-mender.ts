/** Finds out what is wrong with a block or with the pointer to it, from the outside in. */
import type { Task } from "../../base/task.ts";
import { TreeBlock } from "../../ondisk/tree-block.ts";
import type { Mender } from "../../volume/amendments.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { CopyFailure } from "../../volume/block-verifier.ts";
import type { CheckedBlock } from "../../volume/checked-block.ts";
import { settleFirstKey, settleLimit } from "./first-key.ts";
import { disagreementsOf, hasOddFlags, isPlausibleOwner, mendFlags, settle } from "./header.ts";
import { hidesSlots, mendItemCount } from "./item-count.ts";
import { mendKeys } from "./keys.ts";
import { mendLengths } from "./lengths.ts";
import { mendNodeKeys, trueAddress } from "./pointers.ts";
import { referrerOf } from "./referrer.ts";
import { catchUp, mendRootKey, reviewRoots } from "./root-items.ts";
import { mendSlots } from "./slots.ts";
import { Testimony } from "./testimony.ts";
import type { Worksheet } from "./worksheet.ts";
import type { Workshop } from "./workshop.ts";

export class BlockMender implements Mender {
  constructor(readonly workshop: Workshop) {}

  suspects(pointer: BlockPointer, block: CheckedBlock): boolean {
    const { volume, witnesses } = this.workshop;
    return (
      block.problems.length > 0 ||
      hasOddFlags(block, volume.superblock) ||
      !isPlausibleOwner(block, pointer, witnesses) ||
      hidesSlots(block, pointer)
    );
  }

  mend(pointer: BlockPointer, copies: readonly CopyFailure[]): BlockPointer | undefined {
    const { workshop } = this;
    const { amendments } = workshop.volume.blocks;
    const { revision } = amendments;
    if (!this.isCurrent(pointer)) return workshop.refreshed(pointer);

    const bytes = copies.find(isSealedAndCurrent)?.bytes;
    const block = bytes ? new TreeBlock(bytes) : undefined;
    const found = copies.length > 0 ? block : workshop.witnesses.blockAt(pointer.address);
    const sheet = found && workshop.open(pointer, found);
    if (this.identify(pointer, sheet) && sheet) {
      this.mendContent(sheet);
      workshop.commit(sheet);
    }
    return amendments.revision === revision ? undefined : workshop.refreshed(pointer);
  }

  review(task: Task): Promise<void> {
    return reviewRoots(this.workshop, task);
  }

  /** Whether the worksheet, with its header mended if need be, holds the block that is meant. */
  private identify(pointer: BlockPointer, sheet: Worksheet | undefined): boolean {
    const { workshop } = this;
    const { witnesses } = workshop;
    const disagreements = sheet ? disagreementsOf(sheet, witnesses) : [];
    if (sheet && disagreements.length === 0) return true;
    const field = disagreements.length === 1 ? disagreements[0] : undefined;

    const referrer = referrerOf(pointer, workshop);
    const isInSuperblock = Object.values(workshop.volume.tops).includes(pointer);
    // Salvage also reads blocks as if they were tops, and what such a pointer says is no witness.
    if (!pointer.from && !referrer && !isInSuperblock) return false;

    // Of two blocks of one tree and generation, the lower is not its top.
    const isTop = !pointer.from && field === "level" && sheet!.block.level > pointer.level;
    if (referrer && !isTop) {
      const address = trueAddress(pointer, sheet !== undefined, witnesses);
      if (address !== undefined) {
        referrer.redirect({ address });
        return false;
      }
    }
    if (field === "first-key") return true;
    if (field === "owner" && mendRootKey(pointer, workshop)) return false;
    // If it was the pointer that was wrong, the block gets its turn when it is read again.
    if (field && settle(field, sheet!, referrer, witnesses)) return this.isCurrent(pointer);
    if (referrer && !pointer.from) catchUp(pointer, workshop);
    return false;
  }

  /** Each step relies on those before it. One that amends the parent ends the round. */
  private mendContent(sheet: Worksheet): void {
    const { workshop } = this;
    const testimony = new Testimony(sheet, workshop.witnesses);
    mendFlags(sheet);
    mendItemCount(sheet, testimony);
    settleLimit(sheet, workshop);
    if (!this.isCurrent(sheet.pointer)) return;
    if (sheet.block.isLeaf) {
      mendSlots(sheet);
      mendLengths(sheet, testimony);
    } else {
      mendNodeKeys(sheet, workshop.witnesses);
    }
    settleFirstKey(sheet, workshop);
    if (sheet.block.isLeaf && this.isCurrent(sheet.pointer)) mendKeys(sheet, testimony);
  }

  private isCurrent(pointer: BlockPointer): boolean {
    return this.workshop.refreshed(pointer) === pointer;
  }
}

/** What a stale device holds is rightly out of date, and a bad checksum is for other strategies. */
function isSealedAndCurrent({ reason, route, bytes }: CopyFailure): boolean {
  return bytes !== undefined && reason !== "checksum" && !route?.allowsStale;
}
