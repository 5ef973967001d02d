/** Works out a chunk's stripes, and their order, from where its contents were seen. */
import { remembered } from "../../base/once.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { CONTENT_MASK, fitsProfile, PROFILES, profileOf } from "../../ondisk/device-items.ts";
import { Chunk, type DeviceAddress } from "../../volume/chunk.ts";
import type { BlockGroup, RecordedStripe } from "./records.ts";

/** No device has this id, so reading a stripe that was not found fails as for a missing device. */
const NOWHERE: DeviceAddress = { devid: 0, offset: 0 };

/** A sighting on a device whose id is known. */
export interface Fix extends DeviceAddress {
  readonly address: Logical;
}

export interface Arrangement {
  readonly chunk: Chunk;
  /** How many sightings it explains. */
  readonly support: number;
  /** Whether no other order of the stripes would do as well. */
  readonly isCertain: boolean;
}

/** Which stripe holds the first copy of an address, and how far in. */
export function stripePlaceOf(chunk: Chunk, address: Logical): { stripe: number; depth: number } {
  const numbered = chunk.stripes.map((_, devid) => ({ devid, offset: 0 }));
  const { devid, offset } = withStripes(chunk, numbered).locate(address, 0);
  return { stripe: devid, depth: offset };
}

/**
 * The forms that a chunk may have, the simplest first. Their stripes are not yet in order. A block
 * group gives the profile, and device extents the number of stripes; one of the two must be known.
 */
export function shapesOf(
  start: Logical,
  group: BlockGroup | undefined,
  extents: readonly RecordedStripe[] | undefined,
  content: number,
  deviceCount: number,
): Chunk[] {
  const profiles = group ? [profileOf(group.flags) ?? []].flat() : PROFILES;
  const counts = extents
    ? [extents.length]
    : Array.from({ length: deviceCount + 1 }, (_, at) => at + 1);
  const isOnOneDevice = extents?.every(({ devid }) => devid === extents[0]!.devid);
  return profiles.flatMap((profile) =>
    counts
      .filter((count) => fitsProfile(profile, count))
      .filter((count) => group || count === 1 || isOnOneDevice === (profile.name === "DUP"))
      .map((count) => {
        const length =
          group?.length ?? (extents![0]!.length * (count - profile.parity)) / profile.copies;
        const stripes =
          extents?.map(({ devid, offset }) => ({ devid, offset })) ?? Array(count).fill(NOWHERE);
        const flags = ((group?.flags ?? content) & CONTENT_MASK) | profile.flag;
        return new Chunk(start, length, flags, profile, stripes);
      }),
  );
}

/**
 * Each sighting is a vote for where one stripe starts, and the most votes win. If the shape's stripes
 * are known places, only those can be chosen, and the ones that get no vote fill the rest.
 */
export function arrange(shape: Chunk, fixes: Iterable<Fix>): Arrangement {
  const { copies } = shape.profile;
  const unused = shape.stripes.filter((place) => place !== NOWHERE);
  const isFixed = unused.length > 0;
  const stripes: (DeviceAddress | undefined)[] = shape.stripes.map(() => undefined);
  let support = 0;
  for (const { stripe, place, votes } of tally(shape, fixes)) {
    const isSame = (other?: DeviceAddress): boolean =>
      other?.devid === place.devid && other.offset === place.offset;
    const free = stripes.indexOf(undefined, stripe);
    const isOpen = isFixed ? unused.some(isSame) : !stripes.some(isSame);
    if (free < 0 || free >= stripe + copies || !isOpen) continue;
    stripes[free] = place;
    support += votes;
    if (isFixed) unused.splice(unused.findIndex(isSame), 1);
  }
  // Mirrors of one another may come in any order.
  const openGroups = new Set(
    [...stripes.keys()].filter((at) => !stripes[at]).map((at) => Math.floor(at / copies)),
  );
  const chunk = withStripes(
    shape,
    stripes.map((place) => place ?? unused.shift() ?? NOWHERE),
  );
  return { chunk, support, isCertain: openGroups.size <= (isFixed ? 1 : 0) };
}

function tally(
  shape: Chunk,
  fixes: Iterable<Fix>,
): { stripe: number; place: DeviceAddress; votes: number }[] {
  const candidates = new Map<string, { stripe: number; place: DeviceAddress; votes: number }>();
  for (const { address, devid, offset } of fixes) {
    if (address < shape.start || address >= shape.end) continue;
    const { stripe, depth } = stripePlaceOf(shape, address);
    const place = { devid, offset: offset - depth };
    if (place.offset < 0) continue;
    remembered(candidates, `${stripe} ${devid} ${place.offset}`, () => ({
      stripe,
      place,
      votes: 0,
    })).votes++;
  }
  return [...candidates.values()].sort((a, b) => b.votes - a.votes);
}

function withStripes(
  { start, length, flags, profile }: Chunk,
  stripes: readonly DeviceAddress[],
): Chunk {
  return new Chunk(start, length, flags, profile, stripes);
}
