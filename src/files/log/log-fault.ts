import type { Logical } from "../../ondisk/addresses.ts";
import type { Key } from "../../ondisk/key.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { formatKey } from "../../print-tree/key-text.ts";

export type Stage = "read" | "inodes" | "entries" | "references" | "extents" | "checksums";

export interface LogFault {
  /**
   * "unreadable" and "invalid" would make a mount fail, and leave the subvolume's log unapplied, as
   * does "unsound-base": damage in what the log builds on. With "missing-checksum" it is applied.
   */
  readonly kind: "unreadable" | "invalid" | "unsound-base" | "missing-checksum";
  /** Undefined for the tree that lists the subvolumes' logs. */
  readonly subvolume: number | undefined;
  readonly stage: Stage;
  /** The log's leaf, or the block of it that cannot be read. */
  readonly leaf: Logical;
  readonly slot: number | undefined;
  readonly key: Key | undefined;
  /** A lower-case clause for the user. */
  readonly reason: string;
}

export function leavesLogOut({ kind }: LogFault): boolean {
  return kind !== "missing-checksum";
}

export function logPlaceOf(item: ItemView): Pick<LogFault, "leaf" | "slot" | "key"> {
  return { leaf: item.leaf.address, slot: item.slot, key: item.key() };
}

export function describeLogFault({ subvolume, stage, leaf, slot, key, reason }: LogFault): string {
  const place = [
    subvolume === undefined ? "log root tree" : `subvolume ${subvolume}`,
    `stage ${stage}`,
    `leaf ${leaf}`,
    ...(slot === undefined ? [] : [`slot ${slot}`]),
    ...(key ? [`key ${formatKey(key)}`] : []),
  ];
  return `${place.join(", ")}: ${reason}`;
}
