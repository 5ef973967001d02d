/**
 * Compares the quota tree's items with each other, and its numbers with what is really used.
 * Needs: the damage in each tree. Leaves: findings only.
 */
import type { Task } from "../base/task.ts";
import type { Report } from "../checker/catalogue.ts";
import { keysOf, KeyType, TreeId } from "../ondisk/key.ts";
import { qgroupInfo, qgroupStatus, QgroupStatusFlag } from "../ondisk/root-items.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { formatQgroupId } from "../print-tree/key-text.ts";
import { ABSENT, lookUp, readRange } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import type { Audit } from "./audit.ts";
import { placeOf } from "./item-place.ts";
import { measureQuotas, QUOTA_STATUS_KEY } from "./quota-usage.ts";

const FIELDS = ["referenced", "exclusive"] as const;

type Numbers = Record<(typeof FIELDS)[number], bigint>;

interface Comparison {
  readonly id: bigint;
  readonly item: ItemView;
  readonly recorded: Numbers;
  readonly counted: Numbers;
}

export async function checkQuotas(audit: Audit, skipsUsage = false): Promise<void> {
  const { volume, findings, task } = audit;
  const items = volume.root(TreeId.QUOTA) && audit.itemsOf(TreeId.QUOTA, "quotas");
  if (!items) return;
  const report = audit.reportAbout(TreeId.QUOTA);
  checkItemsAgree(items, report);

  const place = { tree: TreeId.QUOTA };
  if (!items.some((item) => item.type === KeyType.QGROUP_STATUS)) {
    return report("quota-item-missing", { item: "the status item" }, place);
  }
  if (!quotasAreCurrent(volume)) return report("quota-rescan-due", undefined, place);
  // Usage is counted by the pointers, so any that is lost or wrong makes the count meaningless.
  if (skipsUsage || (audit.loss ?? audit.wrongPointer)) {
    return void findings.unchecked.add("quota numbers");
  }

  for (const { id, item, recorded, counted } of await compareQuotas(volume, task)) {
    const field = FIELDS.find((each) => recorded[each] !== counted[each]);
    if (!field) continue;
    const facts = {
      group: formatQgroupId(id),
      field,
      found: recorded[field],
      expected: counted[field],
    };
    report("quota-usage", facts, placeOf(item));
  }
}

/** False while a rescan is running or due. */
export function quotasAreCurrent(volume: Volume): boolean {
  const tree = volume.tree(TreeId.QUOTA);
  const status = tree ? lookUp(tree, QUOTA_STATUS_KEY) : ABSENT;
  const stale = QgroupStatusFlag.SCANNING | QgroupStatusFlag.INCONSISTENT;
  return (
    status.state === "found" &&
    (qgroupStatus.flags.low(status.value.view, status.value.at) & stale) === 0
  );
}

export async function compareQuotas(volume: Volume, task: Task): Promise<Comparison[]> {
  const tree = volume.tree(TreeId.QUOTA);
  if (!tree) return [];
  const usage = await measureQuotas(volume, task);
  return readRange(tree, keysOf(0, KeyType.QGROUP_INFO)).readable.map((item) => {
    const id = item.key().offset;
    const { referenced = 0, exclusive = 0 } = usage.get(id) ?? {};
    const counted = { referenced: BigInt(referenced), exclusive: BigInt(exclusive) };
    return { id, item, recorded: qgroupInfo.read(item.view, item.at), counted };
  });
}

/** A limit or a relation names groups that exist, and a relation is recorded from both ends. */
function checkItemsAgree(items: readonly ItemView[], report: Report): void {
  const keysOfType = (type: number): ItemView[] => items.filter((item) => item.type === type);
  const groups = new Set(keysOfType(KeyType.QGROUP_INFO).map((item) => item.key().offset));
  const relations = keysOfType(KeyType.QGROUP_RELATION);
  const related = new Set(relations.map((item) => `${item.key().objectid} ${item.key().offset}`));
  for (const item of [...keysOfType(KeyType.QGROUP_LIMIT), ...relations]) {
    const { objectid, type, offset } = item.key();
    const group = formatQgroupId(offset);
    if (!groups.has(offset)) {
      groups.add(offset);
      report("quota-item-missing", { item: `the info item of group ${group}` }, placeOf(item));
    } else if (type === KeyType.QGROUP_RELATION && !related.has(`${offset} ${objectid}`)) {
      const missing = `the relation from ${group} to ${formatQgroupId(objectid)}`;
      report("quota-item-missing", { item: missing }, placeOf(item));
    }
  }
}
