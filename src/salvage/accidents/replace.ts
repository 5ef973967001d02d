/**
 * The disks that `btrfs replace` leaves about. Its target is device 0 until the end, and then takes
 * the number and the UUID of the old device. Linux erases the magic of whichever it lets go of.
 */
import { sameBytes } from "../../base/bytes.ts";
import { displayName, shellWord } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident, Claim } from "../../devices/accident.ts";
import { REPLACEMENT_DEVID } from "../../ondisk/device-items.ts";
import { SUPERBLOCK_OFFSETS } from "../../ondisk/superblock.ts";
import { listedDevice } from "../../volume/listed-device.ts";
import { assemble, isStale, type Member } from "../../volume/members.ts";
import { dataOn, isReadableFrom } from "../../volume/redundancy.ts";
import { lacksSource, lastReplacement } from "../../volume/replacement.ts";
import { Volume } from "../../volume/volume.ts";
import { stripesOf } from "../corrections/device-items.ts";
import { superblockWith } from "../superblocks.ts";

/** Each guess at the old device's number costs an opening of the filesystem. */
const MOST_GUESSES = 32;

export interface Roster {
  /** Those to read the filesystem from. */
  readonly members: readonly Member[];
  readonly accidents: readonly Accident[];
  /** An abandoned target that is none of the members. */
  readonly abandonedTarget?: Member;
}

/** Settles the part of each device, and reads nothing unless one shows a sign of a replace. */
export async function sortOutReplace(given: readonly Member[]): Promise<Roster> {
  const targets = newestFirst(given.filter(({ devid }) => devid === REPLACEMENT_DEVID));
  const { members, accidents } = await withoutRetired(
    given.filter((member) => !targets.includes(member)),
  );
  const [target, ...earlier] = targets;
  if (!target) return { members, accidents: [...accidents, ...(await retiredAmong(members))] };
  // A target of another filesystem is for `assemble` to complain of.
  const isForeign = (each: Member): boolean =>
    members.length > 0 && !members.some((member) => isOfOneFilesystem(member, each));
  if (targets.some(isForeign)) return { members: given, accidents: [] };

  const roster = await withTarget(members, target);
  return {
    ...roster,
    accidents: [...accidents, ...roster.accidents, ...earlier.map(abandoned)],
  };
}

/** Leaves out each disk whose successor was given too. Other twins are for the user to choose from. */
async function withoutRetired(given: readonly Member[]): Promise<Roster> {
  const successorOf = (member: Member): Member =>
    newestFirst(given).find(
      (other) => other.devid === member.devid && isOfOneFilesystem(other, member),
    )!;
  const current = given.filter((member) => successorOf(member) === member);
  if (current.length === given.length) return { members: given, accidents: [] };

  const last = lastReplacement(await open(current));
  const accidents = [];
  for (const old of given.filter((member) => !current.includes(member))) {
    const successor = successorOf(old);
    const own = lastReplacement(
      await open(
        current.map((each) => (each === successor ? old : each)),
        old,
      ),
    );
    const isRetired =
      old.superblock.generation < successor.superblock.generation &&
      ((isErased(old) && own?.state === "running") ||
        (last?.state === "finished" &&
          (own?.state !== "finished" || own.stopped !== last.stopped)));
    if (!isRetired) return { members: given, accidents: [] };
    const facts = { name: nameOf(old), successor: nameOf(successor) };
    accidents.push({ problem: problem("replace-superseded", facts), command: erasing(old) });
  }
  return { members: current, accidents };
}

/** A retired disk's own last commit has the replace running, and any later one has it finished. */
async function retiredAmong(members: readonly Member[]): Promise<Accident[]> {
  if (!members.some(isErased)) return [];
  const volume = await open(members);
  const last = lastReplacement(volume);
  return members.filter(isErased).flatMap((member): Accident[] => {
    const { devid, superblock } = member;
    const isBehind = isStale(member, volume.superblock);
    const isRetired = isBehind
      ? last?.state === "finished" && listedDevice(volume, devid) !== undefined
      : last?.state === "running" && last.source === BigInt(devid);
    if (!isRetired) return [];
    const facts = { name: nameOf(member), generation: superblock.generation };
    return [
      {
        problem: problem("replace-retired", facts, { device: devid }),
        doubt: isBehind ? undefined : "it is read from a disk that has since been replaced",
        explains: ["superblock-damaged", "superblock-copy", "device-stale", "replacement-missing"],
      },
    ];
  });
}

