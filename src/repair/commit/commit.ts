/** The only code that writes to a filesystem: the journal first, then blocks, then superblocks. */
import { sameBytes } from "../../base/bytes.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import type { Device } from "../../devices/device.ts";
import type { WritableDevice } from "../../devices/host/writable-device.ts";
import { lengthOfPatch } from "../../devices/overlay-device.ts";
import type { Physical } from "../../ondisk/addresses.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../ondisk/superblock.ts";
import { isOfFilesystem, type Member } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";
import { otherDevicesToWrite } from "../other-devices.ts";
import { Refusal } from "../refusal.ts";
import { sizeOf, writesOf, type Changes, type Write } from "./changes.ts";
import { digestOf, Role, writeJournal, type JournalRecord } from "./journal.ts";

/** Besides the superblocks, the starts of this many device extents tell one device from another. */
const WITNESSED_EXTENTS = 8;

/** By devid. */
export type Targets = ReadonlyMap<number, WritableDevice>;

/** By devid, the devices that a repair may write to. A sound seed is none of them. */
export function ownDevices(volume: Volume): Map<number, Device> {
  return new Map(writableMembers(volume).map(({ devid, device }) => [devid, device]));
}

function writableMembers(volume: Volume): Member[] {
  const { members, superblock } = volume;
  const own = [...members.values()].filter((member) => isOfFilesystem(member, superblock));
  return [...new Set([...own, ...otherDevicesToWrite(volume)])];
}

/** `targets` holds all of `ownDevices`. */
export function recordUndo(path: string, volume: Volume, targets: Targets, changes: Changes): void {
  refuseIfChanged(volume, targets);
  const devices = writableMembers(volume).map(({ devid, superblock }) => ({
    devid,
    size: targets.get(devid)!.size,
    uuid: superblock.fields.devItem.uuid,
  }));
  const writes = writesOf(changes);
  const witnesses = [...targets].flatMap(([devid, device]) =>
    witnessesOn(volume, devid, device, writes),
  );
  function* records(): Generator<JournalRecord> {
    yield* witnesses;
    for (const [index, { devid, offset, bytes }] of writes.entries()) {
      const role = index < changes.blocks.length ? Role.BLOCK : Role.SUPERBLOCK;
      // An undo must leave no new superblock behind, so one that cannot be read counts as zeros.
      const blank = role === Role.SUPERBLOCK ? new Uint8Array(bytes.length) : undefined;
      const before = readOrUndefined(targets.get(devid)!, offset, bytes.length) ?? blank;
      yield { devid, offset, length: bytes.length, role, before, after: digestOf(bytes) };
    }
  }
  const { fsid } = volume.superblock.fields;
  writeJournal(path, { fsid, devices, records: records() }, witnesses.length + writes.length);
}

/** Stops at the first write or flush that fails, so no superblock names blocks that are not there. */
export async function commit(targets: Targets, changes: Changes, task: Task): Promise<void> {
  await writeBlocks(targets, changes.blocks, task);
  writeSuperblocks(targets, changes.superblocks);
}

export async function writeBlocks(
  targets: Targets,
  writes: readonly Write[],
  task: Task,
): Promise<void> {
  task.begin("Writing", sizeOf({ blocks: writes, superblocks: [] }));
  for (const write of writes.toSorted((a, b) => a.devid - b.devid || a.offset - b.offset)) {
    targets.get(write.devid)!.write(write.bytes, write.offset);
    task.advance(lengthOfPatch(write));
    if (task.due) await task.pause();
  }
  for (const device of targets.values()) device.flush();
}

/** One at a time, so that a power cut can tear no more than one. */
export function writeSuperblocks(targets: Targets, writes: readonly Write[]): void {
  for (const { devid, offset, bytes } of writes) {
    const device = targets.get(devid)!;
    device.write(bytes, offset);
    device.flush();
  }
}

export function readOrUndefined(
  device: Device,
  offset: Physical,
  length: number,
): Uint8Array | undefined {
  const bytes = new Uint8Array(length);
  return device.read(bytes, offset) ? undefined : bytes;
}

function refuseIfChanged(volume: Volume, targets: Targets): void {
  for (const { devid, copies } of writableMembers(volume)) {
    const device = targets.get(devid)!;
    for (const { offset, superblock, fault } of copies) {
      const present = readOrUndefined(device, offset, SUPERBLOCK_SIZE);
      if (fault || (present && sameBytes(present, superblock.bytes))) continue;
      throw new Refusal(
        `${displayName(device.name)} has changed since it was read`,
        "Make sure that nothing else is using it, and run this again.",
      );
    }
  }
}

function witnessesOn(
  volume: Volume,
  devid: number,
  device: Device,
  writes: readonly Write[],
): JournalRecord[] {
  const length = SUPERBLOCK_SIZE;
  const extentStarts = volume.chunks.all
    .flatMap((chunk) => chunk.stripes)
    .filter((stripe) => stripe.devid === devid)
    .map((stripe) => stripe.offset);
  const isWritten = (offset: Physical): boolean =>
    writes.some(
      (write) =>
        write.devid === devid &&
        write.offset < offset + length &&
        offset < write.offset + lengthOfPatch(write),
    );
  return [...SUPERBLOCK_OFFSETS, ...extentStarts.slice(0, WITNESSED_EXTENTS)].flatMap((offset) => {
    const before = isWritten(offset) ? undefined : readOrUndefined(device, offset, length);
    if (!before) return [];
    return [{ devid, offset, length, role: Role.WITNESS, before, after: digestOf(before) }];
  });
}
