import type { Task } from "../base/task.ts";
import type { Problem } from "../checker/catalogue.ts";
import type { Logical } from "../ondisk/addresses.ts";
import type { Superblock } from "../ondisk/superblock.ts";
import type { BlockPointer } from "./block-pointer.ts";
import type { CopyFailure } from "./block-verifier.ts";
import type { CheckedBlock } from "./checked-block.ts";

/** Sets right what is wrong under a valid checksum, by adding to the corrections. */
export interface BlockCorrector {
  /** Whether a block that has passed verification needs a second look. Asked of every block. */
  suspects(pointer: BlockPointer, block: CheckedBlock): boolean;
  /**
   * Corrects the block, or the one that points at it, whichever is at fault. Gives the pointer with
   * which to try again, or undefined if there is nothing that it can do.
   */
  correct(pointer: BlockPointer, copies: readonly CopyFailure[]): BlockPointer | undefined;
  /** Needs the system chunks. Maps all, and gives the superblock's copy of those corrected. */
  correctChunks(task: Task): { superblock: Superblock; problems: readonly Problem[] };
  /** Needs all chunks. Corrects what the root tree shows by itself to be wrong. */
  correctRootItems(): void;
  /** Looks for what no single read shows. It reads the whole extent tree. */
  review(task: Task): Promise<void>;
}

/** Blocks that are read in the place of those on the disk. All stores of a filesystem share them. */
export class CorrectedBlocks {
  /**
   * Goes up with each correction. A node is found to be wrong only when its child is read, so whoever
   * holds on to a node must look at this.
   */
  revision = 0;
  private readonly blocks = new Map<Logical, CheckedBlock>();

  at(address: Logical): CheckedBlock | undefined {
    return this.revision === 0 ? undefined : this.blocks.get(address);
  }

  add(block: CheckedBlock): void {
    this.blocks.set(block.address, block);
    this.revision++;
  }
}
