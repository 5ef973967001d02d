import { devReplace, REPLACEMENT_DEVID } from "../ondisk/device-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import { ABSENT, lookUp } from "./tree.ts";
import type { Volume } from "./volume.ts";

const STARTED = 1;
const SUSPENDED = 4;

/** Whether a `btrfs replace` has begun, and was neither finished nor cancelled. */
export function isReplacingDevice(volume: Volume): boolean {
  const tree = volume.tree(TreeId.DEV);
  const item = tree ? lookUp(tree, key(ObjectId.DEV_STATS, KeyType.DEV_REPLACE, 0)) : ABSENT;
  const state = item.state === "found" && devReplace.state.get(item.value.view, item.value.at);
  return volume.members.has(REPLACEMENT_DEVID) || state === STARTED || state === SUSPENDED;
}
