import { devItem } from "../ondisk/device-items.ts";
import { key, KeyType, ObjectId } from "../ondisk/key.ts";
import type { ValueOf } from "../ondisk/layout.ts";
import { lookUp } from "./tree.ts";
import type { Volume } from "./volume.ts";

/** A device's item in the chunk tree. */
export function listedDevice(volume: Volume, devid: number): ValueOf<typeof devItem> | undefined {
  const item = lookUp(volume.chunkTree, key(ObjectId.DEV_ITEMS, KeyType.DEV_ITEM, devid));
  return item.state === "found" ? devItem.read(item.value.view, item.value.at) : undefined;
}
