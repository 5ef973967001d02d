/** The items of the quota tree. Limits and relations are kept, and usage is counted anew. */
import { viewOf } from "../../base/bytes.ts";
import { QUOTA_STATUS_KEY, type Usage } from "../../fsck/quota-usage.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import {
  compareKeys,
  isSubvolumeId,
  key,
  KeyType,
  TreeId,
  type KeyRange,
} from "../../ondisk/key.ts";
import {
  qgroupInfo,
  qgroupLimit,
  qgroupStatus,
  QgroupStatusFlag,
} from "../../ondisk/root-items.ts";
import { Incompat } from "../../ondisk/superblock.ts";
import type { Root } from "../../volume/root.ts";
import type { DataExtents } from "../data/data-extents.ts";
import type { Plan } from "../plan.ts";

const STATUS_VERSION = 1;
const LEVEL_SHIFT = 48n;

export class QuotaTree {
  private readonly limits = new Map<bigint, Uint8Array>();
  /** Every group, with the groups that it is a member of. */
  private readonly groups = new Map<bigint, Set<bigint>>();
  /** Set for simple quotas, which charge an extent to its first owner from this generation on. */
  private readonly enabledAt: number | undefined;

  constructor(
    private readonly plan: Plan,
    roots: readonly Root[],
    private readonly data: DataExtents,
    private readonly generation: number,
  ) {
    for (const root of roots) {
      if (isSubvolumeId(root.id) && !root.isDead) this.addGroup(BigInt(root.id));
    }
    const status = this.readOldTree();
    const isSimple =
      plan.volume.superblock.hasIncompat(Incompat.SIMPLE_QUOTA) &&
      (!status || (status.flags & BigInt(QgroupStatusFlag.SIMPLE_MODE)) !== 0n);
    if (isSimple) this.enabledAt = Number(status?.enableGeneration ?? this.firstOwnedGeneration());
  }

  /** The subvolume that simple quotas charge for a data extent, or 0. */
  ownerOf(extent: number): number {
    const { data, enabledAt } = this;
    const recorded = data.recordedOwner(extent);
    if (recorded || enabledAt === undefined || data.generation(extent) < enabledAt) return recorded;
    const { owner } = data.leafOf(data.firstUse(extent));
    return isSubvolumeId(owner) ? owner : 0;
  }

  /** They take the same room whatever the numbers are. */
  items(usage: ReadonlyMap<bigint, Usage> = new Map()): Item[] {
    const { groups, generation } = this;
    const items = [{ key: QUOTA_STATUS_KEY, data: this.status() }];
    for (const [id, parents] of groups) {
      const { referenced, exclusive } = usage.get(id) ?? { referenced: 0, exclusive: 0 };
      const info = qgroupInfo.encode({
        generation,
        referenced,
        referencedCompressed: referenced,
        exclusive,
        exclusiveCompressed: exclusive,
      });
      const limit = this.limits.get(id) ?? qgroupLimit.encode({});
      items.push({ key: key(0, KeyType.QGROUP_INFO, id), data: info });
      items.push({ key: key(0, KeyType.QGROUP_LIMIT, id), data: limit });
      for (const parent of parents) {
        items.push({ key: key(id, KeyType.QGROUP_RELATION, parent), data: new Uint8Array() });
        items.push({ key: key(parent, KeyType.QGROUP_RELATION, id), data: new Uint8Array() });
      }
    }
    return items.sort((a, b) => compareKeys(a.key, b.key));
  }

  /** The kernel distrusts the numbers unless the status is of the superblock's generation. */
  private status(): Uint8Array {
    const { generation, enabledAt } = this;
    const isSimple = enabledAt !== undefined;
    const status = qgroupStatus.encode({
      version: STATUS_VERSION,
      generation,
      flags: QgroupStatusFlag.ON | (isSimple ? QgroupStatusFlag.SIMPLE_MODE : 0),
      enableGeneration: enabledAt,
    });
    return isSimple ? status : status.subarray(0, qgroupStatus.enableGeneration.start);
  }

  private readOldTree(): ReturnType<typeof qgroupStatus.read> | undefined {
    const cursor = this.plan.volume.tree(TreeId.QUOTA)?.items();
    const relations = [];
    let status;
    while (cursor?.next()) {
      const { item } = cursor;
      const { objectid, type, offset } = item.key();
      if (type === KeyType.QGROUP_RELATION) relations.push([objectid, offset] as const);
      if (objectid !== 0n) continue;
      if (type === KeyType.QGROUP_INFO || type === KeyType.QGROUP_LIMIT) this.addGroup(offset);
      if (type === KeyType.QGROUP_LIMIT) this.limits.set(offset, item.data());
      if (type === KeyType.QGROUP_STATUS) {
        const whole = new Uint8Array(qgroupStatus.byteLength);
        whole.set(item.data());
        status = qgroupStatus.read(viewOf(whole), 0);
      }
    }
    // Each relation is stated from both ends, and one is enough.
    for (const [a, b] of relations) {
      const [member, parent] = a < b ? [a, b] : [b, a];
      const rises = member >> LEVEL_SHIFT < parent >> LEVEL_SHIFT;
      if (rises && this.groups.has(parent)) this.groups.get(member)?.add(parent);
    }
    const mayHaveLost = (range: KeyRange): boolean =>
      compareKeys(range.last, key(0, KeyType.QGROUP_LIMIT, 0)) >= 0;
    if (!cursor || cursor.gaps.some(mayHaveLost)) {
      this.plan.lose("the quota limits and group memberships that cannot be read");
    }
    return status;
  }

  private addGroup(id: bigint): void {
    if (!this.groups.has(id)) this.groups.set(id, new Set());
  }

  private firstOwnedGeneration(): number {
    const { data } = this;
    let first = this.generation;
    for (let extent = 0; extent < data.count; extent++) {
      if (data.recordedOwner(extent)) first = Math.min(first, data.generation(extent));
    }
    return first;
  }
}
