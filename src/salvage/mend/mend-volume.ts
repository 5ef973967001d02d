/** Mending: faults under a valid checksum, set right in memory. See docs/salvage.md. */
import type { Task } from "../../base/task.ts";
import type { Volume } from "../../volume/volume.ts";
import type { Notify } from "../strategy.ts";
import { StructureCorrector } from "./structure-corrector.ts";
import { mendChunkTree } from "./chunk-tree.ts";
import { mendRootItems } from "./root-items.ts";
import { BlockPatches } from "./block-patches.ts";

/** From now on, the volume's blocks are mended as they are read. */
export function mendBlocks(volume: Volume, notify: Notify): void {
  volume.blocks.useCorrector(new StructureCorrector(new BlockPatches(volume, notify)));
}

/**
 * Loads the chunks of a volume that has only its system chunks, and mends them if it mends blocks.
 * What is wrong in the superblock is in the result's `problems`.
 */
export function loadMendedChunks(volume: Volume, task: Task): Volume {
  const patches = patchesOf(volume);
  // A chunk tree that the user chose is not the one that the other trees describe.
  if (patches?.volume.rootPointers.chunk === volume.rootPointers.chunk) {
    return mendChunkTree(patches, task);
  }
  volume.loadChunks();
  return volume;
}

/** Needs all chunks. */
export function mendRoots(volume: Volume): void {
  const patches = patchesOf(volume);
  if (patches) mendRootItems(patches);
}

function patchesOf({ blocks: { corrector } }: Volume): BlockPatches | undefined {
  return corrector instanceof StructureCorrector ? corrector.patches : undefined;
}
