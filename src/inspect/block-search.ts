/** Finds the pointer to a block by going down from the root blocks of the trees. No leaf is read. */
import { bisect } from "../base/numbers.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { ALL_KEYS, compareKeys, type Key } from "../ondisk/key.ts";
import { childPointer, type BlockPointer } from "../volume/block-pointer.ts";
import { CheckedBlock } from "../volume/checked-block.ts";
import type { Volume } from "../volume/volume.ts";

/** Whatever block lies at an address, from the first copy that passes for one. */
export function blockAt({ space, blocks }: Volume, address: Logical): CheckedBlock | undefined {
  for (const route of space.routes(address)) {
    const copy = blocks.readUnreferenced(address, route);
    if (copy instanceof CheckedBlock) {
      return copy.unusable.size > 0 ? copy.trimmedTo(ALL_KEYS) : copy;
    }
  }
  return undefined;
}

/** The pointer of one tree to the block that covers `address`, if the tree has one. */
export function pointerIn(
  volume: Volume,
  rootBlock: BlockPointer,
  address: Logical,
): BlockPointer | undefined {
  // A block's first key leads straight to it. Without one, or with a wrong one, all nodes are read.
  const block = blockAt(volume, address);
  const direct = block?.count ? descend(volume, rootBlock, address, block.key(0)) : undefined;
  return direct ?? descend(volume, rootBlock, address, undefined);
}

/** The pointers of all trees to the block that covers `address`. It needs no extent tree. */
export function pointersTo(volume: Volume, address: Logical): BlockPointer[] {
  const { root, chunk, log } = volume.rootPointers;
  const listed = [...volume.roots(), ...volume.logRoots()].map((each) => each.pointer);
  return [root, chunk, ...(log ? [log] : []), ...listed].flatMap(
    (rootBlock) => pointerIn(volume, rootBlock, address) ?? [],
  );
}

function descend(
  volume: Volume,
  pointer: BlockPointer,
  address: Logical,
  key: Key | undefined,
): BlockPointer | undefined {
  const distance = address - pointer.address;
  if (distance >= 0 && distance < volume.superblock.nodeSize) return pointer;
  const read = pointer.level > 0 ? volume.blocks.read(pointer) : undefined;
  if (!read?.ok || read.block.isLeaf) return undefined;
  const node = read.block;
  const end = key ? bisect(node.count, (slot) => compareKeys(node.key(slot), key) > 0) : node.count;
  for (let slot = key ? Math.max(end - 1, 0) : 0; slot < end; slot++) {
    const found = descend(volume, childPointer(pointer, node, slot), address, key);
    if (found) return found;
  }
  return undefined;
}
