/** Tree blocks as the disks hold them. A dump has room for one copy of each. */
import { viewOf } from "../base/bytes.ts";
import type { NumberMap } from "../base/number-map.ts";
import { bisect, MIB } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { blockHeader } from "../ondisk/tree-block.ts";
import { isStoredCopy, readEasily } from "../volume/address-space.ts";
import { identityFault } from "../volume/block-verifier.ts";
import type { Volume } from "../volume/volume.ts";
import { ANY_GENERATION } from "./survey.ts";

const LONGEST_READ = MIB;

export interface StoredBlock {
  readonly address: Logical;
  /** Undefined if no copy can be read. */
  readonly bytes: Uint8Array | undefined;
  /** With "other-copy" it is good, and the copy that is usually read is not. */
  readonly state: "good" | "other-copy" | "damaged";
}

export function mayHoldBlock({ chunks, superblock }: Volume, address: Logical): boolean {
  const end = chunks.find(address)?.end ?? 0;
  return address % superblock.sectorSize === 0 && address + superblock.nodeSize <= end;
}

/** Chunk by chunk, as their first stripes lie. */
export function* runsInDiskOrder(
  { chunks, superblock: { nodeSize } }: Volume,
  addresses: readonly Logical[],
): Generator<Float64Array> {
  const sorted = Float64Array.from(addresses).sort();
  const indexOf = (address: Logical): number =>
    bisect(sorted.length, (index) => sorted[index]! >= address);
  const inOrder = chunks.all.toSorted(
    ({ stripes: [a] }, { stripes: [b] }) => a!.devid - b!.devid || a!.offset - b!.offset,
  );
  for (const chunk of inOrder) {
    const own = sorted
      .subarray(indexOf(chunk.start), indexOf(chunk.end - nodeSize + 1))
      .filter((address) => chunks.find(address) === chunk);
    for (let first = 0, end = 1; first < own.length; first = end++) {
      while (own[end] === own[end - 1]! + nodeSize && (end - first) * nodeSize < LONGEST_READ) {
        end++;
      }
      yield own.subarray(first, end);
    }
  }
}

/** The blocks of a run, read at once. Those that are not good then get every other chance. */
export function* readRun(
  volume: Volume,
  run: Float64Array,
  generations: NumberMap,
): Generator<StoredBlock> {
  const { space, superblock } = volume;
  const { nodeSize } = superblock;
  const all = Buffer.allocUnsafeSlow(run.length * nodeSize);
  const [route] = space.routes(run[0]!);
  const isRead = route && !readEasily(space, all, run[0]!, route);
  for (const [index, address] of run.entries()) {
    const bytes = all.subarray(index * nodeSize, (index + 1) * nodeSize);
    const generation = generations.get(address) ?? ANY_GENERATION;
    yield isRead && meritOf(volume, bytes, address, generation) === Merit.GOOD
      ? { address, bytes, state: "good" }
      : bestCopy(volume, address, generation);
  }
}

const Merit = { UNREAD: 0, ZEROS: 1, BYTES: 2, OTHER_GENERATION: 3, GOOD: 4 } as const;

function meritOf(volume: Volume, bytes: Uint8Array, address: Logical, generation: number): number {
  const fault = identityFault(bytes, address, volume.checksum, volume.blocks.fsids);
  if (fault) return fault.reason === "zeros" ? Merit.ZEROS : Merit.BYTES;
  const isWanted =
    generation === ANY_GENERATION || blockHeader.generation.get(viewOf(bytes), 0) === generation;
  return isWanted ? Merit.GOOD : Merit.OTHER_GENERATION;
}

/** A rebuild from parity counts only if it is good. */
function bestCopy(volume: Volume, address: Logical, generation: number): StoredBlock {
  const { space, superblock } = volume;
  let best: { bytes?: Uint8Array; merit: number } = { merit: Merit.UNREAD };
  let hasBadCopy = false;
  for (const route of space.routes(address)) {
    const bytes = new Uint8Array(superblock.nodeSize);
    const failure = space.read(bytes, address, route);
    const merit = failure ? Merit.UNREAD : meritOf(volume, bytes, address, generation);
    if (merit === Merit.GOOD) return { address, bytes, state: hasBadCopy ? "other-copy" : "good" };
    if (merit > best.merit && isStoredCopy(route)) best = { bytes, merit };
    hasBadCopy = true;
  }
  return { address, bytes: best.bytes, state: "damaged" };
}
