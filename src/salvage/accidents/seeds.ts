/** A seed that is no longer as it was when the filesystem grew from it. */
import { formatUuid, sameBytes } from "../../base/bytes.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident } from "../../devices/accident.ts";
import { isSubvolumeId } from "../../ondisk/key.ts";
import { SuperFlag } from "../../ondisk/superblock.ts";
import { listedDevice } from "../../volume/listed-device.ts";
import { assemble, hasLostSeedFlag, isOfFilesystem, type Member } from "../../volume/members.ts";
import { dataOn } from "../../volume/redundancy.ts";
import { Volume } from "../../volume/volume.ts";
import { superblockWith } from "../superblocks.ts";

/**
 * Where the devices are of several filesystems, and one of those lists all the others' as its own,
 * it grew from them. They get their flag back, in memory.
 */
export async function withFormerSeeds(given: readonly Member[]): Promise<readonly Member[]> {
  const unflagged = given.filter(({ superblock }) => !superblock.hasFlag(SuperFlag.SEEDING));
  const byUuid = new Map(unflagged.map((each) => [formatUuid(each.superblock.metadataUuid), each]));
  const hasTwins = new Set(given.map(({ devid }) => devid)).size < given.length;
  if (byUuid.size < 2 || hasTwins) return given;
  for (const { superblock: sprout } of byUuid.values()) {
    const others = unflagged.filter((member) => !isOfFilesystem(member, sprout));
    const members = await Promise.all(
      given.map((member) => (others.includes(member) ? asSeed(member) : member)),
    );
    const volume = await Volume.of(assemble(members));
    if (others.every((member) => isListedAsSeed(volume, member))) return members;
  }
  return given;
}

export async function changedSeeds(volume: Volume): Promise<Accident[]> {
  const accidents: Accident[] = [];
  for (const seed of volume.members.values()) {
    if (isOfFilesystem(seed, volume.superblock) || !isListedAsSeed(volume, seed)) continue;
    // What a seed without superblocks would have stated is not known.
    if (seed.copies.every(({ fault }) => fault)) continue;
    const { devid, device, superblock } = seed;
    const then = Number(listedDevice(volume, devid)!.generation);
    const now = superblock.generation;
    const hasFlag = !hasLostSeedFlag(seed);
    // A chunk tree that salvage has made up records no generation.
    if (hasFlag && (then === now || volume.rootPointers.chunk.address !== chunkRootOf(volume))) {
      continue;
    }
    const isRewritten = then !== now && (await hasNewerFiles(volume, seed, then));
    const facts = { name: displayName(device.name), hasFlag, then, now, isRewritten };
    accidents.push({
      problem: problem("seed-changed", facts, { device: devid }),
      ...(isRewritten ? { suspectData: dataOn(volume.chunks, devid), explains: "all" } : {}),
    });
  }
  return accidents;
}

function chunkRootOf({ superblock }: Volume): number {
  return Number(superblock.fields.chunkRoot);
}

async function asSeed(member: Member): Promise<Member> {
  const { bytes, fields } = member.superblock;
  const flags = fields.flags | SuperFlag.SEEDING;
  return { ...member, superblock: await superblockWith(bytes, { flags }) };
}

function isListedAsSeed(volume: Volume, { devid, superblock }: Member): boolean {
  const item = listedDevice(volume, devid);
  return (
    item !== undefined &&
    sameBytes(item.uuid, superblock.fields.devItem.uuid) &&
    sameBytes(item.fsid, superblock.metadataUuid)
  );
}

/** btrfstune makes a commit of its own, which touches no subvolume. */
async function hasNewerFiles(volume: Volume, seed: Member, generation: number): Promise<boolean> {
  const own = await Volume.of({ superblock: seed.superblock, members: volume.members });
  const subvolumes = own.roots().filter(({ id }) => isSubvolumeId(id));
  return (
    subvolumes.length === 0 ||
    own.rootPointers.log !== undefined ||
    subvolumes.some(({ pointer }) => pointer.generation > generation)
  );
}
