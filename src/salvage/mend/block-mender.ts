/** Finds out what is wrong with a block or with the pointer to it, from the outside in. */
import type { Task } from "../../base/task.ts";
import { compareKeys } from "../../ondisk/key.ts";
import { TreeBlock } from "../../ondisk/tree-block.ts";
import type { Mender } from "../../volume/amendments.ts";
import { rangeOf, type BlockPointer } from "../../volume/block-pointer.ts";
import type { CopyFailure } from "../../volume/block-verifier.ts";
import type { CheckedBlock } from "../../volume/checked-block.ts";
import { disagreementsOf, hasOddFlags, isPlausibleOwner, mendFlags, settle } from "./header.ts";
import { hidesSlots, mendItemCount } from "./item-count.ts";
import { mendKeys } from "./keys.ts";
import { mendLengths } from "./lengths.ts";
import { mendNodeKeys, pointerAfter, settleFirstKey, trueAddress } from "./pointers.ts";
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
    if (workshop.refreshed(pointer) !== pointer) return workshop.refreshed(pointer);

    const bytes = copies.find(isSealedAndCurrent)?.bytes;
    const block = bytes ? new TreeBlock(bytes) : undefined;
    const found = copies.length > 0 ? block : workshop.witnesses.blockAt(pointer.address);
    const sheet = found && workshop.open(pointer, found);
    if (this.identify(pointer, sheet)) this.mendContent(sheet!);
    return amendments.revision === revision ? undefined : workshop.refreshed(pointer);
  }

  review(task: Task): Promise<void> {
    return reviewRoots(this.workshop, task);
  }

  /** Whether the worksheet, with its header mended if need be, holds the block that is meant. */
  private identify(pointer: BlockPointer, sheet: Worksheet | undefined): boolean {
    const { workshop } = this;
    const { witnesses } = workshop;
    const [field, ...others] = sheet ? disagreementsOf(sheet, witnesses) : [];
    if (sheet && !field) return true;

    const referrer = referrerOf(pointer, workshop);
    // Salvage also reads blocks as if they were tops, and what such a pointer says is no witness.
    if (!pointer.from && !referrer && !Object.values(workshop.volume.tops).includes(pointer))
      return false;
    // Of two blocks of one tree and generation, the lower is not its top.
    const isHigher =
      !pointer.from &&
      field === "level" &&
      others.length === 0 &&
      sheet!.block.level > pointer.level;
    const address =
      referrer && !isHigher ? trueAddress(pointer, sheet !== undefined, witnesses) : undefined;
    if (address !== undefined) {
      referrer!.redirect({ address });
      return false;
    }
    if (field === "first-key") return true;
    if (sheet && field && others.length === 0) {
      if (field === "owner" && mendRootKey(pointer, workshop)) return false;
      // If it was the pointer that was wrong, the block gets its turn when it is read again.
      if (settle(field, sheet, referrer, witnesses)) return workshop.refreshed(pointer) === pointer;
    }
    if (referrer && !pointer.from) catchUp(pointer, workshop);
    return false;
  }

  private mendContent(sheet: Worksheet): void {
    const { workshop } = this;
    const testimony = new Testimony(sheet, workshop.witnesses);
    mendFlags(sheet);
    mendItemCount(sheet, testimony);
    if (this.mendLimit(sheet)) return workshop.commit(sheet);
    if (sheet.block.isLeaf) {
      mendSlots(sheet);
      mendLengths(sheet, testimony);
      settleFirstKey(sheet, testimony, workshop);
      if (workshop.refreshed(sheet.pointer) === sheet.pointer) mendKeys(sheet, testimony);
    } else {
      mendNodeKeys(sheet, workshop.witnesses);
      settleFirstKey(sheet, testimony, workshop);
    }
    workshop.commit(sheet);
  }

  /** If a block runs past the start of the next, the key for that one may be too low. */
  private mendLimit({ block, pointer }: Worksheet): boolean {
    const { workshop } = this;
    const next = pointerAfter(pointer);
    if (!next || block.count === 0) return false;
    if (compareKeys(block.key(block.count - 1), rangeOf(pointer).last) <= 0) return false;
    const neighbour = workshop.witnesses.blockBehind(next);
    if (!neighbour) return false;
    const sheet = workshop.open(next, neighbour);
    settleFirstKey(sheet, new Testimony(sheet, workshop.witnesses), workshop);
    workshop.commit(sheet);
    return workshop.refreshed(pointer) !== pointer;
  }
}

/** What a stale device holds is rightly out of date, and a bad checksum is for other strategies. */
function isSealedAndCurrent({ reason, route, bytes }: CopyFailure): boolean {
  return bytes !== undefined && reason !== "checksum" && !route?.allowsStale;
}
