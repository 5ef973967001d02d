/** A range of logical addresses: where its parts lie, and their bytes. */
import type { Interval } from "../base/interval-set.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { ExtentTree } from "../volume/extent-tree.ts";
import { chunkOver } from "./address-users.ts";
import { BackReferences } from "./back-references.ts";
import { mapAddress, routeTo, type CopyFacts } from "./copies.ts";
import { LookupError, type Inspection } from "./inspection.ts";

/** It lies in one extent, and in one piece on each device. */
export interface RangePart {
  /** Where the range enters that extent. */
  readonly extent: Logical;
  readonly logical: Logical;
  readonly length: number;
  /** Their state is that of the first block or sector. */
  readonly copies: CopyFacts[];
}

/** Free space is left out, unless the range is all free, as the place of an old root is. */
export async function partsOf(
  inspection: Inspection,
  start: Logical,
  end: Logical,
): Promise<RangePart[]> {
  const { volume, task } = inspection;
  const used = extentsWithin(inspection, start, end);
  const parts: RangePart[] = [];
  if (used.length === 0) used.push([start, Math.min(end, chunkOver(inspection, start).end)]);
  for (const [from, to] of used) {
    for (let logical = from, length; logical < to; logical += length) {
      const chunk = volume.chunks.find(logical);
      if (!chunk) break;
      length = Math.min(to - logical, chunk.contiguousFrom(logical));
      const { copies } = mapAddress(inspection, logical);
      parts.push({ extent: from, logical, length, copies });
      if (task.due) await task.pause();
    }
  }
  return parts;
}

/** None where the extent tree cannot tell. */
function extentsWithin(inspection: Inspection, start: Logical, end: Logical): Interval[] {
  const first = new BackReferences(inspection).extentOver(start)?.address ?? start;
  const scan = ExtentTree.of(inspection.volume).between(first, end);
  const used = Array.from(scan, ({ address, length }): Interval => [
    Math.max(address, start),
    Math.min(address + length, end),
  ]);
  if (scan.gaps.length === 0) return used;
  inspection.note("the extent tree does not tell which of these addresses are in use");
  return [];
}

/**
 * Hands over the bytes of one copy, counted from 1, or else of whichever verifies. What cannot be
 * read comes as zeros, and is noted. Returns how many bytes had no checksum.
 */
export async function readParts(
  inspection: Inspection,
  parts: readonly RangePart[],
  copy: number | undefined,
  write: (bytes: Uint8Array) => void,
): Promise<number> {
  const { task, volume } = inspection;
  let unverified = 0;
  task.begin("Reading");
  for (const { logical, length } of parts) {
    for (let at = logical; at < logical + length;) {
      const { unit, copies } = mapAddress(inspection, at);
      const chosen = copy ? copies[copy - 1] : copies.find(({ state }) => state === "verified");
      if (copy && !chosen) {
        throw new LookupError(`there is no copy ${copy} of ${at}, which has ${copies.length}`);
      }
      const bytes = new Uint8Array(Math.min(unit.logical + unit.length, logical + length) - at);
      const routes = chosen ? [routeTo(inspection, at, chosen)] : volume.space.routes(at);
      if (routes.every((route) => volume.space.read(bytes, at, route))) {
        inspection.note(`${unit.type} ${unit.logical} cannot be read, and is written as zeros`);
        bytes.fill(0);
      }
      if ((chosen ? [chosen] : copies).some(({ state }) => state === "unverified")) {
        unverified += bytes.length;
      }
      write(bytes);
      at += bytes.length;
      task.advance(bytes.length);
      if (task.due) await task.pause();
    }
  }
  return unverified;
}
