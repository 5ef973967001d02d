import { isZeros, viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { compareKeys, isSubvolumeId, key, KeyType } from "../../ondisk/key.ts";
import { uuidEntry, uuidHalves } from "../../ondisk/root-items.ts";
import type { Root } from "../../volume/root.ts";

/** The index from a subvolume's UUID, and from the one that it was received as, to its id. */
export function uuidTreeItems(roots: readonly Root[]): Item[] {
  const entries = roots
    .filter((root) => isSubvolumeId(root.id) && !root.isDead)
    .flatMap(({ id, fields }) => [
      { id, type: KeyType.UUID_KEY_SUBVOL, uuid: fields.uuid },
      { id, type: KeyType.UUID_KEY_RECEIVED_SUBVOL, uuid: fields.receivedUuid },
    ])
    .filter(({ uuid }) => !isZeros(uuid))
    .map(({ id, type, uuid }) => {
      const { objectid, offset } = uuidHalves.read(viewOf(uuid), 0);
      return { key: key(objectid, type, offset), data: uuidEntry.encode({ subvolume: id }) };
    })
    .sort((a, b) => compareKeys(a.key, b.key));

  const items: Item[] = [];
  for (const entry of entries) {
    const isRepeat = items.length > 0 && compareKeys(items.at(-1)!.key, entry.key) === 0;
    const data = isRepeat ? Buffer.concat([items.pop()!.data, entry.data]) : entry.data;
    items.push({ key: entry.key, data });
  }
  return items;
}
