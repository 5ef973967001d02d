/**
 * A zoned device cannot rewrite a superblock in place, so btrfs appends each new one to a ring of
 * two zones. An image does not tell the zone size, so every possible second zone is looked at.
 */
import { sameBytes } from "../base/bytes.ts";
import { GIB, MIB } from "../base/numbers.ts";
import type { Task } from "../base/task.ts";
import {
  Incompat,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
  type Superblock,
} from "../ondisk/superblock.ts";
import type { Device } from "./device.ts";
import { isSealed, superblockAt } from "./discovery/superblock-probe.ts";
import { windowOn } from "./container/window.ts";

const RING_OFFSETS = [0, 512 * GIB, 4096 * GIB];
/** Powers of two, from 4 MiB to 8 GiB. */
const ZONE_SIZES = Array.from({ length: 12 }, (_, power) => 4 * MIB * 2 ** power);
/** So many slots in a row without a superblock are the end of a zone's entries, and not damage. */
const STRIDE = 64;

interface Entry {
  readonly offset: number;
  readonly superblock: Superblock;
}

type EntryReader = (offset: number) => Promise<Entry | undefined>;

/** Undefined unless a ring holds a superblock of a zoned filesystem. */
export async function openZoned(
  device: Device,
  task: Task,
): Promise<{ device: Device; superblock: Superblock } | undefined> {
  const superblockPlaces = new Map<number, number>();
  let superblock: Superblock | undefined;
  for (const [copy, ring] of RING_OFFSETS.entries()) {
    const stated = SUPERBLOCK_OFFSETS[copy]!;
    const newest = await newestInRing(device, ring, stated, task);
    if (!newest) continue;
    superblockPlaces.set(stated, newest.offset);
    superblock ??= newest.superblock;
  }
  if (!superblock) return undefined;
  const placement = { layer: "a zoned device" };
  return {
    device: { ...windowOn(device, 0, device.size), placement, superblockPlaces },
    superblock,
  };
}

async function newestInRing(
  device: Device,
  ring: number,
  stated: number,
  task: Task,
): Promise<Entry | undefined> {
  let own: Superblock | undefined;
  const entryAt: EntryReader = async (offset) => {
    const superblock = superblockAt(device, offset);
    if (!superblock?.hasIncompat(Incompat.ZONED)) return undefined;
    if (Number(superblock.fields.bytenr) !== stated || !(await isSealed(superblock))) {
      return undefined;
    }
    own ??= superblock;
    return sameBytes(superblock.metadataUuid, own.metadataUuid)
      ? { offset, superblock }
      : undefined;
  };

  const zones: { first: Entry; newest: Entry }[] = [];
  for (const start of [ring, ...ZONE_SIZES.map((size) => ring + size)]) {
    // One damaged entry must not hide those after it.
    const first = (await entryAt(start)) ?? (await entryAt(start + SUPERBLOCK_SIZE));
    if (first) zones.push({ first, newest: await lastAfter(first, entryAt, task) });
  }
  zones.sort(
    (a, b) =>
      generationOf(b.newest) - generationOf(a.newest) ||
      generationOf(b.first) - generationOf(a.first),
  );
  return zones[0]?.newest;
}

/** Generations never fall within a zone. An fsync adds an entry of the same one. */
async function lastAfter(first: Entry, entryAt: EntryReader, task: Task): Promise<Entry> {
  let last = first;
  for (let stride = STRIDE; stride > 0;) {
    const entry = await entryAt(last.offset + stride * SUPERBLOCK_SIZE);
    const isLater = entry && generationOf(entry) >= generationOf(last);
    if (isLater) last = entry;
    stride = isLater ? STRIDE : stride - 1;
    if (task.due) await task.pause();
  }
  return last;
}

function generationOf(entry: Entry): number {
  return entry.superblock.generation;
}
