/** Formats 0.90 and 1.0 lie at a member's end, and are not there once it is copied to a larger disk. */
import { KIB, MIB, roundDown } from "../../../base/numbers.ts";
import type { Task } from "../../../base/task.ts";
import { displayName } from "../../../base/wording.ts";
import { SUPERBLOCK_SIZE } from "../../../ondisk/superblock.ts";
import { bytesAt, SECTOR } from "../../container/layer.ts";
import { windowOn } from "../../container/window.ts";
import type { Device } from "../../device.ts";
import { labelAt } from "../../lvm/physical-volume.ts";
import { MD_MAGIC, OLD_RESERVED_SIZE, readMdMember, type MdMember } from "../../md/member.ts";
import { PRIMARY_OFFSET, superblockAt } from "../superblock-probe.ts";

const ALIGNMENT = 4 * KIB;
const MOST_DATA_MEMBERS = 24;
/** A member may end a chunk and a bitmap after its part of the array. */
const SLACK = 5 * MIB;

/** Stretches that are worth a look, each from a start up to an end. */
export type Hint = readonly [start: number, end: number];

export function hintBeside({ superblockOffset }: MdMember): Hint {
  return [superblockOffset, superblockOffset + ALIGNMENT];
}

/** What the array holds states its size, near the start of one member. Each has an equal part. */
export function hintsFrom(device: Device): Hint[] {
  const sizes = [labelAt(device, SECTOR)?.size];
  for (let offset = 0; offset <= PRIMARY_OFFSET; offset += SUPERBLOCK_SIZE) {
    const superblock = superblockAt(device, offset);
    if (superblock?.hasMagic) sizes.push(Number(superblock.fields.devItem.totalBytes));
  }
  // RAID10 on an odd number of members takes halves.
  const parts = Array.from({ length: 2 * MOST_DATA_MEMBERS - 1 }, (_, index) => 1 + index / 2);
  return sizes.flatMap((size) =>
    (size ? parts : []).map((part): Hint => {
      const start = roundDown(size! / part, ALIGNMENT);
      return [start, start + SLACK];
    }),
  );
}

/** The members that would start with the device and end within `stretches`. */
export async function displacedMembers(
  device: Device,
  stretches: Iterable<Hint>,
  task: Task,
): Promise<MdMember[]> {
  const members = [];
  task.begin(`Searching ${displayName(device.name)} for an md superblock`);
  for (const [start, end] of stretches) {
    const limit = roundDown(Math.min(end, device.size), ALIGNMENT);
    for (let offset = start; offset < limit;) {
      const hole = roundDown(device.holeAt?.(offset) ?? 0, ALIGNMENT);
      const length = hole || Math.min(MIB, limit - offset);
      const piece = hole ? undefined : bytesAt(device, offset, length);
      for (let at = 0; piece && at < length; at += ALIGNMENT) {
        if (piece.readUInt32LE(at) !== MD_MAGIC && piece.readUInt32BE(at) !== MD_MAGIC) continue;
        members.push(...endingAt(device, offset + at));
      }
      offset += length;
      task.advance(length);
      if (task.due) await task.pause();
    }
  }
  return members;
}

function endingAt(device: Device, offset: number): MdMember[] {
  return [OLD_RESERVED_SIZE, 2 * ALIGNMENT].flatMap((rest) => {
    const member = readMdMember(windowOn(device, 0, offset + rest));
    const fits = member?.superblockOffset === offset && member.usedSize <= offset;
    return fits && member.passesChecksum ? [member] : [];
  });
}
