/** Tells the device layer, which knows no trees, how well btrfs reads from some devices. */
import { KIB, roundDown } from "../base/numbers.ts";
import { StartError } from "../base/start-error.ts";
import type { Device } from "../devices/device.ts";
import type { Examiner } from "../devices/discovery/arrays/trials.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { BlockGroupFlag } from "../ondisk/device-items.ts";
import { key, keysOf, KeyType, ObjectId } from "../ondisk/key.ts";
import { haveDiverged } from "../salvage/accidents/histories.ts";
import { isStoredCopy } from "../volume/address-space.ts";
import { childPointer, type BlockPointer } from "../volume/block-pointer.ts";
import { CheckedBlock } from "../volume/checked-block.ts";
import type { Tree } from "../volume/tree.ts";
import { Volume } from "../volume/volume.ts";

const MOST_TREES = 16;
const CHILDREN_PER_NODE = 4;
const BLOCKS_PER_TREE = 12;
/** Each costs a disk a seek. Data that is spread thinly gets up to four times as many. */
const DATA_PROBES = 128;
const SECTORS_PER_PROBE = 8;
const SHORTEST_STEP = 32 * KIB;
/** Uneven steps keep the probes from meeting the same member of a striped array each time. */
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

export const examiner: Examiner = {
  async tally(devices) {
    const volume = await opened(devices);
    const results = volume ? [...blockResults(volume), ...dataResults(volume)] : [];
    const passed = results.filter(Boolean).length;
    return { passed, failed: results.length - passed };
  },
  async haveDiverged(newer, older) {
    const [a, b] = [await opened(newer), await opened(older)];
    return !!a && !!b && haveDiverged(a, b);
  },
};

async function opened(devices: readonly Device[]): Promise<Volume | undefined> {
  try {
    return await Volume.open(devices);
  } catch (error) {
    if (error instanceof StartError) return undefined;
    throw error;
  }
}

/** Any route may lead the way down, but only stored copies count. */
function* blockResults(volume: Volume): Generator<boolean> {
  const { blocks, space, rootPointers } = volume;
  const others = volume.roots().slice(0, MOST_TREES);
  for (const root of [rootPointers.chunk, rootPointers.root, ...others.map(pointerOf)]) {
    const waiting = [root];
    for (let count = 0; count < BLOCKS_PER_TREE && waiting.length > 0; count++) {
      const pointer = waiting.shift()!;
      for (const route of space.routes(pointer.address).filter(isStoredCopy)) {
        const copy = blocks.readCopy(pointer, route);
        if (copy instanceof CheckedBlock) yield true;
        else if (copy.reason !== "missing-device") yield false;
      }
      const read = blocks.read(pointer);
      if (!read.ok || read.block.isLeaf) continue;
      const step = Math.ceil(read.block.count / CHILDREN_PER_NODE);
      for (let slot = 0; slot < read.block.count; slot += step) {
        waiting.push(childPointer(pointer, read.block, slot));
      }
    }
  }
}

function pointerOf({ pointer }: { pointer: BlockPointer }): BlockPointer {
  return pointer;
}

function* dataResults(volume: Volume): Generator<boolean> {
  const { space, chunks, checksum, superblock } = volume;
  const { sectorSize } = superblock;
  const [tree] = volume.checksumTrees();
  const dataChunks = chunks.all.filter(({ flags }) => flags & BlockGroupFlag.DATA);
  const span = dataChunks.reduce((sum, { start, end }) => sum + end - start, 0);
  const used = Math.max(Number(superblock.fields.bytesUsed), span / 4);
  const step = Math.max(used / DATA_PROBES, SHORTEST_STEP, sectorSize);
  const sector = new Uint8Array(sectorSize);
  for (let probe = 0, from = 0; tree && probe < 4 * DATA_PROBES; probe++) {
    const run = checksumsFrom(volume, tree, from);
    if (!run) return;
    for (let at = 0; at < run.sums.length; at += checksum.size) {
      const address = run.address + (at / checksum.size) * sectorSize;
      for (const route of space.routes(address).filter(isStoredCopy)) {
        const failure = space.read(sector, address, route);
        if (failure !== "missing-device") yield !failure && checksum.matches(sector, run.sums, at);
      }
    }
    const stride = step * (0.5 + ((probe * GOLDEN_RATIO) % 1));
    from = run.address + roundDown(stride, sectorSize) + sectorSize;
  }
}

/** Those of the first few sectors that have any, at `from` or after it. */
function checksumsFrom(
  { checksum, superblock }: Volume,
  tree: Tree,
  from: Logical,
): { address: Logical; sums: Uint8Array } | undefined {
  const { sectorSize, nodeSize } = superblock;
  const earliest = Math.max(from - (nodeSize / checksum.size) * sectorSize, 0);
  const first = key(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM, earliest);
  const { last } = keysOf(ObjectId.EXTENT_CSUM, KeyType.EXTENT_CSUM);
  for (const cursor = tree.items({ first, last }); cursor.next();) {
    const { offset, size } = cursor.item;
    const skipped = Math.max(Math.ceil((from - offset) / sectorSize), 0);
    const start = skipped * checksum.size;
    if (start >= size) continue;
    const address = offset + skipped * sectorSize;
    const sums = cursor.item.data().subarray(start, start + SECTORS_PER_PROBE * checksum.size);
    return Number.isSafeInteger(2 * address) ? { address, sums } : undefined;
  }
  return undefined;
}
