import { devReplace, REPLACEMENT_DEVID } from "../ondisk/device-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import { findItem } from "./tree.ts";
import type { Volume } from "./volume.ts";

const STARTED = 1;
const SUSPENDED = 4;

/** Whether a `btrfs replace` has begun, and was neither finished nor cancelled. */
export function isReplacingDevice(volume: Volume): boolean {
  const tree = volume.tree(TreeId.DEV);
  const item = tree && findItem(tree, key(ObjectId.DEV_STATS, KeyType.DEV_REPLACE, 0));
  const state = item && devReplace.state.get(item.view, item.at);
  return volume.members.has(REPLACEMENT_DEVID) || state === STARTED || state === SUSPENDED;
}
