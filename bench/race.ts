/** Times the contenders of a job on equal terms: all read the same image from the same place. */
import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { copyDevices, withScratchFolder } from "../images/kernel.ts";
import { benchImage } from "./images.ts";
import type { Contender } from "./jobs.ts";
import { measure, medianOf, TMPFS, type Measurement } from "./measure.ts";
import { variantOf } from "./variants.ts";

/** A job of less than this is run more often, since the machine's noise would drown it. */
const SHORT_SECONDS = 1.5;
/** One of more than this averages the noise out by itself, and is run once. */
const LONG_SECONDS = 20;

/**
 * btrfs-progs drops an image from the page cache as it opens it, so a warm one must lie on tmpfs.
 * `use` gets each contender's image; they are gone afterwards.
 */
export async function withImages<Result>(
  contenders: readonly Contender[],
  use: (images: (string | undefined)[]) => Promise<Result>,
): Promise<Result> {
  const folder = mkdtempSync(join(TMPFS, "btrfs-doctor-"));
  const copies = new Map<string, string>();
  try {
    const images = [];
    for (const { image, variant, cold } of contenders) {
      let path = image && benchImage(image);
      if (path && variant) path = await variantOf(path, variant);
      if (path && !cold && !copies.has(path)) copies.set(path, copyDevices([path], folder)[0]!);
      images.push(path && !cold ? copies.get(path) : path);
    }
    return await use(images);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** They take turns, so that a busy spell of the machine slows all. */
export function race(
  contenders: readonly Contender[],
  images: readonly (string | undefined)[],
  runs: number,
): Measurement[] {
  const first = contenders.map((contender, side) => runOnce(contender, images[side]));
  const isShort = first.every(({ seconds }) => seconds < SHORT_SECONDS);
  // Otherwise the first round only warms the machine up.
  const results = first.map((each) => (each.seconds > LONG_SECONDS ? [each] : []));
  for (let round = 0; round < (isShort ? 3 * runs : runs); round++) {
    // Whoever follows a restore finds its memory just freed, and so gets it sooner.
    const sides = [...contenders.entries()];
    for (const [side, contender] of round % 2 === 0 ? sides.toReversed() : sides) {
      if (first[side]!.seconds <= LONG_SECONDS) {
        results[side]!.push(runOnce(contender, images[side]));
      }
    }
  }
  return results.map(medianOf);
}

function runOnce(contender: Contender, image: string | undefined): Measurement {
  if (!contender.writes) return measure(contender, image);
  return withScratchFolder((folder) => measure(contender, copyDevices([image!], folder)[0]), TMPFS);
}
