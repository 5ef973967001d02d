/** The filesystems that a repair leaves alone, each with the reason and what to do instead. */
import { sameBytes } from "../base/bytes.ts";
import { unwritableFeatures } from "../checker/features.ts";
import type { Diagnosis } from "../fsck/diagnose.ts";
import { Incompat, SuperFlag, type Superblock } from "../ondisk/superblock.ts";
import { presentDevices, type Member } from "../volume/members.ts";
import { isReplacingDevice } from "../volume/replacement.ts";
import { withoutStrayFeatures } from "../volume/stray-features.ts";
import type { Volume } from "../volume/volume.ts";
import { missingDevids, staleMembers } from "./devices.ts";
import { Refusal } from "./refusal.ts";

const RESTORE = "copy the files out with btrfs-doctor restore";

/** These hold for any write at all. */
export function refuseUnwritable(volume: Volume, { findings }: Diagnosis, degraded = false): void {
  const features = unwritableFeatures(withoutStrayFeatures(volume));
  for (const { problem } of findings) {
    if (problem.id === "vendor-format") {
      features.push(`the private format of ${problem.facts.vendor}`);
    }
  }
  if (features.length > 0) {
    throw new Refusal(
      `the filesystem uses ${features.join(", ")}, which a repair could not keep right`,
      `Use the tools that made it, or ${RESTORE}.`,
    );
  }
  if (volume.problems.some(({ id }) => id === "chunk-guessed")) {
    throw new Refusal(
      "part of the chunk map is a guess, and a write by it could land on your data",
    );
  }
  if ([...volume.members.values()].some(hasLaterCopy)) {
    throw new Refusal(
      "another superblock is valid and later than the chosen one, and what it names would be lost",
      "Leave --super out. To go back to an earlier state use --tree-root, and to drop the log, rescue zero-log.",
    );
  }
  const missing = degraded ? undefined : describeMissing(volume);
  if (missing) {
    throw new Refusal(
      `${missing} missing, and would be left behind with the old state`,
      "A disk may just have been forgotten, so give every device. If it is gone for good, add " +
        "--degraded; afterwards mount with -o degraded and run btrfs replace.",
    );
  }
}

/** A current superblock would vouch for all on the device, which only a whole repair compares. */
export function refuseStaleDevices(volume: Volume): void {
  const [stale] = staleMembers(volume);
  if (!stale) return;
  throw new Refusal(
    `device ${stale.devid} missed the latest commits`,
    "Bring it up to date first, with btrfs-doctor check --repair.",
  );
}

/** These hold for writing a new generation. */
export function refuseUnrebuildable(volume: Volume): void {
  const { superblock } = volume;
  if (superblock.hasFlag(SuperFlag.SEEDING)) {
    throw new Refusal(
      "it is a seed, and the filesystems that grew from it rely on its not changing",
      `If there are none, clear the flag with "btrfstune -f -S 0"; or ${RESTORE}.`,
    );
  }
  if (!superblock.hasIncompat(Incompat.MIXED_BACKREF)) {
    throw new Refusal("the filesystem has the back references of Linux 2.6.30 and before");
  }
  if (isReplacingDevice(volume)) {
    throw new Refusal(
      "a device is being replaced, and the new one holds only part of the data",
      `Mount it to let the replacement finish or to cancel it, or ${RESTORE}.`,
    );
  }
}

function hasLaterCopy({ superblock: used, copies }: Member): boolean {
  const isLater = ({ generation, fields }: Superblock): boolean =>
    generation === used.generation
      ? fields.logRoot !== 0n && used.fields.logRoot === 0n && fields.bytenr < used.fields.bytenr
      : generation > used.generation;
  return copies.some(
    ({ fault, superblock }) =>
      !fault && sameBytes(superblock.metadataUuid, used.metadataUuid) && isLater(superblock),
  );
}

/** The subject and verb of a sentence, if any is missing. */
function describeMissing(volume: Volume): string | undefined {
  const { members, superblock } = volume;
  const absent = missingDevids(volume);
  if (absent.length === 1) return `device ${absent[0]} is`;
  if (absent.length > 1) return `devices ${absent.join(", ")} are`;
  const present = [...members.values()].reduce((sum, { device }) => sum + device.size, 0);
  const isShort = superblock.fields.deviceCount > presentDevices(volume);
  return isShort && superblock.fields.totalBytes > present ? "a device is" : undefined;
}
