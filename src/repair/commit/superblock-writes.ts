import { sameBytes, viewOf } from "../../base/bytes.ts";
import { devItem } from "../../ondisk/device-items.ts";
import {
  MAGIC,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
  type Superblock,
} from "../../ondisk/superblock.ts";
import { listedDevice } from "../../volume/listed-device.ts";
import { isOfFilesystem, isStale, type Member } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";
import { editedSuperblock, NO_LOG } from "../derive/superblocks.ts";
import type { Write } from "./changes.ts";

/**
 * The writes that make every copy on every device say `superblock`, where it does not yet. Each
 * device's best copy comes last, so that a torn write never takes the only good one.
 */
export function superblockWrites(
  volume: Volume,
  superblock: Superblock,
  deviceItemOf = (member: Member): Uint8Array => currentDeviceItem(volume, member),
): Write[] {
  const members = [...volume.members.values()];
  return members
    .filter((member) => isOfFilesystem(member, volume.superblock))
    .flatMap((member) => {
      const item = devItem.read(viewOf(deviceItemOf(member)), 0);
      const size = Math.min(Number(item.totalBytes), member.device.size);
      const isBest = (offset: number): number =>
        Number(offset === Number(member.superblock.fields.bytenr));
      return SUPERBLOCK_OFFSETS.filter((offset) => offset + SUPERBLOCK_SIZE <= size)
        .sort((a, b) => isBest(a) - isBest(b))
        .flatMap((offset) => {
          const copy = editedSuperblock(superblock, {
            devItem: item,
            bytenr: offset,
            magic: MAGIC,
          });
          volume.checksum.seal(copy.bytes);
          const write = { devid: member.devid, offset, bytes: copy.bytes };
          return alreadyHolds(volume, member, copy) ? [] : [write];
        });
    });
}

/** What a device that missed commits says of itself may be out of date. */
function currentDeviceItem(volume: Volume, member: Member): Uint8Array {
  const listed = isStale(member, volume.superblock)
    ? listedDevice(volume, member.devid)
    : undefined;
  return devItem.encode(listed ?? member.superblock.fields.devItem);
}

/** An fsync records its log in the first copy only, so the others may go without. */
function alreadyHolds(volume: Volume, member: Member, wanted: Superblock): boolean {
  const offset = Number(wanted.fields.bytenr);
  const present = new Uint8Array(SUPERBLOCK_SIZE);
  if (member.device.read(present, offset)) return false;
  const withoutLog = editedSuperblock(wanted, NO_LOG).bytes;
  volume.checksum.seal(withoutLog);
  const mayLackLog = offset !== SUPERBLOCK_OFFSETS[0];
  return sameBytes(present, wanted.bytes) || (mayLackLog && sameBytes(present, withoutLog));
}
