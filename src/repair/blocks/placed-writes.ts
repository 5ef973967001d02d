/** Lays new blocks on the devices, with their mirrors or their parity. */
import { roundDown } from "../../base/numbers.ts";
import { STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { parityOf } from "../../ondisk/parity.ts";
import type { Write } from "../commit/changes.ts";
import type { DeviceLayout } from "../device-layout.ts";
import type { Block } from "./block.ts";

/** `blocks` are sealed, and sorted by address. A row of stripes with any of them holds no other. */
export function* placedWrites(blocks: readonly Block[], layout: DeviceLayout): Generator<Write> {
  for (let next = 0; next < blocks.length;) {
    const { address } = blocks[next]!;
    const chunk = layout.chunkAt(address)!;
    if (chunk.profile.parity === 0) {
      const bytes = blocks[next++]!.sealed!;
      for (let copy = 0; copy < chunk.profile.copies; copy++) {
        yield { ...chunk.locate(address, copy), bytes };
      }
      continue;
    }
    const start = chunk.start + roundDown(address - chunk.start, chunk.rowSize);
    const row = new Uint8Array(chunk.rowSize);
    for (let block; (block = blocks[next]) && block.address < start + row.length; next++) {
      row.set(block.sealed!, block.address - start);
    }
    const data = Array.from({ length: chunk.dataStripes }, (_, column) =>
      row.subarray(column * STRIPE_LENGTH, (column + 1) * STRIPE_LENGTH),
    );
    for (const [column, bytes] of [...data, ...parityOf(data, chunk.profile.parity)].entries()) {
      yield { ...chunk.locateColumn(start, column), bytes };
    }
  }
}