async function withTarget(members: readonly Member[], target: Member): Promise<Roster> {
  const all = [...members, target];
  const volume = await open(all);
  const last = lastReplacement(volume);
  const isRunning = last?.state === "running" && !lacksSource(volume, last);
  // A power cut between the superblocks of one commit leaves a device behind by one.
  const hasDroppedOut = target.superblock.generation < volume.superblock.generation - 1;
  const isAbandoned = isErased(target) || hasDroppedOut || (last !== undefined && !isRunning);

  if (!volume.chunks.all.every((chunk) => isReadableFrom(chunk, volume.members))) {
    const standIn = await inPlaceOfSource(members, target, volume);
    if (standIn || members.length === 0) {
      const roster = [...members, standIn ?? target];
      const facts = { name: nameOf(target), source: standIn?.devid, isAbandoned };
      const accident: Accident = {
        problem: problem("replace-partial", facts),
        claim: claimOn(target),
        doubt:
          members.length === 0
            ? "it is read from the target of a replace that did not finish"
            : undefined,
        suspectData: standIn && dataOn((await open(roster)).chunks, standIn.devid),
        explains: "all",
      };
      return { members: roster, accidents: [accident] };
    }
  }
  if (isAbandoned) return { members, accidents: [abandoned(target)], abandonedTarget: target };
  if (!last) return { members: all, accidents: [] };

  const source = Number(last.source);
  const size = Number(listedDevice(volume, source)?.totalBytes ?? target.device.size);
  const percent = Math.min(Math.floor((100 * last.cursor) / Math.max(size, 1)), 100);
  const facts = { name: nameOf(target), source, percent };
  return { members: all, accidents: [{ problem: problem("replace-running", facts) }] };
}

/** The target as the missing device that it was a copy of. The record of which may lie on itself. */
async function inPlaceOfSource(
  members: readonly Member[],
  target: Member,
  volume: Volume,
): Promise<Member | undefined> {
  const inChunks = volume.chunks.all.flatMap(({ stripes }) => stripes.map(({ devid }) => devid));
  const vacant = [...new Set(inChunks)].filter((devid) => !volume.members.has(devid));
  const isOneShort = volume.superblock.fields.deviceCount === BigInt(members.length + 1);
  for (const devid of vacant.slice(0, MOST_GUESSES)) {
    const trial = await open([...members, { ...target, devid }]);
    const last = lastReplacement(trial);
    const isSource = last?.state === "running" ? last.source === BigInt(devid) : isOneShort;
    if (!isSource) continue;
    const { bytes, fields } = target.superblock;
    const uuid = uuidOf(trial, devid) ?? fields.devItem.uuid;
    const superblock = await superblockWith(bytes, { devItem: { devid, uuid } });
    return { ...target, devid, superblock };
  }
  return undefined;
}

function uuidOf(volume: Volume, devid: number): Uint8Array | undefined {
  const { superblock } = volume;
  const stripes = superblock
    .systemChunks()
    .entries.flatMap(({ at, size }) => stripesOf(superblock.bytes.subarray(at, at + size)));
  return (listedDevice(volume, devid) ?? stripes.find((stripe) => stripe.devid === devid))?.uuid;
}

function abandoned(target: Member): Accident {
  const facts = { name: nameOf(target), isErased: isErased(target) };
  return {
    problem: problem("replace-abandoned", facts),
    claim: claimOn(target),
    command: erasing(target),
    explains: ["replacement-missing"],
  };
}

function claimOn(target: Member): Claim {
  return { name: "target", what: `the copy that a replace left on its target ${nameOf(target)}` };
}

/** Only for a whole file or device, since on a disk wipefs would erase the partition table. */
function erasing(member: Member): Accident["command"] {
  const { placement } = member.device;
  if (isErased(member) || !("path" in placement) || placement.offset !== 0) return undefined;
  const line = `wipefs --backup --all ${shellWord(placement.path)}`;
  return { purpose: "To keep Linux from seeing it", line };
}

/** Linux erases the magic of every copy, and wipefs that of the first alone. */
function isErased({ copies, superblock }: Member): boolean {
  const size = superblock.fields.devItem.totalBytes;
  return copies
    .filter(({ offset }) => offset === SUPERBLOCK_OFFSETS[0] || offset < size)
    .every(({ fault }) => fault === "magic");
}

/** With `leader`, as of that one's last commit. */
function open(members: readonly Member[], leader?: Member): Promise<Volume> {
  const assembly = assemble(members);
  return Volume.of({ ...assembly, superblock: leader?.superblock ?? assembly.superblock });
}

function isOfOneFilesystem(a: Member, b: Member): boolean {
  return sameBytes(a.superblock.metadataUuid, b.superblock.metadataUuid);
}

function newestFirst(members: readonly Member[]): Member[] {
  return members.toSorted((a, b) => b.superblock.generation - a.superblock.generation);
}

function nameOf({ device }: Member): string {
  return displayName(device.name);
}
