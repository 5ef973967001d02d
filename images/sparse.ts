import { readSync } from "node:fs";
import { seekData, withFile } from "./system-calls.ts";

/** `bytes` is valid only during the call. */
export type BlockVisitor = (offset: number, bytes: Uint8Array) => void;

const BLOCK_SIZE = 4096;
const zeros = Buffer.alloc(BLOCK_SIZE);
const readBuffer = Buffer.alloc(64 * BLOCK_SIZE);

/** Visits each 4 KiB block of `bytes` that is not all zeros. The last one may be shorter. */
export function visitNonZeroBlocks(bytes: Uint8Array, visit: BlockVisitor): void {
  for (let offset = 0; offset < bytes.length; offset += BLOCK_SIZE) {
    const block = bytes.subarray(offset, offset + BLOCK_SIZE);
    if (zeros.compare(block, 0, block.length, 0, block.length) !== 0) visit(offset, block);
  }
}

/** The same for a file, without reading its holes. */
export function visitNonZeroFileBlocks(path: string | Buffer, visit: BlockVisitor): void {
  withFile(path, "r", (descriptor) => {
    let next = seekData(descriptor, 0);
    while (next !== Infinity) {
      const start = next - (next % BLOCK_SIZE);
      const length = readSync(descriptor, readBuffer, 0, readBuffer.length, start);
      visitNonZeroBlocks(readBuffer.subarray(0, length), (at, block) => visit(start + at, block));
      if (length < readBuffer.length) return;
      next = seekData(descriptor, start + length);
    }
  });
}
