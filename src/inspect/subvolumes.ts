/** What the root tree says about subvolumes. */
import { formatUuid, isZeros } from "../base/bytes.ts";
import type { Timestamp } from "../base/platform.ts";
import { ROOT_DIR_INODE } from "../files/subvolume.ts";
import type { timespec } from "../ondisk/file-items.ts";
import {
  isSubvolumeId,
  keysOf,
  KeyType,
  ObjectId,
  onlyKey,
  signed,
  TreeId,
  type KeyRange,
} from "../ondisk/key.ts";
import type { ValueOf } from "../ondisk/layout.ts";
import { entryKey, isSameName, linksIn } from "../ondisk/links.ts";
import { DEFAULT_SUBVOLUME_NAME, RootFlag, rootItem } from "../ondisk/root-items.ts";
import { Incompat } from "../ondisk/superblock.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { Root } from "../volume/root.ts";
import { LookupError, type Inspection } from "./inspection.ts";

export interface SubvolumeFacts {
  readonly id: number;
  /** From the top-level subvolume, with a leading slash. Undefined once it is deleted. */
  readonly path: Buffer | undefined;
  readonly name: Buffer | undefined;
  /** The subvolume that it lies in; 0 if there is none. */
  readonly parentId: number;
  readonly generation: bigint;
  readonly creationGeneration: bigint;
  readonly created: Timestamp | undefined;
  readonly uuid: string | undefined;
  /** Of the subvolume that it is a snapshot of. */
  readonly parentUuid: string | undefined;
  readonly receivedUuid: string | undefined;
  readonly sendGeneration: bigint;
  readonly sent: Timestamp | undefined;
  readonly receiveGeneration: bigint;
  readonly received: Timestamp | undefined;
  readonly readOnly: boolean;
  readonly snapshot: boolean;
  /** Its blocks are still to be freed. */
  readonly deleted: boolean;
}

/** By id, with the top-level subvolume and the deleted ones. */
export function subvolumesOf(inspection: Inspection, range?: KeyRange): SubvolumeFacts[] {
  const roots = new Map<number, Root>();
  const placements = new Map<number, ItemView>();
  for (const item of inspection.items(TreeId.ROOT, range)) {
    if (!isSubvolumeId(item.objectid)) continue;
    if (item.type === KeyType.ROOT_ITEM) roots.set(item.objectid, new Root(item));
    if (item.type === KeyType.ROOT_BACKREF) placements.set(item.objectid, item);
  }
  return Array.from(roots, ([id, root]) => factsOf(inspection, root, placements.get(id)));
}

export function subvolumeWithId(inspection: Inspection, id: number): SubvolumeFacts {
  const [found] = subvolumesOf(inspection, keysOf(id, KeyType.ROOT_ITEM, KeyType.ROOT_BACKREF));
  if (found && !found.deleted) return found;
  throw new LookupError(found ? `subvolume ${id} was deleted` : `there is no subvolume ${id}`);
}

/** The subvolume that a mount opens unless it is told another. */
export function defaultSubvolumeId(inspection: Inspection): number {
  const name = { directory: ObjectId.ROOT_TREE_DIR, name: DEFAULT_SUBVOLUME_NAME };
  const links = [...inspection.items(TreeId.ROOT, onlyKey(entryKey(name)))].flatMap(linksIn);
  const entry = links.find((link) => isSameName(link, name));
  if (!entry && inspection.volume.superblock.hasIncompat(Incompat.DEFAULT_SUBVOL)) {
    inspection.note("a default subvolume was set, and the root tree does not say which");
  }
  return entry?.target ?? TreeId.FS;
}

function factsOf(
  inspection: Inspection,
  root: Root,
  placement: ItemView | undefined,
): SubvolumeFacts {
  const { id, isDead, fields } = root;
  // A kernel that does not know the newer fields leaves them stale, and generation_v2 with them.
  const newer =
    fields.generationV2 === fields.generation
      ? fields
      : rootItem.read(new DataView(new ArrayBuffer(rootItem.byteLength)), 0);
  return {
    id,
    path: isDead ? undefined : inspection.paths.pathOf({ subvolume: id, inode: ROOT_DIR_INODE }),
    name: placement && linksIn(placement)[0]?.name,
    parentId: placement?.offset ?? 0,
    generation: fields.generation,
    creationGeneration: newer.otransid,
    created: timeOf(newer.otime),
    uuid: uuidOf(newer.uuid),
    parentUuid: uuidOf(newer.parentUuid),
    receivedUuid: uuidOf(newer.receivedUuid),
    sendGeneration: newer.stransid,
    sent: timeOf(newer.stime),
    receiveGeneration: newer.rtransid,
    received: timeOf(newer.rtime),
    readOnly: (fields.flags & RootFlag.RDONLY) !== 0n,
    snapshot: root.key.offset !== 0n,
    deleted: isDead,
  };
}

function uuidOf(bytes: Uint8Array): string | undefined {
  return isZeros(bytes) ? undefined : formatUuid(bytes);
}

function timeOf({ seconds, nanoseconds }: ValueOf<typeof timespec>): Timestamp | undefined {
  return seconds === 0n ? undefined : { seconds: signed(seconds), nanoseconds };
}
