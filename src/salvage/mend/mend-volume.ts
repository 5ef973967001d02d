/** Mending: faults under a valid checksum, set right in memory. See docs/mending.md. */
import type { Volume } from "../../volume/volume.ts";
import type { Notify } from "../strategy.ts";
import { BlockMender } from "./block-mender.ts";
import { mendRootItems } from "./root-items.ts";
import { Workshop } from "./workshop.ts";

/**
 * Loads the chunks and mends what stands in the way of the trees. From then on, the volume's blocks
 * are mended as they are read.
 */
export function mendVolume(volume: Volume, notify: Notify): Volume {
  const workshop = new Workshop(volume, notify);
  volume.blocks.useMender(new BlockMender(workshop));
  volume.loadChunks();
  workshop.startAfresh();
  mendRootItems(workshop);
  return volume;
}
