/** Builds trees in memory, over items and over blocks that lie on disk. */
import { bisect } from "../../base/numbers.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import {
  buildLeaf,
  buildNode,
  leafSpace,
  type HeaderFields,
  type Item,
} from "../../ondisk/block-builder.ts";
import {
  ALL_KEYS,
  compareKeys,
  keyBefore,
  unsigned,
  type Key,
  type KeyRange,
} from "../../ondisk/key.ts";
import { HEADER_SIZE, nodeSlot, type ItemView } from "../../ondisk/tree-block.ts";
import { rootBlockPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import type { BlockNotes, CheckedBlock, Doubt } from "../../volume/checked-block.ts";
import type { Volume } from "../../volume/volume.ts";

type Notes = Pick<BlockNotes, "gaps" | "doubt">;

/** A block to hang into a virtual tree. Its notes go into the node that points at it. */
export interface Branch extends Notes {
  readonly firstKey: Key;
  readonly address: Logical;
  readonly generation: number;
  readonly level: number;
  /** Set if the block is virtual. */
  readonly virtual?: CheckedBlock;
}

export class VirtualTreeBuilder {
  private readonly header: HeaderFields;
  private readonly nodeSize: number;

  constructor(
    private readonly volume: Volume,
    private readonly tree: number,
    generation: number,
  ) {
    const { metadataUuid, nodeSize } = volume.superblock;
    this.header = { fsid: metadataUuid, owner: unsigned(tree), generation };
    this.nodeSize = nodeSize;
  }

  /** Leaves that hold the items, which must be in order. */
  leaves(items: Iterable<Item>, doubt?: Doubt): Branch[] {
    const leaves: Branch[] = [];
    let batch: Item[] = [];
    let used = HEADER_SIZE;
    for (const item of items) {
      if (used + leafSpace(item.data.length) > this.nodeSize) {
        leaves.push(this.leaf(batch, { doubt }));
        [batch, used] = [[], HEADER_SIZE];
      }
      batch.push(item);
      used += leafSpace(item.data.length);
    }
    return batch.length > 0 ? [...leaves, this.leaf(batch, { doubt })] : leaves;
  }

  /** A whole tree of items in any order, each key once. */
  treeOf(items: readonly Item[], notes: Notes = {}): CheckedBlock {
    const leaves = this.leaves(
      items.toSorted((a, b) => compareKeys(a.key, b.key)),
      notes.doubt,
    );
    return leaves.length > 0 ? this.join(leaves, notes.gaps) : this.leaf([], notes).virtual!;
  }

  /** The root block of a tree over branches of any levels, in order. There must be at least one. */
  join(branches: readonly Branch[], gaps: readonly KeyRange[] = []): CheckedBlock {
    let row = withGaps(branches, gaps);
    while (row.length > 1 || !row[0]!.virtual) {
      const lowest = row.reduce((least, { level }) => Math.min(least, level), Infinity);
      row = this.raise(row, lowest);
    }
    const { gaps: own, doubt } = row[0]!;
    const virtual = row[0]!.virtual!;
    if (!own && !doubt) return virtual;
    const notes = { gaps: [...virtual.gaps, ...(own ?? [])], doubt: doubt ?? virtual.doubt };
    return this.volume.blocks.addVirtual(new Uint8Array(virtual.bytes), notes);
  }

  pointerTo({ address, level, generation }: CheckedBlock): BlockPointer {
    return rootBlockPointer(this.tree, address, level, generation);
  }

  /** Puts each run of branches at one level, and of one doubt, under a node. */
  private raise(row: readonly Branch[], level: number): Branch[] {
    const capacity = Math.floor((this.nodeSize - HEADER_SIZE) / nodeSlot.byteLength);
    const raised: Branch[] = [];
    for (let at = 0; at < row.length;) {
      const run = [row[at++]!];
      const { doubt, level: own } = run[0]!;
      const joins = (next?: Branch): boolean => next?.level === level && next.doubt === doubt;
      while (own === level && run.length < capacity && joins(row[at])) run.push(row[at++]!);
      raised.push(own === level ? this.node(run) : run[0]!);
    }
    return raised;
  }

  private leaf(items: readonly Item[], notes: Notes): Branch {
    return this.add(buildLeaf(this.nodeSize, this.header, items), notes);
  }

  private node(children: readonly Branch[]): Branch {
    const { level, doubt } = children[0]!;
    const slots = children.map(({ firstKey: key, address: child, generation }) => ({
      key,
      child,
      generation,
    }));
    const bytes = buildNode(this.nodeSize, { ...this.header, level: level + 1 }, slots);
    return this.add(bytes, { doubt, gaps: children.flatMap(({ gaps }) => gaps ?? []) });
  }

  private add(bytes: Uint8Array, notes: Notes): Branch {
    const virtual = this.volume.blocks.addVirtual(bytes, notes);
    const { address, generation, level } = virtual;
    const firstKey = virtual.count > 0 ? virtual.key(0) : ALL_KEYS.first;
    return { firstKey, address, generation, level, virtual };
  }
}

/**
 * A cursor looks at all gaps of each block that it enters, so each gap goes as far down as it can:
 * to the branches that a search for its keys leads to.
 */
function withGaps(branches: readonly Branch[], gaps: readonly KeyRange[]): Branch[] {
  const own = branches.map((): KeyRange[] => []);
  const branchOf = (key: Key): number =>
    Math.max(bisect(branches.length, (at) => compareKeys(branches[at]!.firstKey, key) > 0) - 1, 0);
  for (const gap of gaps) {
    const [start, end] = [branchOf(gap.first), branchOf(gap.last)];
    for (let at = start; at <= end; at++) {
      own[at]!.push({
        first: at > start ? branches[at]!.firstKey : gap.first,
        last: at < end ? keyBefore(branches[at + 1]!.firstKey) : gap.last,
      });
    }
  }
  return branches.map((branch, at) =>
    own[at]!.length > 0 ? { ...branch, gaps: own[at] } : branch,
  );
}

export function copyOf(item: ItemView): Item {
  return { key: item.key(), data: item.data() };
}
