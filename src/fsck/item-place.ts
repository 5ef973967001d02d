import type { Place } from "../checker/catalogue.ts";
import type { TransientItem } from "../ondisk/tree-block.ts";
import { isVirtualAddress } from "../volume/block-store.ts";

export function placeOf(item: TransientItem): Place {
  const { leaf, slot } = item;
  const onDisk = isVirtualAddress(leaf.address) ? {} : { block: leaf.address, level: 0, slot };
  return { tree: leaf.owner, key: item.key(), ...onDisk };
}
