import { NumberMap } from "../base/number-map.ts";
import { remembered } from "../base/once.ts";
import type { Task } from "../base/task.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { pointsAtDisk } from "../ondisk/file-extents.ts";
import { fileExtent } from "../ondisk/file-items.ts";
import { isSubvolumeId } from "../ondisk/key.ts";
import {
  ItemView,
  MAX_LEVELS,
  type Transient,
  type TransientItem,
  type TreeBlock,
} from "../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "../volume/block-pointer.ts";
import { isNode } from "../volume/block-store.ts";
import { inWalkOrder } from "../volume/forest-walk.ts";
import type { Root } from "../volume/root.ts";
import type { Tree } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";

/** So many bytes are reached by exactly these subvolumes. */
export interface Share {
  readonly subvolumes: readonly number[];
  bytes: number;
}

/** A block on the way down, with a bit set for each subvolume that reaches it. */
interface Reach {
  readonly pointer: BlockPointer;
  readonly root: Root;
  holders: bigint;
}

/**
 * Which subvolumes reach each extent. Trees are read level by level, so a block's set of holders is
 * complete before it is passed down, and each block is read once, in disk order.
 */
export class Holders {
  readonly shares: Share[] = [];
  private readonly sets: bigint[] = [];
  private readonly shareBySet = new Map<string, number>();
  private readonly shareByExtent = new NumberMap();
  private readonly item = new ItemView<Transient>();

  private constructor(private readonly roots: readonly Root[]) {}

  static async trace(volume: Volume, task: Task): Promise<Holders> {
    const roots = inWalkOrder(volume.roots()).filter((root) => isSubvolumeId(root.id));
    const holders = new Holders(roots);
    const levels = Array.from({ length: MAX_LEVELS }, () => new Map<Logical, Reach>());
    roots.forEach((root, index) => {
      const { pointer } = root;
      const level = levels[pointer.level];
      const first = (): Reach => ({ pointer, root, holders: 0n });
      if (level) remembered(level, pointer.address, first).holders |= 1n << BigInt(index);
    });

    for (const level of levels.toReversed()) {
      const addresses = Float64Array.from(level.keys()).sort();
      const areLeaves = level === levels[0];
      for (const address of areLeaves ? volume.blocks.readingAhead(addresses) : addresses) {
        const reach = level.get(address)!;
        const read = volume.blocks.readTransient(reach.pointer);
        if (!read.ok) continue;
        const { block } = read;
        const share = holders.shareOf(reach.holders);
        holders.shares[share]!.bytes += block.bytes.length;
        if (isNode(block)) passDown(reach, block, levels[block.level - 1]!);
        else {
          for (let slot = 0; slot < block.count; slot++) {
            holders.addExtent(holders.item.moveTo(block, slot), share);
          }
        }
        task.advance(block.bytes.length);
        if (task.due) await task.pause();
      }
    }
    return holders;
  }

  /** The subvolumes that reach a data extent. */
  of(extent: Logical): readonly number[] {
    return this.shares[this.shareByExtent.get(extent) ?? -1]?.subvolumes ?? [];
  }

  private addExtent(item: TransientItem, share: number): void {
    if (!pointsAtDisk(item)) return;
    const address = fileExtent.diskBytenr.get(item.view, item.at);
    const length = fileExtent.diskNumBytes.get(item.view, item.at);
    const before = this.shareByExtent.get(address);
    if (before === share) return;
    const after =
      before === undefined ? share : this.shareOf(this.sets[before]! | this.sets[share]!);
    if (before !== undefined) this.shares[before]!.bytes -= length;
    this.shares[after]!.bytes += length;
    this.shareByExtent.set(address, after);
  }

  /** Interns a set. The key is text, because a Map hashes a BigInt by its lowest word alone. */
  private shareOf(set: bigint): number {
    const name = set.toString(32);
    let share = this.shareBySet.get(name);
    if (share === undefined) {
      const bits = set.toString(2);
      const subvolumes = [];
      for (let index = 0; index < bits.length; index++) {
        if (bits[bits.length - 1 - index] === "1") subvolumes.push(this.roots[index]!.id);
      }
      share = this.shares.push({ subvolumes, bytes: 0 }) - 1;
      this.sets.push(set);
      this.shareBySet.set(name, share);
    }
    return share;
  }
}

function passDown(
  { pointer, root, holders }: Reach,
  node: TreeBlock,
  below: Map<Logical, Reach>,
): void {
  for (let slot = 0; slot < node.count; slot++) {
    if (root.hasDropped(node, slot)) continue;
    const known = below.get(node.child(slot));
    if (known) known.holders |= holders;
    else below.set(node.child(slot), { pointer: childPointer(pointer, node, slot), root, holders });
  }
}

/** The data extents that a subvolume uses, by address, each with all the subvolumes that do. */
export async function subvolumeExtents(
  volume: Volume,
  tree: Tree,
  task: Task,
): Promise<{ address: Logical; length: number; holders: readonly number[] }[]> {
  task.begin("Tracing extents");
  const holders = await Holders.trace(volume, task);
  const lengths = new Map<Logical, number>();
  for (const cursor = tree.items(); cursor.next();) {
    const { view, at } = cursor.item;
    if (!pointsAtDisk(cursor.item)) continue;
    lengths.set(fileExtent.diskBytenr.get(view, at), fileExtent.diskNumBytes.get(view, at));
  }
  const extents = Array.from(lengths, ([address, length]) => ({
    address,
    length,
    holders: holders.of(address),
  }));
  return extents.sort((a, b) => a.address - b.address);
}
