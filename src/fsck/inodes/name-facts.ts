/**
 * Each name is stated three times, and a file's type twice. These facts cancel when all agree:
 *
 *   DIR_ITEM against DIR_INDEX     directory, name, target, type
 *   DIR_INDEX against INODE_REF    directory, name, target, index
 *   DIR_INDEX against INODE_ITEM   target, type
 *
 * The subject of each is the target. None depends on the subvolume, so snapshots share the sums.
 */
import { dirEntries, dirEntry } from "../../ondisk/file-items.ts";
import { KeyType } from "../../ondisk/key.ts";
import type { NamedRecords } from "../../ondisk/named-records.ts";
import type { TransientItem } from "../../ondisk/tree-block.ts";
import { Fingerprint, type FactSink } from "../fingerprint.ts";

const Rule = { ENTRY: 1, SUBVOLUME_ENTRY: 2, INDEX: 3, TYPE: 4 } as const;

const name = new Fingerprint();
const fact = new Fingerprint();

/** For the record at `at` of a DIR_ITEM or a DIR_INDEX. */
export function stateEntry(item: TransientItem, at: number, sink: FactSink): void {
  const { view } = item;
  const target = dirEntry.location.objectid.signed(view, at);
  const isSubvolume = dirEntry.location.type.get(view, at) === KeyType.ROOT_ITEM;
  const isIndex = item.type === KeyType.DIR_INDEX;
  const type = dirEntry.type.get(view, at);
  startName(item.objectid, target, dirEntries, view, at);
  fact.resume(name).word(isSubvolume ? Rule.SUBVOLUME_ENTRY : Rule.ENTRY);
  sink.add(target, isIndex ? -1 : 1, fact.word(type).finish());
  if (!isIndex || isSubvolume) return;
  sink.add(target, 1, fact.resume(name).word(Rule.INDEX).number(item.offset).finish());
  stateType(target, type, 1, sink);
}

/** For the record at `at` of an INODE_REF or an INODE_EXTREF. */
export function stateRef(
  item: TransientItem,
  at: number,
  records: NamedRecords,
  directory: number,
  index: number,
  sink: FactSink,
): void {
  startName(directory, item.objectid, records, item.view, at);
  sink.add(item.objectid, -1, name.word(Rule.INDEX).number(index).finish());
}

export function stateType(inode: number, type: number, count: number, sink: FactSink): void {
  sink.add(inode, count, fact.start().word(Rule.TYPE).number(inode).word(type).finish());
}

function startName(
  directory: number,
  target: number,
  records: NamedRecords,
  view: DataView,
  at: number,
): void {
  name.start().number(directory).number(target);
  name.bytes(view, at + records.headerSize, records.nameLength(view, at));
}
