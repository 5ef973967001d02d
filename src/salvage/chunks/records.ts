/** The places besides a whole chunk tree that record what the chunks are. */
import { remembered } from "../../base/once.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { devExtent, devItem } from "../../ondisk/device-items.ts";
import { blockGroupItem } from "../../ondisk/extent-items.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import { CompatRo } from "../../ondisk/superblock.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import { Chunk, type DeviceAddress } from "../../volume/chunk.ts";
import type { Tree } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { newestFirst } from "../trees/catalog.ts";
import type { Evidence } from "../trees/evidence.ts";
import type { DeviceItem } from "./chunk-tree.ts";

/** What a chunk tree, or its old leaves, state. */
export interface Statements {
  readonly chunks: Chunk[];
  /** DEV_ITEMs by devid. */
  readonly devices: Map<number, DeviceItem>;
}

export interface BlockGroup {
  readonly length: number;
  readonly flags: number;
  readonly isEmpty: boolean;
}

export interface RecordedStripe extends DeviceAddress {
  readonly length: number;
}

/** What the trees that account for space say, by the start of each chunk. */
export interface Accounts {
  readonly groups: ReadonlyMap<Logical, BlockGroup>;
  readonly extents: ReadonlyMap<Logical, readonly RecordedStripe[]>;
  readonly hasAllGroups: boolean;
  readonly hasAllExtents: boolean;
}

export function currentStatements(volume: Volume, task: Task): Statements & { isWhole: boolean } {
  const statements = { chunks: [], devices: new Map() };
  let isDecodable = true;
  const isReadable = readAll(volume.chunkTree, task, (item) => {
    isDecodable = noteStatement(statements, item) && isDecodable;
  });
  return { ...statements, isWhole: isReadable && isDecodable };
}

/** From every chunk leaf that a scan finds, the newest first. */
export function oldStatements(evidence: Evidence): Statements {
  const statements: Statements = { chunks: [], devices: new Map() };
  for (const leaf of newestFirst(evidence.catalog().overlapping(TreeId.CHUNK, 0))) {
    for (const item of evidence.itemsIn(leaf)) noteStatement(statements, item);
  }
  return statements;
}

export function readAccounts(volume: Volume, task: Task): Accounts {
  const groups = new Map<Logical, BlockGroup>();
  const extents = new Map<Logical, RecordedStripe[]>();
  const hasOwnTree = volume.superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE);
  const groupTree = volume.tree(hasOwnTree ? TreeId.BLOCK_GROUP : TreeId.EXTENT);
  const hasAllGroups = readAll(groupTree, task, ({ type, objectid, offset, view, at }) => {
    if (type !== KeyType.BLOCK_GROUP_ITEM) return;
    const flags = blockGroupItem.flags.low(view, at);
    groups.set(objectid, {
      length: offset,
      flags,
      isEmpty: blockGroupItem.used.get(view, at) === 0,
    });
  });
  const hasAllExtents = readAll(volume.tree(TreeId.DEV), task, (item) => {
    const { type, objectid: devid, offset, view, at } = item;
    if (type !== KeyType.DEV_EXTENT) return;
    const length = devExtent.length.get(view, at);
    remembered(extents, devExtent.chunkOffset.get(view, at), () => []).push({
      devid,
      offset,
      length,
    });
  });
  // A root tree that is itself in doubt may lead to whole trees of an older state.
  const isCurrent = readAll(volume.rootTree, task, () => {});
  return {
    groups,
    extents,
    hasAllGroups: hasAllGroups && isCurrent,
    hasAllExtents: hasAllExtents && isCurrent,
  };
}

/** False for a chunk item that maps nothing. */
function noteStatement({ chunks, devices }: Statements, item: ItemView): boolean {
  if (item.type === KeyType.DEV_ITEM && !devices.has(item.offset)) {
    devices.set(item.offset, devItem.read(item.view, item.at));
  }
  if (item.type !== KeyType.CHUNK_ITEM) return true;
  const chunk = Chunk.decode(item.offset, item.view, item.at);
  if (chunk) chunks.push(chunk);
  return chunk !== undefined;
}

/** Whether that was all of the tree, as it last stood. */
function readAll(tree: Tree | undefined, task: Task, visit: (item: ItemView) => void): boolean {
  const cursor = tree?.items();
  let isCurrent = true;
  while (cursor?.next()) {
    // A doubt about single items comes from correcting them, which loses none.
    isCurrent &&= !cursor.doubt || cursor.doubt.keys !== undefined;
    visit(cursor.item);
    if (cursor.item.slot === 0 && task.due) task.report();
  }
  return isCurrent && cursor?.gaps.length === 0;
}
