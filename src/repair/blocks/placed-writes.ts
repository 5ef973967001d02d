/** Lays new blocks on the devices, with their mirrors or their parity. */
import { roundDown } from "../../base/numbers.ts";
import { PackedBytes } from "../../base/packed-bytes.ts";
import type { Physical } from "../../ondisk/addresses.ts";
import { STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { parityOf } from "../../ondisk/parity.ts";
import type { DeviceAddress } from "../../volume/chunk.ts";
import type { Write } from "../commit/changes.ts";
import type { DeviceLayout } from "../device-layout.ts";
import type { Block } from "./block.ts";

class PackedWrite implements Write {
  readonly devid: number;
  readonly offset: Physical;
  readonly length: number;

  constructor(
    { devid, offset }: DeviceAddress,
    private readonly packed: PackedBytes,
  ) {
    this.devid = devid;
    this.offset = offset;
    this.length = packed.length;
  }

  get bytes(): Uint8Array {
    return this.packed.unpack();
  }
}

/** `blocks` are sealed, and sorted by address. A row of stripes with any of them holds no other. */
export function* placedWrites(blocks: readonly Block[], layout: DeviceLayout): Generator<Write> {
  for (let next = 0; next < blocks.length;) {
    const { address } = blocks[next]!;
    const chunk = layout.chunkAt(address)!;
    if (chunk.profile.parity === 0) {
      const { sealed } = blocks[next++]!;
      for (let copy = 0; copy < chunk.profile.copies; copy++) {
        yield new PackedWrite(chunk.locate(address, copy), sealed!);
      }
      continue;
    }
    const start = chunk.start + roundDown(address - chunk.start, chunk.rowSize);
    const row = new Uint8Array(chunk.rowSize);
    for (let block; (block = blocks[next]) && block.address < start + row.length; next++) {
      row.set(block.sealed!.unpack(), block.address - start);
    }
    const data = Array.from({ length: chunk.dataStripes }, (_, column) =>
      row.subarray(column * STRIPE_LENGTH, (column + 1) * STRIPE_LENGTH),
    );
    for (const [column, bytes] of [...data, ...parityOf(data, chunk.profile.parity)].entries()) {
      yield new PackedWrite(chunk.locateColumn(start, column), new PackedBytes(bytes));
    }
  }
}
