/** Takes a repair back, from wherever it or an earlier undo stopped. */
import { formatUuid, isZeros, sameBytes } from "../../base/bytes.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import type { Device } from "../../devices/device.ts";
import { readSuperblockCopies, readSuperblockCopy } from "../../volume/members.ts";
import { Refusal } from "../refusal.ts";
import type { Changes, Write } from "./changes.ts";
import { readOrUndefined, writeBlocks, writeSuperblocks, type Targets } from "./commit.ts";
import {
  digestOf,
  Role,
  type JournalDevice,
  type JournalRecord,
  type UndoJournal,
} from "./journal.ts";

/** What a journalled place holds now. A write that a power cut tore may leave anything. */
type State = "before" | "after" | "other" | "unreadable";

export interface Undo<Given extends Device> {
  /** By devid. */
  readonly devices: ReadonlyMap<number, Given>;
  /** The old bytes, for the places that do not hold them. */
  readonly changes: Changes;
}

export async function planUndo<Given extends Device>(
  journal: UndoJournal,
  given: readonly Given[],
): Promise<Undo<Given>> {
  const devices = new Map<number, Given>();
  for (const wanted of journal.devices) {
    const unclaimed = given.filter((device) => ![...devices.values()].includes(device));
    devices.set(wanted.devid, await identify(journal, wanted, unclaimed));
  }
  const states = new Map(
    journal.records.map((record) => [record, stateOf(record, devices.get(record.devid)!)]),
  );
  const inRole = (role: number): JournalRecord[] =>
    journal.records.filter((each) => each.role === role);
  const count = (role: number, state: State): number =>
    inRole(role).filter((record) => states.get(record) === state).length;

  // Blocks are written only while every superblock is the old one, and superblocks one at a time.
  const tornSuperblocks = count(Role.SUPERBLOCK, "other");
  const isPastBlocks = tornSuperblocks + count(Role.SUPERBLOCK, "after") > 0;
  if (tornSuperblocks > 1 || (isPastBlocks && count(Role.BLOCK, "other") > 0)) throw changedSince();

  const oldBytes = (role: number): Write[] =>
    inRole(role).flatMap((record) => {
      const { devid, offset, before } = record;
      return before && states.get(record) !== "before" ? [{ devid, offset, bytes: before }] : [];
    });
  const superblocks = oldBytes(Role.SUPERBLOCK).reverse();
  return { devices, changes: { blocks: oldBytes(Role.BLOCK), superblocks } };
}

/** The commit in reverse: the new blocks stay until no superblock names them. */
export async function undo(targets: Targets, changes: Changes, task: Task): Promise<void> {
  // What an interrupted run wrote may have been read from the cache, and not be on the disk yet.
  for (const device of targets.values()) device.flush();
  writeSuperblocks(targets, changes.superblocks);
  await writeBlocks(targets, changes.blocks, task);
}

async function identify<Given extends Device>(
  journal: UndoJournal,
  wanted: JournalDevice,
  candidates: readonly Given[],
): Promise<Given> {
  const records = journal.records.filter((record) => record.devid === wanted.devid);
  const matches = [];
  let hasChanged = false;
  for (const device of candidates) {
    if (device.size >= wanted.size && (await bearsOut(records, device))) {
      matches.push(device);
    } else {
      hasChanged ||= await carriesUuid(device, wanted.uuid);
    }
  }
  // A disk that was replaced has the UUID of its successor.
  if (matches.length === 1) return matches[0]!;
  if (hasChanged) throw changedSince();
  const name = `device ${wanted.devid} of filesystem ${formatUuid(journal.fsid)}`;
  throw new Refusal(
    matches.length === 0
      ? `the journal belongs to ${name}, which is not among those given`
      : `${matches.map((each) => displayName(each.name)).join(" and ")} could each be ${name}`,
    "Give exactly the devices that the repair was run on.",
  );
}

/** Every commit and every fsync leaves a superblock that is valid, and that the journal lacks. */
async function bearsOut(records: readonly JournalRecord[], device: Device): Promise<boolean> {
  const marks = records.filter(({ role }) => role !== Role.BLOCK);
  let unreadable = 0;
  for (const record of marks) {
    const state = stateOf(record, device);
    if (state === "unreadable") unreadable++;
    if (state !== "other") continue;
    if (record.role === Role.WITNESS) return false;
    if (!(await readSuperblockCopy(device, record.offset)).fault) return false;
  }
  // A bad sector is no sign of a change, but it takes good ones to know the device by.
  return 2 * unreadable < marks.length;
}

async function carriesUuid(device: Device, uuid: Uint8Array): Promise<boolean> {
  const copies = await readSuperblockCopies(device);
  return copies.some((copy) => !copy.fault && sameBytes(copy.superblock.fields.devItem.uuid, uuid));
}

function stateOf({ offset, length, before, after }: JournalRecord, device: Device): State {
  const present = readOrUndefined(device, offset, length);
  if (!present) return before && !isZeros(before) ? "unreadable" : "before";
  if (before && sameBytes(present, before)) return "before";
  return sameBytes(digestOf(present), after) ? "after" : "other";
}

function changedSince(): Refusal {
  return new Refusal(
    "the filesystem has changed since the repair, so the old bytes would damage it",
    "If it was repaired again, undo that repair first. Once it has been mounted for writing, a repair cannot be undone.",
  );
}
