/** What each quota group uses in the planned filesystem. */
import { isSubvolumeId } from "../../ondisk/key.ts";
import type { Block } from "../blocks/block.ts";
import type { Census } from "../census.ts";
import type { DataExtents } from "../data/data-extents.ts";

type Groups = ReadonlyMap<bigint, ReadonlySet<bigint>>;
type Usage = Map<bigint, { referenced: number; exclusive: number }>;

/** Some subvolumes, and the bytes that exactly they reach. */
interface Share {
  readonly subvolumes: readonly number[];
  readonly unions: Map<Share, Share>;
  bytes: number;
}

class Shares {
  private readonly byName = new Map<string, Share>();
  readonly none = this.of([]);

  of(subvolumes: readonly number[]): Share {
    const name = subvolumes.join();
    if (!this.byName.has(name)) this.byName.set(name, { subvolumes, unions: new Map(), bytes: 0 });
    return this.byName.get(name)!;
  }

  union(a: Share, b: Share): Share {
    if (a === b || a === this.none) return b;
    if (!a.unions.has(b)) {
      a.unions.set(b, this.of([...new Set([...a.subvolumes, ...b.subvolumes])].sort()));
    }
    return a.unions.get(b)!;
  }

  /** Bytes are a group's exclusive ones if every subvolume that reaches them is in the group. */
  usage(groups: Groups): Usage {
    const usage: Usage = new Map();
    for (const { subvolumes, bytes } of this.byName.values()) {
      const hits = new Map<bigint, number>();
      for (const subvolume of bytes > 0 ? subvolumes : []) {
        const holders = new Set([BigInt(subvolume)]);
        for (const id of holders) {
          hits.set(id, (hits.get(id) ?? 0) + 1);
          for (const parent of groups.get(id) ?? []) holders.add(parent);
        }
      }
      for (const [id, count] of hits) {
        const { referenced, exclusive } = usage.get(id) ?? { referenced: 0, exclusive: 0 };
        const own = count === subvolumes.length ? bytes : 0;
        usage.set(id, { referenced: referenced + bytes, exclusive: exclusive + own });
      }
    }
    return usage;
  }
}

export function countSharedSpace(
  census: Census,
  data: DataExtents,
  nodeSize: number,
  groups: Groups,
): Usage {
  const shares = new Shares();
  const reach = new Map<Block, Share>();
  for (const { id, top } of census.trees) reach.set(top, shares.of(isSubvolumeId(id) ? [id] : []));
  for (const block of census.blocks) {
    let share = reach.get(block) ?? shares.none;
    for (const parent of block.parents) share = shares.union(share, reach.get(parent)!);
    reach.set(block, share);
    share.bytes += nodeSize;
  }
  for (let extent = 0; extent < data.count; extent++) {
    let share = shares.none;
    for (let use = data.firstUse(extent); use < data.endUse(extent); use++) {
      share = shares.union(share, reach.get(data.leafOf(use))!);
    }
    share.bytes += data.length(extent);
  }
  return shares.usage(groups);
}

export function countOwnedSpace(
  census: Census,
  data: DataExtents,
  nodeSize: number,
  groups: Groups,
  enabledAt: number,
  ownerOf: (extent: number) => number,
): Usage {
  const shares = new Shares();
  const owned = new Map<number, number>();
  const charge = (owner: number, generation: number, bytes: number): void => {
    if (generation >= enabledAt) owned.set(owner, (owned.get(owner) ?? 0) + bytes);
  };
  for (const block of census.blocks) charge(block.owner, block.generation, nodeSize);
  for (let extent = 0; extent < data.count; extent++) {
    charge(ownerOf(extent), data.generation(extent), data.length(extent));
  }
  for (const [owner, bytes] of owned) if (isSubvolumeId(owner)) shares.of([owner]).bytes = bytes;
  return shares.usage(groups);
}
