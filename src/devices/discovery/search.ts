/** Where a partition table is gone, superblocks and labels still tell where their volumes begin. */
import { sameBytes, sameBytesAt, viewOf } from "../../base/bytes.ts";
import type { IntervalSet } from "../../base/interval-set.ts";
import { GIB, KIB, MIB, roundDown, roundUp } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import {
  MAGIC,
  MIN_BLOCK_SIZE,
  SUPERBLOCK_OFFSETS,
  superblockLayout,
} from "../../ondisk/superblock.ts";
import { blockHeader, MAX_LEVELS } from "../../ondisk/tree-block.ts";
import { hasMagic, SECTOR } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { LUKS_MAGIC } from "../luks/signature.ts";
import { LABEL_MAGIC, labelAt } from "../lvm/physical-volume.ts";
import { MD_MAGIC, readFormat1 } from "../md/member.ts";
import { startStatedAt } from "./stated-start.ts";
import { isSealed, superblockAt } from "./superblock-probe.ts";

const PIECE_SIZE = MIB;
const RETRY_SIZE = 4 * KIB;
const MIRROR_OFFSET = SUPERBLOCK_OFFSETS[1]!;
/** How far past the end of one volume the next is looked for. */
const LOOK_AHEAD = GIB;
/** After this much that cannot be read, the search takes ever longer strides: the size may be a lie. */
const DEAD_STRETCH = 256 * MIB;
const MAX_FINDS = 64;
const LABEL_WORD = Buffer.from(LABEL_MAGIC).readUInt32LE(0);
const LUKS_WORD = Buffer.from(LUKS_MAGIC).readUInt32LE(0);
/** A tree block's flags: WRITTEN in the lower half, and back reference revision 1 in the upper. */
const BLOCK_FLAGS = { low: 1, high: 1 << 24 };

export interface Search {
  readonly volumes: readonly VolumeBounds[];
  /** Where the first filesystem whose tree blocks were met starts, as far as they tell. */
  readonly blocksStart: number | undefined;
}

interface VolumeBounds {
  readonly start: number;
  readonly size: number;
  /** Set for btrfs: the one that its blocks carry. */
  readonly uuid?: Uint8Array;
}

/**
 * Looks at every sector outside `known`. Tree blocks near the start of a device, with no superblock
 * to go with them, end the search: that is a filesystem for salvage, and any superblock further on
 * would be that of an image among its files.
 */
