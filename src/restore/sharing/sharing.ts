/** When two files have the same bytes because they point at the same place. */
import type { Extent } from "../../files/extents.ts";
import { hasChecksums } from "../../files/read-batch.ts";
import type { OpenFile } from "../../files/subvolume.ts";
import { Compression, MAX_COMPRESSED_EXTENT_SIZE } from "../../ondisk/compression/methods.ts";

/**
 * The extent tree does not count the snapshots through which a file `isSharedWhole`. A deleted file
 * shares nothing, since its space may have had several owners.
 */
export function mayBeShared(file: OpenFile, extent: Extent, isSharedWhole: boolean): boolean {
  const { past, corrector } = file.subvolume;
  if (extent.inline || past) return false;
  return isSharedWhole || corrector?.evidence.register()?.referencesTo(extent.address) !== 1;
}

/** All besides the address that decides what comes of reading an extent, as one number. */
export function decodingOf(file: OpenFile, extent: Extent): number {
  const { compression, storedLength, decodedLength } = extent;
  const radix = MAX_COMPRESSED_EXTENT_SIZE + 1;
  const form =
    compression === Compression.NONE
      ? 0
      : (compression * radix + storedLength) * radix + decodedLength;
  return 2 * form + Number(hasChecksums(file));
}

/** Tells a file's verdict what reading flawless bytes would have. */
export function noteBorrowed(file: OpenFile): void {
  if (!hasChecksums(file)) file.verdict.add("no-checksums");
}
