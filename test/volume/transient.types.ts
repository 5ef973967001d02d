/** What the compiler must reject. `npm run typecheck` fails if it accepts one of these lines. */
import { ItemView, type Transient, type TreeBlock } from "../../src/ondisk/tree-block.ts";
import type { BlockPointer } from "../../src/volume/block-pointer.ts";
import type { BlockStore } from "../../src/volume/block-store.ts";

export function keepWhatIsTransient(store: BlockStore, pointer: BlockPointer): void {
  const kept = { bytes: [] as Uint8Array[], blocks: [] as TreeBlock[], items: [] as ItemView[] };
  const read = store.readTransient(pointer);
  if (!read.ok) return;
  const item = new ItemView<Transient>().moveTo(read.block, 0);

  // @ts-expect-error The bytes are no Uint8Array.
  kept.bytes.push(read.block.bytes);
  // @ts-expect-error They give no window on their memory.
  kept.bytes.push(read.block.bytes.subarray(0));
  // @ts-expect-error Nor does an item.
  kept.bytes.push(item.data());
  // @ts-expect-error The block is no TreeBlock.
  kept.blocks.push(read.block);
  // @ts-expect-error Its items are no ordinary ones.
  kept.items.push(item);

  kept.bytes.push(new Uint8Array(read.block.bytes));
  kept.items.push(item.lastingCopy());
}
