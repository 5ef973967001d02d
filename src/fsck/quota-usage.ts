/** What each quota group really uses, worked out from the trees that reach each extent. */
import type { Task } from "../base/task.ts";
import { chargedSubvolume } from "../ondisk/back-references.ts";
import { extentItem } from "../ondisk/extent-items.ts";
import { isFileTreeId, isSubvolumeId, key, KeyType, TreeId } from "../ondisk/key.ts";
import { qgroupStatus, QgroupStatusFlag } from "../ondisk/root-items.ts";
import { ForestWalk, inWalkOrder, type Visit } from "../volume/forest-walk.ts";
import { lookUp, readRange, type Tree } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import { Holders, type Share } from "./extent-holders.ts";

export const QUOTA_STATUS_KEY = key(0, KeyType.QGROUP_STATUS, 0);

export interface Usage {
  referenced: number;
  exclusive: number;
}

/** By quota group id. A group that uses nothing is left out. */
export async function measureQuotas(volume: Volume, task: Task): Promise<Map<bigint, Usage>> {
  const tree = volume.tree(TreeId.QUOTA);
  const since = tree && simpleQuotasSince(tree);
  task.begin("Counting quotas");
  const shares =
    since === undefined
      ? (await Holders.trace(volume, task)).shares
      : await sharesByOwner(volume, since, task);
  const groupsOf = groupFinder(tree);
  const usage = new Map<bigint, Usage>();
  for (const { subvolumes, bytes } of shares) {
    if (bytes === 0) continue;
    const members = new Map<bigint, number>();
    for (const group of subvolumes.flatMap(groupsOf)) {
      members.set(group, (members.get(group) ?? 0) + 1);
    }
    for (const [group, count] of members) {
      if (!usage.has(group)) usage.set(group, { referenced: 0, exclusive: 0 });
      usage.get(group)!.referenced += bytes;
      if (count === subvolumes.length) usage.get(group)!.exclusive += bytes;
    }
  }
  return usage;
}

/** The generation from which simple quotas count; undefined for full quotas. */
function simpleQuotasSince(tree: Tree): number | undefined {
  const status = lookUp(tree, QUOTA_STATUS_KEY);
  if (status.state !== "found" || status.value.size !== qgroupStatus.byteLength) return undefined;
  const { view, at } = status.value;
  const isSimple = qgroupStatus.flags.low(view, at) & QgroupStatusFlag.SIMPLE_MODE;
  return isSimple ? qgroupStatus.enableGeneration.get(view, at) : undefined;
}

/** Gives a subvolume's own group and all those above it. */
function groupFinder(tree: Tree | undefined): (subvolume: number) => bigint[] {
  const parents = new Map<bigint, bigint[]>();
  for (const item of tree ? readRange(tree).readable : []) {
    const { objectid, type, offset } = item.key();
    if (type !== KeyType.QGROUP_RELATION || objectid >= offset) continue;
    parents.set(objectid, [...(parents.get(objectid) ?? []), offset]);
  }
  const known = new Map<number, bigint[]>();
  return (subvolume) => {
    if (!known.has(subvolume)) {
      const groups = new Set([BigInt(subvolume)]);
      for (const group of groups) parents.get(group)?.forEach((parent) => groups.add(parent));
      known.set(subvolume, [...groups]);
    }
    return known.get(subvolume)!;
  };
}

/** Simple quotas charge each extent to the subvolume that made it, for as long as it exists. */
async function sharesByOwner(volume: Volume, since: number, task: Task): Promise<Share[]> {
  const shares = new Map<number, Share>();
  const charge = (owner: number, bytes: number): void => {
    if (!isSubvolumeId(owner)) return;
    if (!shares.has(owner)) shares.set(owner, { subvolumes: [owner], bytes: 0 });
    shares.get(owner)!.bytes += bytes;
  };
  const start = ({ read, isFirst }: Visit): void => {
    if (read.ok && isFirst && read.block.generation >= since) {
      charge(read.block.owner, read.block.bytes.length);
    }
  };
  const walk = new ForestWalk(volume.blocks, { start }, task);
  for (const root of inWalkOrder(volume.roots())) {
    if (isFileTreeId(root.id)) await walk.walk(root.pointer, root);
  }
  for (const cursor = volume.tree(TreeId.EXTENT)?.items(); cursor?.next();) {
    const { item } = cursor;
    if (
      item.type === KeyType.EXTENT_ITEM &&
      extentItem.generation.get(item.view, item.at) >= since
    ) {
      charge(chargedSubvolume(item), item.offset);
    }
    if (item.slot === 0 && task.due) await task.pause();
  }
  return [...shares.values()];
}
