/** What there is to restore from: the files of a volume, and the folder at which to start. */
import { bytesOf, type ByteString } from "../base/byte-string.ts";
import { formatUuid } from "../base/bytes.ts";
import { StartError } from "../base/start-error.ts";
import type { Task } from "../base/task.ts";
import { displayName } from "../base/wording.ts";
import { DeviceWatch } from "../devices/host/device-watch.ts";
import { DeletedFiles } from "../files/deleted/deleted-files.ts";
import { FileSystem } from "../files/file-system.ts";
import { describeLogFault, leavesLogOut, type LogFault } from "../files/log/log-fault.ts";
import { replayLog } from "../files/log/replay.ts";
import { Namespace, type Entry, type Start } from "../files/namespace.ts";
import { ROOT_DIR_INODE, type Subvolume } from "../files/subvolume.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { isSubvolumeId, KeyType, TreeId } from "../ondisk/key.ts";
import { describeTree } from "../print-tree/tree-names.ts";
import type { SalvagedVolume } from "../salvage/open-volume.ts";
import { rootBlockPointer } from "../volume/block-pointer.ts";
import { CheckedBlock } from "../volume/checked-block.ts";
import type { Lookup } from "../volume/tree.ts";

export interface SourceOptions {
  /** False leaves an unreplayed log out. */
  readonly log?: boolean;
  /** Bring back deleted files and subvolumes too. It takes a scan of the metadata. */
  readonly deleted?: boolean;
  /** With `deleted`: deleted snapshots too. */
  readonly snapshots?: boolean;
  /** Start at the subvolume with this id or path, not at the top-level one. */
  readonly subvolume?: number | ByteString;
  /** Start at the subvolume tree whose root block lies here, whether or not a root points at it. */
  readonly rootBlock?: Logical;
  /** Start at the tree's first folder that has entries, not at its root directory. */
  readonly firstFolder?: boolean;
}

export interface Source {
  readonly files: FileSystem;
  readonly namespace: Namespace;
  /** Why a log, or part of one, was not applied. */
  readonly logFaults: readonly LogFault[];
  readonly watch: DeviceWatch;
  /** Tells the filesystem and the start. It stays the same however much of them can be read. */
  readonly identity: string;
}

export async function openSource(
  volume: SalvagedVolume,
  options: SourceOptions,
  task: Task,
): Promise<Source> {
  const dump = [...volume.members.values()].find(({ device }) => device.readLogical);
  if (dump) {
    throw new StartError(
      `${displayName(dump.device.name)} is a btrfs-image dump, which holds no file data; ` +
        "restore from the devices that it was made of",
    );
  }
  const watch = new DeviceWatch(Array.from(volume.members.values(), ({ device }) => device));
  const replay = options.log === false ? undefined : replayLog(volume);
  const files = new FileSystem(volume, task, replay);
  const start = startOf(files, options);
  const deleted = options.deleted
    ? await DeletedFiles.find(files, volume.evidence, options.snapshots ?? false, task)
    : undefined;
  const uuid = formatUuid(volume.superblock.metadataUuid);
  const identity = [uuid, start.subvolume.id, start.directory, options.rootBlock ?? 0].join(" ");
  const namespace = new Namespace(files, { start, deleted });
  return { files, namespace, logFaults: replay?.faults ?? [], watch, identity };
}

/** What the user must know before the restore starts. */
export function warningsAbout({ files, logFaults }: Source): string[] {
  const warnings = logFaults.map((fault) => {
    const consequence = leavesLogOut(fault)
      ? "the log is left out, so the last moments' changes may be missing"
      : "some data of the log cannot be verified";
    return `${consequence}: ${describeLogFault(fault)}`;
  });
  if (!files.volume.superblock.isMetadump) return warnings;
  const dump = "this image was unpacked from a btrfs-image dump: it has names, but no file data";
  return [dump, ...warnings];
}

/** Files then pass their checksums, and may still lack what was last fsynced. */
export function isLogLost({ logFaults }: Source): boolean {
  return logFaults.some(leavesLogOut);
}

function startOf(files: FileSystem, options: SourceOptions): Start {
  const { rootBlock, firstFolder, subvolume: id = TreeId.FS } = options;
  const { subvolume, doubt } =
    rootBlock === undefined ? { subvolume: subvolumeBy(files, id) } : treeAt(files, rootBlock);
  return {
    subvolume,
    directory: firstFolder ? firstDirectoryOf(subvolume) : ROOT_DIR_INODE,
    doubt,
  };
}

function subvolumeBy(files: FileSystem, id: number | ByteString): Subvolume {
  if (typeof id === "string") return subvolumeAt(files, id);
  if (id === TreeId.FS && files.subvolumeIds.length > 0) return files.topLevel();
  if (id === TreeId.FS) throw new StartError("no subvolume can be found");
  const subvolume = files.subvolume(id);
  if (!subvolume) throw new StartError(`there is no subvolume ${id}; --list-roots lists them`);
  return subvolume;
}

function subvolumeAt(files: FileSystem, path: ByteString): Subvolume {
  const namespace = new Namespace(files);
  let entry: Entry | undefined = namespace.root();
  for (const name of path.split("/").filter(Boolean)) {
    const found: Lookup<Entry> | undefined = entry && namespace.lookup(entry, name);
    entry = found?.state === "found" ? found.value : undefined;
  }
  if (entry?.inode.number === ROOT_DIR_INODE) return entry.subvolume;
  const shown = displayName(bytesOf(path));
  throw new StartError(`there is no subvolume at "${shown}"; "subvolume list" shows them`);
}

function treeAt(files: FileSystem, address: Logical): Pick<Start, "subvolume" | "doubt"> {
  const { volume } = files;
  const block = volume.space
    .routes(address)
    .map((route) => volume.blocks.readUnreferenced(address, route))
    .find((copy) => copy instanceof CheckedBlock);
  if (!block) throw new StartError(`there is no readable tree block at ${address}`);
  const { owner, level, generation } = block;
  if (!isSubvolumeId(owner)) {
    throw new StartError(
      `block ${address} belongs to ${describeTree(owner)}, which holds no files`,
    );
  }
  const current = volume.roots().find((root) => root.pointer.address === address);
  const subvolume = current?.pointer.generation === generation && files.subvolume(current.id);
  if (subvolume) return { subvolume };
  return {
    subvolume: files.subvolumeOn(
      volume.treeAt(rootBlockPointer(owner, address, level, generation)),
    ),
    doubt: {
      kind: "older-generation",
      reason: `it is as a tree of generation ${generation} has it`,
    },
  };
}

function firstDirectoryOf({ tree, id }: Subvolume): number {
  for (const cursor = tree.items(); cursor.next();) {
    const { type, objectid } = cursor.item;
    if (type === KeyType.DIR_ITEM || type === KeyType.DIR_INDEX) return objectid;
  }
  throw new StartError(`subvolume ${id} has no folder with entries`);
}
