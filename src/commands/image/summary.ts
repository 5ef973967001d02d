/** What a dump holds, and where it differs from the disks. */
import { bytesOf } from "../../base/byte-string.ts";
import { counted, displayName, formatSize } from "../../base/wording.ts";
import { SOLVED_BYTES } from "../../image/sanitize/names.ts";
import type { ImageOutcome } from "../../image/write-image.ts";
import type { Volume } from "../../volume/volume.ts";
import { inform } from "../terminal/quiet.ts";
import { say, warn } from "../terminal/terminal.ts";

const NAMES_SHOWN = 30;

export function summarize(
  outcome: ImageOutcome,
  volume: Volume,
  path: string,
  isSanitized: boolean,
): void {
  const { size, blocks, keptNames } = outcome;
  const where = path === "-" ? "stdout" : displayName(path);
  inform(`Wrote ${counted(blocks.written, "tree block")} to ${where}, ${formatSize(size)}.`);
  // With several threads, a compressed item is now and then written after the one that corrects it.
  if (outcome.isResealed) {
    inform('Unpack it with btrfs-image -r -t 1, whose warning "cannot find a chunk" is harmless.');
  }
  damageNotes(outcome, volume, isSanitized).forEach(say);
  if (!isSanitized) {
    inform("It holds every name, and the content of small files. Add -s to leave those out.");
    return;
  }
  inform(
    "Names, file content, data checksums, xattr values and the label are left out. Sizes, times, " +
      `owners and UUIDs remain. So do the hashes of names over ${SOLVED_BYTES} bytes, by which a ` +
      "guess can be confirmed, and a name of up to 6 letters worked out.",
  );
  if (keptNames.size === 0) return;
  const names = [...keptNames]
    .sort()
    .slice(0, NAMES_SHOWN)
    .map((name) => displayName(bytesOf(name)));
  const more = keptNames.size > NAMES_SHOWN ? ", ..." : "";
  warn(
    `${counted(keptNames.size, "name is", "names are")} kept, since no other of the same length ` +
      `has a hash that fits: ${names.join(", ")}${more}`,
  );
}

function damageNotes(outcome: ImageOutcome, volume: Volume, isSanitized: boolean): string[] {
  const { damaged, fromOtherCopy, fromSeed, unreadable, unreferenced } = outcome.blocks;
  const blocks = (count: number): string => counted(count, "block");
  const oldRoot = volume.superblock.fields.chunkRoot;
  const isOldKept = oldRoot > 0n && oldRoot !== outcome.superblock.fields.chunkRoot;
  return [
    !outcome.isSuperblockStored &&
      "No superblock was usable, so the dump has the one that salvage made.",
    !outcome.isChunkTreeStored &&
      "The chunk tree is damaged, so the dump's superblock names a rebuilt one. " +
        (isOldKept ? `The extent tree still lists the real one, which is kept at ${oldRoot}.` : ""),
    damaged > 0 &&
      (isSanitized
        ? `Damaged: ${blocks(damaged)}. The faults stay, but privacy comes first: bytes that cannot be told from names or data are cleared.`
        : `Damaged, and kept as they are: ${blocks(damaged)}.`),
    unreferenced > 0 &&
      `In no tree, and added for salvage to work on: ${blocks(unreferenced)}.` +
        (isSanitized ? "" : " They may name deleted files."),
    fromOtherCopy > 0 &&
      `Taken from a mirror or parity, so that the bad copy does not show: ${blocks(fromOtherCopy)}.`,
    fromSeed > 0 && `From a seed, and given this filesystem's UUID: ${blocks(fromSeed)}.`,
    unreadable > 0 && `Unreadable, and left out: ${blocks(unreadable)}.`,
    damaged + unreadable > 0 &&
      'If btrfs-image -r ends with "open ctree failed", it has restored every block all the same.',
  ].flatMap((note) => (note ? note.trimEnd() : []));
}