export async function searchVolumes(
  device: Device,
  known: IntervalSet,
  task: Task,
): Promise<Search> {
  let blocksUuid: Uint8Array | undefined;
  /** Volumes that start before the device does, as when its partition starts too late. */
  const early: VolumeBounds[] = [];
  let statedStart: number | undefined;
  const finds: VolumeBounds[] = [];
  const locked: VolumeBounds[] = [];
  const buffer = new Uint8Array(PIECE_SIZE);
  const view = viewOf(buffer);
  let limit = device.size;
  let position = 0;
  let lastAlive = 0;
  task.begin(`Searching ${displayName(device.name)} for btrfs`, device.size - known.total);
  for (const [from, to] of known.gapsWithin(0, roundDown(device.size, SECTOR))) {
    position = Math.max(position, roundUp(from, SECTOR));
    while (position + SECTOR <= Math.min(to, limit) && finds.length < MAX_FINDS) {
      const hole = roundDown(device.holeAt?.(position) ?? 0, SECTOR);
      const length = hole > 0 ? 0 : roundDown(Math.min(PIECE_SIZE, to - position), SECTOR);
      const isDead = !readWhatCanBe(device, buffer.subarray(0, length), position);
      let next = position + hole + length;
      if (!isDead) lastAlive = next;
      else if (next - lastAlive > DEAD_STRETCH) next += roundDown((next - lastAlive) / 16, SECTOR);
      for (let at = 0; at < length; at += SECTOR) {
        const offset = position + at;
        if (finds.length === 0 && looksLikeTreeBlock(view, at)) {
          blocksUuid ??= Uint8Array.from(blockHeader.fsid.read(view, at));
          statedStart ??= startStatedAt(device, offset);
          if (offset < MIRROR_OFFSET) limit = Math.min(limit, offset + MIRROR_OFFSET);
        }
        if (
          view.getUint32(at, true) === LUKS_WORD &&
          offset > 0 &&
          hasMagic(device, offset, LUKS_MAGIC)
        ) {
          locked.push({ start: offset, size: device.size - offset });
        }
        const find = hasAnyMagic(buffer, view, at) && (await volumeAround(device, offset));
        if (find && find.start < 0 && early.length < MAX_FINDS) early.push(find);
        if (!find || find.start < 0) continue;
        finds.push(find);
        next = Math.max(offset + SECTOR, roundUp(find.start + find.size, SECTOR));
        limit = next + LOOK_AHEAD;
        break;
      }
      task.advance(next - position);
      position = next;
      if (task.due) await task.pause();
    }
  }
  // A superblock may be left from an earlier layout, so the blocks must be its own.
  const cut = early.find(({ uuid }) => uuid && blocksUuid && sameBytes(uuid, blocksUuid));
  if (cut && finds.length === 0 && statedStart !== 0) {
    return { volumes: [cut], blocksStart: undefined };
  }
  const hasBlocks = blocksUuid !== undefined;
  // LUKS states no size, and may be a file of what else was found, so it counts only by itself.
  const volumes = finds.length > 0 || hasBlocks ? finds : locked.slice(0, MAX_FINDS);
  return { volumes, blocksStart: statedStart ?? (hasBlocks ? 0 : undefined) };
}

/** Zeros stand for what cannot be read. False if that is all of it. */
function readWhatCanBe(device: Device, target: Uint8Array, offset: number): boolean {
  if (!device.read(target, offset)) return true;
  let isAlive = false;
  for (let at = 0; at < target.length; at += RETRY_SIZE) {
    const part = target.subarray(at, at + RETRY_SIZE);
    if (device.read(part, offset + at)) part.fill(0);
    else isAlive = true;
  }
  return isAlive;
}

function hasAnyMagic(buffer: Uint8Array, view: DataView, at: number): boolean {
  const word = view.getUint32(at, true);
  if (word === MD_MAGIC || word === LABEL_WORD) return true;
  return sameBytesAt(buffer, at + superblockLayout.magic.start, MAGIC, 0, MAGIC.length);
}

export function looksLikeTreeBlock(view: DataView, at: number): boolean {
  const { flags, bytenr, level } = blockHeader;
  if (flags.high(view, at) !== BLOCK_FLAGS.high || flags.low(view, at) !== BLOCK_FLAGS.low) {
    return false;
  }
  const address = bytenr.get(view, at);
  return address > 0 && address % MIN_BLOCK_SIZE === 0 && level.get(view, at) < MAX_LEVELS;
}

/** Each of these states its own offset in its volume. */
async function volumeAround(device: Device, offset: number): Promise<VolumeBounds | undefined> {
  const superblock = superblockAt(device, offset);
  if (superblock && (await isSealed(superblock))) {
    const stated = Number(superblock.fields.bytenr);
    if (!SUPERBLOCK_OFFSETS.includes(stated)) return undefined;
    const size = Number(superblock.fields.devItem.totalBytes);
    return { start: offset - stated, size, uuid: superblock.metadataUuid };
  }
  const member = readFormat1(device, offset);
  if (member?.passesChecksum) {
    const { superblockOffset, dataOffset, dataSize } = member;
    // Format 1.0 is found again only if it lies 8 KiB before the end.
    const size = Math.max(dataOffset + dataSize, superblockOffset + 8 * KIB);
    return { start: offset - superblockOffset, size };
  }
  const label = labelAt(device, offset);
  return label && { start: offset - label.sector * SECTOR, size: label.size };
}
