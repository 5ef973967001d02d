/** Mending: faults under a valid checksum, set right in memory. See docs/salvage.md. */
import type { Task } from "../../base/task.ts";
import type { Volume } from "../../volume/volume.ts";
import type { Notify } from "../strategy.ts";
import { BlockMender } from "./block-mender.ts";
import { mendChunkTree } from "./chunk-tree.ts";
import { mendRootItems } from "./root-items.ts";
import { Workshop } from "./workshop.ts";

/** From now on, the volume's blocks are mended as they are read. */
export function mendBlocks(volume: Volume, notify: Notify): void {
  volume.blocks.useMender(new BlockMender(new Workshop(volume, notify)));
}

/**
 * Loads the chunks of a volume that has only its system chunks, and mends them if it mends blocks.
 * What is wrong in the superblock is in the result's `problems`.
 */
export function loadMendedChunks(volume: Volume, task: Task): Volume {
  const workshop = workshopOf(volume);
  // A chunk tree that the user chose is not the one that the other trees describe.
  if (workshop?.volume.tops.chunk === volume.tops.chunk) return mendChunkTree(workshop, task);
  volume.loadChunks();
  return volume;
}

/** Needs all chunks. */
export function mendRoots(volume: Volume): void {
  const workshop = workshopOf(volume);
  if (workshop) mendRootItems(workshop);
}

function workshopOf({ blocks: { mender } }: Volume): Workshop | undefined {
  return mender instanceof BlockMender ? mender.workshop : undefined;
}
