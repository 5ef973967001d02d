/** A mirror whose sides were mounted apart, and written to. */
import { remembered } from "../../base/once.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident, Reading } from "../../devices/accident.ts";
import { isStoredCopy } from "../../volume/address-space.ts";
import { CheckedBlock } from "../../volume/checked-block.ts";
import { assemble, isOfFilesystem, type Member } from "../../volume/members.ts";
import { Volume } from "../../volume/volume.ts";
import { areRivals, haveDiverged, latestBlocks } from "./histories.ts";

/** The same members, each with its `side` if they are of several histories. */
export async function withSides(members: readonly Member[]): Promise<Member[]> {
  if (members.length < 2) return [...members];
  const { superblock } = assemble(members);
  const seeds = members.filter((member) => !isOfFilesystem(member, superblock));
  const open = (own: readonly Member[]): Promise<Volume> => Volume.of(assemble([...own, ...seeds]));

  const byCommit = new Map<string, Member[]>();
  const newestFirst = members
    .filter((member) => !seeds.includes(member))
    .sort((a, b) => b.superblock.generation - a.superblock.generation || a.devid - b.devid);
  for (const member of newestFirst) {
    const { generation, root } = member.superblock.fields;
    remembered(byCommit, `${generation} ${root}`, () => []).push(member);
  }
  const states: Member[][] = [];
  for (const peers of byCommit.values()) {
    states.push(...(peers.length > 1 ? byContent(await open(peers), peers) : [peers]));
  }
  if (states.length === 1) return [...members];

  const histories: Volume[] = [];
  const sides = new Map<Member, number>();
  for (const state of states) {
    const volume = await open(state);
    let side = histories.findIndex((newer) => !haveDiverged(newer, volume));
    if (side < 0) side = histories.push(volume) - 1;
    for (const member of state) sides.set(member, side);
  }
  if (histories.length === 1) return [...members];
  return members.map((member) => ({ ...member, side: sides.get(member) }));
}

/** The members of each history, first those of the one that is read. One list, if there is no split. */
export function sidesOf(members: ReadonlyMap<number, Member>): Member[][] {
  const sides: Member[][] = [];
  for (const member of members.values()) {
    if (member.side !== undefined) (sides[member.side] ??= []).push(member);
  }
  return sides;
}

export function namesOf(side: readonly Member[]): string {
  return side.map(({ device }) => displayName(device.name)).join(" with ");
}

export function splitOf({ members }: Volume): Accident[] {
  const sides = sidesOf(members);
  if (sides.length < 2) return [];
  const rivals = sides.slice(1).flat();
  const facts = sides.map((side) => ({
    names: namesOf(side),
    generation: assemble(side.map(asLeader)).superblock.generation,
  }));
  return [
    {
      problem: problem("split-brain", { sides: facts }),
      claim: {
        name: `device-${rivals.map(({ devid }) => devid).join("+")}`,
        what: `all that was written to ${namesOf(rivals)} alone`,
      },
      readings: sides.map((side) => readingOf(side, sides.flat())),
      explains: ["device-stale", "device-unknown"],
    },
  ];
}

/** The member as it is when its own side is the one that is read. */
export function asLeader(member: Member): Member {
  return { ...member, side: undefined };
}

/** Sides that have the same superblock still differ in the root tree, if only by their clocks. */
function byContent(volume: Volume, peers: readonly Member[]): Member[][] {
  const { space, blocks, rootPointers } = volume;
  for (const { pointer, block } of latestBlocks(volume, [rootPointers.root])) {
    const versions: { bytes: Uint8Array; holders: Set<number> }[] = [];
    for (const route of space.routes(pointer.address).filter(isStoredCopy)) {
      const copy = blocks.readCopy(pointer, route);
      if (!(copy instanceof CheckedBlock)) continue;
      let version = versions.find(({ bytes }) => !areRivals(bytes, copy.bytes));
      if (!version) versions.push((version = { bytes: copy.bytes, holders: new Set() }));
      version.holders.add(space.holderOf?.(block.address, route)?.devid ?? 0);
    }
    const versionOn = ({ devid }: Member): number =>
      versions.findIndex(({ holders }) => holders.has(devid));
    const states = new Map<number, Member[]>();
    for (const member of peers) remembered(states, versionOn(member), () => []).push(member);
    if ([...states.keys()].filter((version) => version >= 0).length > 1) {
      return [...states.values()];
    }
  }
  return [[...peers]];
}

/** Sides are told apart by their paths, or else by where they lie on one disk. */
function readingOf(side: readonly Member[], all: readonly Member[]): Reading {
  const pathsOf = (some: readonly Member[]): string[] =>
    some.flatMap(({ device }) => device.sources ?? []);
  const own = pathsOf(side);
  const others = pathsOf(all.filter((member) => !side.includes(member)));
  const { placement } = side[0]!.device;
  const sharesDisk = others.some((path) => own.includes(path)) && "offset" in placement;
  return {
    shows: `the files of ${namesOf(side)}`,
    without: others.filter((path) => !own.includes(path)),
    flags: sharesDisk ? { offset: String(placement.offset) } : undefined,
  };
}
