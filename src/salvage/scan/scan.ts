import { sameBytes, viewOf } from "../../base/bytes.ts";
import { KIB, roundDown } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { MAX_BLOCK_SIZE, MIN_BLOCK_SIZE } from "../../ondisk/superblock.ts";
import { blockHeader, TreeBlock } from "../../ondisk/tree-block.ts";
import type { Area, Reader } from "./areas.ts";
import { BlockIndex } from "./block-index.ts";
import { isWellFormed, mayBeHeader, Recogniser, type BlockFormat } from "./recogniser.ts";

/** Large enough to stream, and small enough to stay in the processor's cache. */
const WINDOW = 512 * KIB;
/** After a read error, the pieces that are tried next are this many times smaller. */
const RETRY_SPLIT = 16;

/** What a scan has found, in the first `position` bytes of its areas. */
export interface ScanState {
  readonly index: BlockIndex;
  position: number;
}

export function freshState(): ScanState {
  return { index: new BlockIndex(), position: 0 };
}

/** One pass over some areas for tree blocks. It goes a window at a time, so that it can be paused. */
export class Scan {
  readonly total: number;
  private readonly recogniser: Recogniser;
  private readonly firstCopy = Buffer.allocUnsafeSlow(WINDOW);
  private readonly otherCopy = Buffer.allocUnsafeSlow(WINDOW);
  private readonly straddler = Buffer.allocUnsafeSlow(MAX_BLOCK_SIZE);

  constructor(
    private readonly areas: readonly Area[],
    formats: readonly BlockFormat[],
    readonly state: ScanState = freshState(),
  ) {
    this.total = areas.reduce((sum, area) => sum + lengthOf(area), 0);
    this.recogniser = new Recogniser(formats);
  }

  /** Goes on from where the state has got to, and yields after each window. */
  *windows(task?: Task): Generator<void> {
    const { state } = this;
    let before = 0;
    for (const area of this.areas) {
      const length = lengthOf(area);
      while (state.position < before + length) {
        const offset = area.start + state.position - before;
        const step = this.step(area, offset, area.start + length);
        state.position += step;
        task?.advance(step);
        yield;
      }
      before += length;
    }
  }

  /** Deals with a hole or a window, and gives its length. */
  private step(area: Area, offset: number, end: number): number {
    const data = Math.min(roundDown(area.skipHole?.(offset) ?? offset, MIN_BLOCK_SIZE), end);
    if (data > offset) return data - offset;
    const length = Math.min(WINDOW, end - offset);
    const first = this.firstCopy.subarray(0, length);
    for (const [copy, read] of area.readers.entries()) {
      const window = copy === 0 ? first : this.otherCopy.subarray(0, length);
      readAroundErrors(read, window, offset);
      if (copy === 0 || !sameBytes(window, first)) this.search(area, read, window, offset);
    }
    return length;
  }

  private search(area: Area, read: Reader, window: Uint8Array, offset: number): void {
    const { recogniser } = this;
    const view = viewOf(window);
    for (let at = 0; at < window.length; at += MIN_BLOCK_SIZE) {
      if (!mayBeHeader(view, at)) continue;
      if (area.isLogical && blockHeader.bytenr.get(view, at) !== offset + at) continue;
      let bytes = window.subarray(at);
      let format = recogniser.formatOf(bytes);
      if (!format && bytes.length < MAX_BLOCK_SIZE) {
        bytes = this.straddler;
        readAroundErrors(read, bytes, offset + at);
        format = recogniser.formatOf(bytes);
      }
      if (!format) continue;
      const block = new TreeBlock(bytes.subarray(0, format.nodeSize));
      if (!area.isLogical && !isWellFormed(block)) continue;
      this.state.index.add(recogniser.recordOf(block, format, area.device, offset + at));
      at += format.nodeSize - MIN_BLOCK_SIZE;
    }
  }
}

function lengthOf({ start, end }: Area): number {
  return Math.max(roundDown(end - start, MIN_BLOCK_SIZE), 0);
}

/** A bad sector costs only itself, and reads as zeros. */
export function readAroundErrors(read: Reader, target: Uint8Array, offset: number): void {
  if (!read(target, offset)) return;
  if (target.length <= MIN_BLOCK_SIZE) {
    target.fill(0);
    return;
  }
  const piece = Math.max(roundDown(target.length / RETRY_SPLIT, MIN_BLOCK_SIZE), MIN_BLOCK_SIZE);
  for (let at = 0; at < target.length; at += piece) {
    readAroundErrors(read, target.subarray(at, at + piece), offset + at);
  }
}
