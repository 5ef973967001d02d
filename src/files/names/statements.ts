/** The three records of a name, each with how it is known. */
import { key, KeyType, type Key } from "../../ondisk/key.ts";
import {
  entryKey,
  extrefKey,
  isSameName,
  linksIn,
  referenceKey,
  type Link,
} from "../../ondisk/links.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import { doubtOf, lookUp, type Tree, type Trust } from "../../volume/tree.ts";

/** One record of a name. */
export interface Statement extends Trust {
  readonly link: Link;
}

/** A DIR_ITEM, a DIR_INDEX, and the target's own reference, which for a subvolume the root tree has. */
export type Witness = "item" | "index" | "reference";

export function witnessOf({ link: { source } }: Statement): Witness {
  return source === KeyType.DIR_ITEM
    ? "item"
    : source === KeyType.DIR_INDEX
      ? "index"
      : "reference";
}

export function statementsIn(item: ItemView, { doubt, suspect }: Trust): Statement[] {
  return linksIn(item).map((link) => ({ link, doubt, suspect }));
}

export function isSubvolumeLink({ locationType }: Link): boolean {
  return locationType === KeyType.ROOT_ITEM;
}

/** Whether a doubt sets an item apart from the rest of its tree, which may then outvote it. */
export function standsApart(tree: Tree, doubt: Doubt | undefined): boolean {
  return doubt !== undefined && doubt !== tree.doubt;
}

/**
 * What one witness says of the name that `link` states: its record, "denied" if its place is known
 * to hold no such record, or undefined if it cannot be asked.
 */
export function ask(tree: Tree, witness: Witness, link: Link): Statement | "denied" | undefined {
  const keys = keysFor(witness, link);
  let isDenied = keys.length > 0;
  for (const at of keys) {
    const found = lookUp(tree, at);
    if (found.state === "found") {
      const statement = statementsIn(found.value, found.value).find(
        (each) => each.link.target === link.target && isSameName(each.link, link),
      );
      if (statement) return statement;
    }
    isDenied &&= found.state !== "lost" && !standsApart(tree, doubtOf(found));
  }
  return isDenied ? "denied" : undefined;
}

function keysFor(witness: Witness, link: Link): Key[] {
  const { directory, index } = link;
  if (!Number.isSafeInteger(directory)) return [];
  if (witness === "item") return [entryKey(link)];
  if (witness === "index") {
    return Number.isSafeInteger(index) ? [key(directory, KeyType.DIR_INDEX, index!)] : [];
  }
  return isSubvolumeLink(link) ? [] : [referenceKey(link), extrefKey(link)];
}
