/** What the quota tree has recorded. `check --qgroup-report` is what counts anew. */
import { KeyType, TreeId } from "../ondisk/key.ts";
import { qgroupInfo, qgroupLimit, qgroupStatus, QgroupStatusFlag } from "../ondisk/root-items.ts";
import type { Inspection } from "./inspection.ts";

/** Which limits are in force. */
const LimitFlag = { REFERENCED: 1n << 0n, EXCLUSIVE: 1n << 1n } as const;

export interface Qgroup {
  readonly id: bigint;
  referenced: bigint;
  exclusive: bigint;
  maxReferenced: bigint | undefined;
  maxExclusive: bigint | undefined;
  readonly parents: bigint[];
  readonly children: bigint[];
}

export interface Quotas {
  readonly state: "consistent" | "inconsistent" | "rescanning";
  /** In the order of their ids. */
  readonly groups: ReadonlyMap<bigint, Qgroup>;
}

/** Undefined if quotas are off. */
export function quotasOf(inspection: Inspection): Quotas | undefined {
  const tree = inspection.volume.tree(TreeId.QUOTA);
  if (!tree) return undefined;
  let state: Quotas["state"] = "consistent";
  const groups = new Map<bigint, Qgroup>();
  // Status and usage sort first, then limits, then relations.
  for (const item of inspection.items(tree)) {
    const { view, at } = item;
    const { objectid, type, offset } = item.key();
    const group = groups.get(offset);
    if (type === KeyType.QGROUP_STATUS) {
      const flags = qgroupStatus.flags.low(view, at);
      if (flags & QgroupStatusFlag.INCONSISTENT) state = "inconsistent";
      if (flags & QgroupStatusFlag.SCANNING) state = "rescanning";
    } else if (type === KeyType.QGROUP_INFO) {
      const { referenced, exclusive } = qgroupInfo.read(view, at);
      const limits = { maxReferenced: undefined, maxExclusive: undefined };
      const relations = { parents: [], children: [] };
      groups.set(offset, { id: offset, referenced, exclusive, ...limits, ...relations });
    } else if (type === KeyType.QGROUP_LIMIT && group) {
      const { flags, maxReferenced, maxExclusive } = qgroupLimit.read(view, at);
      if (flags & LimitFlag.REFERENCED) group.maxReferenced = maxReferenced;
      if (flags & LimitFlag.EXCLUSIVE) group.maxExclusive = maxExclusive;
    } else if (type === KeyType.QGROUP_RELATION && objectid < offset) {
      groups.get(objectid)?.parents.push(offset);
      group?.children.push(objectid);
    }
  }
  return { state, groups };
}

/** A subvolume's own group and, on request, all those above it. */
export function groupsOver({ groups }: Quotas, subvolume: number, ancestors: boolean): Qgroup[] {
  const ids = new Set([BigInt(subvolume)]);
  for (const id of ancestors ? ids : []) groups.get(id)?.parents.forEach((each) => ids.add(each));
  return [...groups.values()].filter(({ id }) => ids.has(id));
}
