/** What was found and what it should be, field by field, so that a flipped bit shows. */
import { formatUuid, sameBytes, viewOf } from "../../base/bytes.ts";
import type { FieldMismatch } from "../../checker/problem-kind.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { chunkItem, chunkItemSize, chunkStripe, devItem } from "../../ondisk/device-items.ts";
import { compareKeys, KeyType, type Key } from "../../ondisk/key.ts";
import type { Layout } from "../../ondisk/layout.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import { isOneBitApart } from "./bits.ts";

const KEY_PARTS = ["objectid", "type", "offset"] as const;

export function areOneBitApart(a: Key, b: Key): boolean {
  const [part, ...others] = partsThatDiffer(a, b);
  return part !== undefined && others.length === 0 && isOneBitApart(a[part], b[part]);
}

/** Names just the part that differs if there is only one. */
export function keyMismatch(found: Key, expected: Key): FieldMismatch {
  const [part, ...others] = partsThatDiffer(found, expected);
  return part && others.length === 0
    ? { field: `the key's ${part}`, found: found[part], expected: expected[part] }
    : { field: "the key", found: formatKey(found), expected: formatKey(expected) };
}

function partsThatDiffer(a: Key, b: Key): (keyof Key)[] {
  return KEY_PARTS.filter((part) => a[part] !== b[part]);
}

/** For two chunk items of one size, or two device items. */
export function itemMismatches(found: Item, right: Item): FieldMismatch[] {
  const isSameKey = compareKeys(found.key, right.key) === 0;
  const mismatches = isSameKey ? [] : [keyMismatch(found.key, right.key)];
  if (sameBytes(found.data, right.data)) return mismatches;
  const compare = (owner: string, { fields }: Layout, at: number): void => {
    for (const [name, field] of fields) {
      const [was, is] = [found, right].map(({ data }) => {
        const value = field.read(viewOf(data), at) as number | bigint | Uint8Array;
        return value instanceof Uint8Array ? formatUuid(value) : value;
      });
      const words = name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
      if (was !== is) mismatches.push({ field: `${owner}'s ${words}`, found: was!, expected: is! });
    }
  };
  if (right.key.type === KeyType.DEV_ITEM) {
    compare("the device", devItem, 0);
  } else {
    compare("the chunk", chunkItem, 0);
    for (let index = 0; chunkItemSize(index) < right.data.length; index++) {
      compare(`stripe ${index}`, chunkStripe, chunkItemSize(index));
    }
  }
  return mismatches;
}
