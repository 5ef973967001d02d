import type { Item } from "../../ondisk/block-builder.ts";
import { compareKeys, rangeHolds, type KeyRange } from "../../ondisk/key.ts";
import { rangeOf, type BlockPointer } from "../../volume/block-pointer.ts";
import type { CheckedBlock, Doubt } from "../../volume/checked-block.ts";
import type { Tree } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import type { BlockIdentity } from "./catalog.ts";
import { intersection, KeyClaims } from "./key-claims.ts";
import { VirtualTreeBuilder, type Branch } from "./virtual-tree.ts";

interface Tile {
  readonly keys: KeyRange;
  readonly branches: readonly Branch[];
}

/** The keys of a lost block, as they are covered piece by piece. Earlier pieces prevail. */
export class Mosaic {
  readonly range: KeyRange;
  private readonly tiles = new KeyClaims<Tile>();
  private readonly builder: VirtualTreeBuilder;

  constructor(
    private readonly volume: Volume,
    lost: BlockPointer,
  ) {
    this.range = rangeOf(lost);
    this.builder = new VirtualTreeBuilder(volume, lost.tree, lost.generation);
  }

  /** The ranges that no piece covers yet. */
  open(within = this.range): KeyRange[] {
    return this.tiles.openWithin(intersection(within, this.range));
  }

  startsRight(): boolean {
    const [first] = this.tiles.all;
    return first !== undefined && compareKeys(first.keys.first, this.range.first) === 0;
  }

  /** Lays a block as it is, unless its keys are taken or out of range. */
  placeBlock(block: Omit<BlockIdentity, "owner">, keys: KeyRange, doubt?: Doubt): void {
    if (!rangeHolds(this.range, keys.first) || !rangeHolds(this.range, keys.last)) return;
    const { address, generation, level } = block;
    this.tiles.add({
      keys,
      branches: [{ firstKey: keys.first, address, generation, level, doubt }],
    });
  }

  /** Covers an open range with items, or with the fact that it has none. */
  placeItems(keys: KeyRange, items: readonly Item[], doubt: Doubt | undefined): void {
    this.tiles.add({ keys, branches: this.builder.leaves(items, doubt) });
  }

  /** The root block of a tree of the pieces so far; undefined if there are none. */
  assemble(gaps: readonly KeyRange[] = []): CheckedBlock | undefined {
    const branches = this.tiles.all.flatMap((tile) => tile.branches);
    return branches.length > 0 ? this.builder.join(branches, gaps) : undefined;
  }

  asTree(): Tree | undefined {
    const rootBlock = this.assemble();
    return rootBlock && this.volume.treeAt(this.builder.pointerTo(rootBlock));
  }
}
