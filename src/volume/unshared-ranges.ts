/** Where two versions of a tree can differ, found without reading the subtrees that they share. */
import { compareKeys, keyAfter, type KeyRange } from "../ondisk/key.ts";
import { MAX_LEVELS } from "../ondisk/tree-block.ts";
import { childPointer, rangeOf, type BlockPointer } from "./block-pointer.ts";
import type { BlockStore } from "./block-store.ts";

export interface TreeVersion {
  readonly blocks: BlockStore;
  readonly rootPointer: BlockPointer;
}

/** In order, and apart from each other. A node in doubt counts as unshared, with all below it. */
export function unsharedRanges(a: TreeVersion, b: TreeVersion): KeyRange[] {
  const ranges: KeyRange[] = [];
  let [left, right] = [[a.rootPointer], [b.rootPointer]];
  const descend = (
    { blocks }: TreeVersion,
    pointers: BlockPointer[],
    level: number,
  ): BlockPointer[] =>
    pointers.flatMap((pointer) => {
      if (pointer.level < level) return [pointer];
      const read = level > 0 ? blocks.read(pointer) : undefined;
      const node = read?.ok && !read.block.doubt ? read.block : undefined;
      if (node?.level !== level || node.gaps.length > 0) {
        ranges.push(rangeOf(pointer));
        return [];
      }
      return Array.from({ length: node.count }, (_, slot) => childPointer(pointer, node, slot));
    });

  for (
    let level = Math.min(Math.max(left[0]!.level, right[0]!.level), MAX_LEVELS);
    level >= 0;
    level--
  ) {
    [left, right] = [without(left, right), without(right, left)];
    [left, right] = [descend(a, left, level), descend(b, right, level)];
  }
  return joined(ranges);
}

function without(
  pointers: readonly BlockPointer[],
  others: readonly BlockPointer[],
): BlockPointer[] {
  const generations = new Map(others.map(({ address, generation }) => [address, generation]));
  return pointers.filter(({ address, generation }) => generations.get(address) !== generation);
}

function joined(ranges: KeyRange[]): KeyRange[] {
  const apart: KeyRange[] = [];
  for (const range of ranges.sort((a, b) => compareKeys(a.first, b.first))) {
    const last = apart.at(-1);
    if (!last || compareKeys(keyAfter(last.last), range.first) < 0) apart.push(range);
    else if (compareKeys(last.last, range.last) < 0) {
      apart[apart.length - 1] = { ...last, last: range.last };
    }
  }
  return apart;
}
