/** Compares the members of the md mirrors below a filesystem, which md itself cannot judge. */
import { sameBytes, sameBytesAt } from "../../base/bytes.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { MIB } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { Route } from "../../volume/address-space.ts";
import type { Volume } from "../../volume/volume.ts";

const PIECE_SIZE = MIB;

/** By the name of a member: the sectors of `used` in which it differs from the one that is read. */
export async function scrubMirrors(
  volume: Volume,
  used: IntervalSet,
  task: Task,
): Promise<Map<string, IntervalSet>> {
  const { space, chunks, superblock } = volume;
  const { sectorSize } = superblock;
  const differences = new Map<string, IntervalSet>();
  const buffers = [Buffer.allocUnsafeSlow(PIECE_SIZE), Buffer.allocUnsafeSlow(PIECE_SIZE)];

  function note(address: Logical, route: Route): void {
    const member = mirrorAt(volume, address, route);
    if (!member) return;
    if (!differences.has(member)) differences.set(member, new IntervalSet());
    differences.get(member)!.add(address, address + sectorSize);
  }

  /** A piece that cannot be read is taken sector by sector. */
  function compare(start: Logical, length: number, route: Route): void {
    const [usual, other] = buffers.map((buffer) => buffer.subarray(0, length)) as [Buffer, Buffer];
    const isUsualLost = space.read(usual, start, { ...route, alternative: undefined });
    if (isUsualLost || space.read(other, start, route)) {
      if (length === sectorSize) return isUsualLost ? undefined : note(start, route);
      for (let at = 0; at < length; at += sectorSize) compare(start + at, sectorSize, route);
    } else if (!sameBytes(usual, other)) {
      for (let at = 0; at < length; at += sectorSize) {
        if (!sameBytesAt(usual, at, other, at, sectorSize)) note(start + at, route);
      }
    }
  }

  for (const chunk of chunks.all) {
    const routes = space
      .routes(chunk.start)
      .filter(({ alternative, without }) => alternative && without === undefined);
    if (routes.length === 0) continue;
    for (const [from, to] of used.within(chunk.start, chunk.end)) {
      for (let start = from; start < to; start += PIECE_SIZE) {
        const length = Math.min(to - start, PIECE_SIZE);
        for (const route of routes) {
          const ends = [start, start + length - sectorSize];
          if (ends.some((address) => mirrorAt(volume, address, route))) {
            compare(start, length, route);
          }
        }
        task.advance(length);
        if (task.due) await task.pause();
      }
    }
  }
  return differences;
}

/** The member that a route reads, unless that is a rebuild, or is known to be out of date. */
function mirrorAt({ space }: Volume, address: Logical, route: Route): string | undefined {
  const origin = space.originOf?.(address, route);
  return origin?.doubt ? undefined : origin?.member;
}

/** The members from which these addresses are usually read, by name. */
export function usualMembers({ space, superblock }: Volume, addresses: IntervalSet): string[] {
  const members = new Set<string>();
  for (const [start, end] of addresses) {
    for (let address = start; address < end; address += superblock.sectorSize) {
      const [route] = space.routes(address);
      const member = route && space.originOf?.(address, route).member;
      if (member === "") break;
      if (member) members.add(member);
    }
  }
  return [...members];
}
