/** What the trees that account for space say is in use, and how much of that a scan found. */
import { IntervalSet } from "../../base/interval-set.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { addBitmap } from "../../ondisk/free-space-bitmap.ts";
import { KeyType, onlyKey, TreeId, type KeyRange } from "../../ondisk/key.ts";
import { rootBlockPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { ExtentRecord, ExtentTree } from "../../volume/extent-tree.ts";
import { isProven, type Tree } from "../../volume/tree.ts";
import type { Evidence } from "./evidence.ts";

export type ListedBlock = ExtentRecord & { readonly level: number };

export interface UnfoundBlock extends ListedBlock {
  /** All of them if it can be corrected, and otherwise the first if any node, of any age, states it. */
  keys: KeyRange | undefined;
}

export interface Inventory {
  /** Whether all of the extent tree is proven. */
  readonly isWhole: boolean;
  /** The live blocks that the scan did not find. */
  readonly unfound: readonly UnfoundBlock[];
  /** By tree: of the blocks that refer to it, the one at the highest level. */
  readonly rootBlocks: ReadonlyMap<number, BlockPointer>;
}

/** The trees of which a block is the root block, or whose own nodes point at it. */
export function treesHolding({ references }: ExtentRecord): number[] {
  return references.filter(({ isByAddress }) => !isByAddress).map(({ holder }) => holder);
}

export function takeInventory(evidence: Evidence, extents: ExtentTree): Inventory {
  const { task, catalog } = evidence;
  const unfound = new Map<Logical, UnfoundBlock>();
  const rootBlocks = new Map<number, BlockPointer>();
  const scan = extents.between();
  let isAllProven = true;
  let bytesUsed = 0;
  for (const record of scan) {
    const { address, generation, level } = record;
    if (task.due) task.report();
    if (isProven(record)) bytesUsed += record.length;
    else isAllProven = false;
    if (level === undefined || !isProven(record)) continue;
    const trees = treesHolding(record);
    for (const tree of trees) {
      if (level <= (rootBlocks.get(tree)?.level ?? -1)) continue;
      rootBlocks.set(tree, rootBlockPointer(tree, address, level, generation));
    }
    if (catalog().has(address, generation)) continue;
    const block = evidence.read({ address, generation, level, owner: trees[0] ?? TreeId.FS });
    const keys = block?.count
      ? { first: block.key(0), last: block.key(block.count - 1) }
      : undefined;
    unfound.set(address, { ...record, level, keys });
  }
  if ([...unfound.values()].some(({ level, keys }) => level === 0 && !keys)) {
    findFirstKeys(evidence, unfound);
  }
  // Only the superblock's total shows that no leaf lay between two that were pieced together.
  const isWhole =
    (isAllProven && scan.gaps.length === 0 && !scan.rangeDoubt) ||
    (bytesUsed > 0 && bytesUsed === Number(evidence.plain.superblock.fields.bytesUsed));
  return { isWhole, unfound: [...unfound.values()], rootBlocks };
}

function findFirstKeys(evidence: Evidence, unfound: ReadonlyMap<Logical, UnfoundBlock>): void {
  const catalog = evidence.catalog();
  for (const found of catalog.owners.flatMap((owner) => catalog.ownedBy(owner, 1))) {
    const node = evidence.read(found);
    for (let slot = 0; node && slot < node.count; slot++) {
      const child = unfound.get(node.child(slot));
      if (child?.generation === node.childGeneration(slot)) child.keys ??= onlyKey(node.key(slot));
    }
  }
}

/** What trees of free space, or single leaves of them, say. Nothing is known beyond their last item. */
export class SpaceAccount {
  private readonly known = new IntervalSet();
  private readonly free = new IntervalSet();

  constructor(private readonly sectorSize: number) {}

  isUsed(address: Logical): boolean | undefined {
    if (!this.known.overlaps(address, address + 1)) return undefined;
    return !this.free.overlaps(address, address + 1);
  }

  add(tree: Tree): this {
    let last = { end: Infinity, groupEnd: 0, gaps: 0 };
    for (const cursor = tree.items(); cursor.next();) {
      const { objectid: start, offset: length, type } = cursor.item;
      if (!isProven(cursor)) break;
      const isGroup = type === KeyType.FREE_SPACE_INFO;
      const end = isGroup ? start : start + length;
      const gaps = cursor.gaps.length;
      if (gaps === last.gaps) this.known.add(last.end, isGroup ? last.groupEnd : start);
      this.known.add(start, end);
      last = { end, groupEnd: isGroup ? start + length : last.groupEnd, gaps };
      if (type === KeyType.FREE_SPACE_EXTENT) this.free.add(start, end);
      if (type === KeyType.FREE_SPACE_BITMAP) {
        addBitmap(this.free, cursor.item.data(), start, end, this.sectorSize);
      }
    }
    return this;
  }
}
