/** Tells a tree block from other bytes, with no superblock to go by. */
import { viewOf } from "../../base/bytes.ts";
import { misorderedSlots } from "../../checker/key-order.ts";
import { CHECKSUM_TYPES, loadChecksum, type Checksum } from "../../ondisk/checksum.ts";
import { isStamped } from "../../ondisk/repair-stamp.ts";
import {
  MAGIC,
  MAX_BLOCK_SIZE,
  MIN_BLOCK_SIZE,
  superblockLayout,
} from "../../ondisk/superblock.ts";
import {
  blockHeader,
  HeaderFlag,
  KNOWN_HEADER_FLAGS,
  MAX_LEVELS,
  type TreeBlock,
} from "../../ondisk/tree-block.ts";
import type { Volume } from "../../volume/volume.ts";
import { blockRecord, RECORD_SIZE, RecordFlag } from "./block-index.ts";

/** The one bit that the revision of back references takes in the high half of the flags. */
const REVISION_BIT = 1 << 24;
/** The tools start the magic of an unfinished superblock differently, so its end is what counts. */
const MAGIC_END = viewOf(MAGIC).getUint32(4, true);

/** How a filesystem makes its blocks. */
export interface BlockFormat {
  readonly nodeSize: number;
  readonly checksumType: number;
  readonly checksum: Checksum;
}

export function formatOf({ superblock, checksum }: Volume): BlockFormat {
  return { nodeSize: superblock.nodeSize, checksumType: superblock.fields.csumType, checksum };
}

export async function everyFormat(): Promise<BlockFormat[]> {
  const formats = [];
  for (const checksumType of CHECKSUM_TYPES.keys()) {
    const checksum = (await loadChecksum(checksumType))!;
    for (let nodeSize = MIN_BLOCK_SIZE; nodeSize <= MAX_BLOCK_SIZE; nodeSize *= 2) {
      formats.push({ nodeSize, checksumType, checksum });
    }
  }
  return formats;
}

/** A quick test that nearly all other bytes fail, so that they need no checksum. */
export function mayBeHeader(view: DataView, at: number): boolean {
  const { flags, bytenr, generation, owner, level } = blockHeader;
  return (
    (flags.low(view, at) & ~KNOWN_HEADER_FLAGS) === 0 &&
    (flags.high(view, at) & ~REVISION_BIT) === 0 &&
    generation.get(view, at) !== 0 &&
    owner.low(view, at) !== 0 &&
    bytenr.low(view, at) % MIN_BLOCK_SIZE === 0 &&
    level.get(view, at) < MAX_LEVELS &&
    // A superblock opens just as a block does, and has a checksum of the same kind.
    view.getUint32(at + superblockLayout.magic.start + 4, true) !== MAGIC_END
  );
}

/**
 * A CRC is linear, so the parity of an odd number of blocks has a right checksum too. Its slots give
 * it away, unless all those blocks are laid out alike.
 */
export function isWellFormed(block: TreeBlock): boolean {
  let end = block.bytes.length;
  for (let slot = 0; slot < block.count; slot++) {
    const fits = block.isLeaf
      ? block.itemAt(slot) + block.itemSize(slot) === end
      : block.child(slot) !== 0 && block.childGeneration(slot) <= block.generation;
    if (!fits) return false;
    if (block.isLeaf) end = block.itemAt(slot);
  }
  return misorderedSlots(block).size <= 1;
}

export class Recogniser {
  /** The last one that fitted comes first. */
  private readonly formats: BlockFormat[];
  private readonly record = new Uint8Array(RECORD_SIZE);
  private readonly recordView = viewOf(this.record);

  constructor(formats: readonly BlockFormat[]) {
    this.formats = [...formats];
  }

  /** The format in which the block that `bytes` open with has a right checksum, if there is one. */
  formatOf(bytes: Uint8Array): BlockFormat | undefined {
    const { formats } = this;
    const index = formats.findIndex(
      ({ nodeSize, checksum }) =>
        nodeSize <= bytes.length && checksum.isSealed(bytes.subarray(0, nodeSize)),
    );
    if (index > 0) formats.unshift(...formats.splice(index, 1));
    return index < 0 ? undefined : formats[0];
  }

  /** The result is overwritten by the next call. */
  recordOf(block: TreeBlock, format: BlockFormat, device: number, offset: number): Uint8Array {
    const { record, recordView: view } = this;
    const { bytes } = block;
    const copy = (from: number, to: { start: number; byteLength: number }): void => {
      for (let index = 0; index < to.byteLength; index++) {
        record[to.start + index] = bytes[from + index]!;
      }
    };
    const relocated = block.hasFlag(HeaderFlag.RELOC) ? RecordFlag.RELOCATED : 0;
    const stamped = isStamped(block) ? RecordFlag.STAMPED : 0;
    blockRecord.device.write(view, 0, device);
    blockRecord.offset.write(view, 0, offset);
    blockRecord.level.write(view, 0, block.level);
    blockRecord.flags.write(
      view,
      0,
      relocated | stamped | (block.count === 0 ? RecordFlag.EMPTY : 0),
    );
    blockRecord.sizeBits.write(view, 0, Math.log2(format.nodeSize));
    blockRecord.checksumType.write(view, 0, format.checksumType);
    copy(blockHeader.fsid.start, blockRecord.fsid);
    copy(blockHeader.bytenr.start, blockRecord.address);
    copy(blockHeader.generation.start, blockRecord.generation);
    copy(blockHeader.owner.start, blockRecord.owner);
    copy(block.slotAt(0), blockRecord.firstKey);
    copy(block.slotAt(Math.max(block.count - 1, 0)), blockRecord.lastKey);
    return record;
  }
}
