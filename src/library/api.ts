/**
 * The library's public types, none of which can ever change. They name no internal one, so that their
 * declarations stand by themselves.
 */

/** The bytes of one btrfs device, wherever they come from. Only in paths are containers opened. */
export interface Device {
  /** For messages. */
  readonly name: string;
  readonly size: number;
  /** Fills all of `target` before it returns. To throw is to report a read error of the device. */
  read(target: Uint8Array, offset: number): void;
}

export interface Progress {
  readonly stage: string;
  readonly unit: "bytes" | "items";
  readonly done: number;
  /** An estimate; 0 when there is none. */
  readonly total: number;
}

export interface TaskOptions {
  /** Called about every 50 ms, when the event loop gets a turn too, except in a scan for salvage. */
  readonly onProgress?: (progress: Progress) => void;
  /** Hears of warnings, and of any option that the call does not know. By default, that of `open`. */
  readonly onNotice?: (message: string) => void;
  /** The call ends by throwing the signal's reason. */
  readonly signal?: AbortSignal;
}

export interface OpenOptions extends TaskOptions {
  /** The UUID of the filesystem, where the devices hold several. */
  readonly fsid?: string;
  /** ddrescue mapfiles for devices that are paths, each as for `--mapfile`. Unread areas are errors. */
  readonly mapfiles?: readonly string[];
  /** Unlocks LUKS: a passphrase, or the bytes of a key file. Of several, each is tried. */
  readonly key?: string | Uint8Array | readonly (string | Uint8Array)[];
  /** The paths of detached LUKS headers, or of backups, for the devices that are paths. */
  readonly headers?: readonly string[];
  /** False to mend nothing and scan nothing, as a mount would. */
  readonly salvage?: boolean;
  /** Lets paths lead to deleted files too, as `restore` names them. It takes a scan of the metadata. */
  readonly deleted?: boolean;
  /** Hears of containers, salvage, unfamiliar features and unknown options, also in later calls. */
  readonly onNotice?: (message: string) => void;
}

export interface ReadOptions extends TaskOptions {
  /**
   * Hears of the damage that makes a result incomplete or wrong. Without it, a call that met damage
   * gives all that it can, and then throws an error with the code "EIO". What a mirror or parity
   * makes good is no damage here, and nor is a file that never had checksums.
   */
  readonly onDamage?: (message: string) => void;
}

/**
 * From the top-level subvolume, as a mount would show it; symlinks resolve inside the filesystem.
 * Bytes are for names that are not UTF-8. A wrong path gives an error with the code "ENOENT",
 * "ENOTDIR", "EISDIR", "EINVAL" or "ELOOP".
 */
export type Path = string | Uint8Array;

export interface Filesystem {
  readonly uuid: string;
  readonly label: string;
  readonly generation: bigint;
  /** The ids of the trees, in order. Subvolumes are 5, and those from 256 up. */
  trees(options?: ReadOptions): Promise<bigint[]>;
  /** A tree's items as they are on disk, in key order, from `first` to `last` inclusive. */
  items(
    tree: bigint | number,
    options?: ReadOptions & { readonly first?: Key; readonly last?: Key },
  ): AsyncIterable<Item>;
  /** Does not follow a symlink at the end of the path. */
  stat(path: Path, options?: ReadOptions): Promise<FileInfo>;
  /** The extended attributes, ACLs among them, by name. Does not follow a symlink at the end. */
  xattrs(path: Path, options?: ReadOptions): Promise<Xattr[]>;
  /** By name. With `recursive`, each folder is followed by what it holds. */
  list(
    path: Path,
    options?: ReadOptions & { readonly recursive?: boolean },
  ): AsyncIterable<FileInfo>;
  /**
   * A file's content, or that from `start` up to `end`, verified as it comes, with zeros for
   * holes. The pieces are the caller's to keep.
   */
  read(
    path: Path,
    options?: ReadOptions & { readonly start?: number; readonly end?: number },
  ): AsyncIterable<Uint8Array>;
  check(options?: TaskOptions & { readonly verifyData?: boolean }): Promise<CheckResult>;
  /** Makes the folder if need be, and improves on what earlier runs left in it. */
  restore(folder: string | URL, options?: RestoreOptions): Promise<RestoreResult>;
  /** What `restore` would bring back, as a pax archive. It is read as fast as the pieces are taken. */
  tar(
    options?: ReadOptions & Omit<RestoreOptions, "overwrite" | "force" | "dryRun">,
  ): AsyncIterable<Uint8Array>;
  /**
   * Plans what `check --repair` would do, and tries it out in memory. It writes nothing. `degraded`
   * goes ahead without the devices that are missing.
   */
  planRepair(
    options?: TaskOptions & { readonly verifyData?: boolean; readonly degraded?: boolean },
  ): Promise<RepairPlan>;
  /** Closes the devices that were given as paths. Later calls fail with the code "EBADF". */
  close(): void;
}

export interface Key {
  readonly objectid: bigint;
  readonly type: number;
  readonly offset: bigint;
}

export interface Item {
  readonly key: Key;
  /** The name of its key type, such as "INODE_ITEM". */
  readonly type: string;
  readonly data: Uint8Array;
  /** Decoded as `dump-tree --format json` does it. */
  fields(): Record<string, unknown>;
}

/** Where the inode is lost, what only it states is undefined. */
export interface FileInfo {
  readonly path: string;
  /** Exact, also where `path` is not valid UTF-8. */
  readonly pathBytes: Uint8Array;
  readonly type: "file" | "folder" | "symlink" | "char" | "block" | "fifo" | "socket" | "unknown";
  readonly subvolume: number;
  readonly inode: number;
  /** Of a file or a symlink; else 0. */
  readonly size: number;
  readonly permissions: number | undefined;
  readonly links: number | undefined;
  readonly uid: number | undefined;
  readonly gid: number | undefined;
  readonly modified: { readonly seconds: number; readonly nanoseconds: number } | undefined;
  /** Of a symlink. */
  readonly target: string | undefined;
}

export interface Xattr {
  readonly name: string;
  /** Exact, also where `name` is not valid UTF-8. */
  readonly nameBytes: Uint8Array;
  readonly value: Uint8Array;
}

export interface CheckResult {
  /** True if there is nothing but notes. */
  readonly clean: boolean;
  /** The gravest first. */
  readonly findings: readonly Finding[];
  /** False if file data was not read, so that files may be damaged which no finding names. */
  readonly dataVerified: boolean;
  /** What could not be checked. */
  readonly unchecked: readonly string[];
}

export interface Finding {
  /** As docs/problems.md lists it. */
  readonly id: string;
  readonly severity: "error" | "warning" | "note";
  readonly summary: string;
  /** The files that it touches. */
  readonly paths: readonly string[];
}

export interface RepairPlan {
  /** With "nothing-to-do", damage that no repair mends may remain; `check` lists it. */
  readonly status: "nothing-to-do" | "planned" | "refused";
  /** What the repair would do, and to which files. Empty unless it is planned. */
  readonly fixed: readonly Pick<Finding, "summary" | "paths">[];
  /** What it would give up. */
  readonly lost: readonly Pick<Finding, "summary" | "paths">[];
  /** False if file data was not read, so that files may be damaged which `lost` does not name. */
  readonly dataVerified: boolean;
  /** Why it is refused, and what to do instead. */
  readonly refusal?: { readonly reason: string; readonly instead: string };
}

export interface RestoreOptions extends TaskOptions {
  /** Only these files, or folders with all that they hold. */
  readonly paths?: readonly Path[];
  /** Globs, as for `restore --exclude`. */
  readonly exclude?: readonly string[];
  readonly snapshots?: boolean;
  /** Bring back deleted files and subvolumes too. It takes a scan of the metadata. */
  readonly deleted?: boolean;
  /** As `deleted`, without the live files. */
  readonly onlyDeleted?: boolean;
  /** False to leave out what only an unreplayed log holds. */
  readonly log?: boolean;
  readonly overwrite?: boolean;
  /** Write onto the source itself, also where deleted files or salvage are involved. */
  readonly force?: boolean;
  /** Write nothing and read no data, so that a file is "unverified" at best. */
  readonly dryRun?: boolean;
  /** Hears of each file and folder once it is done. */
  readonly onFile?: (file: RestoredFile) => void;
}

/** The statuses and causes are those of the report of `restore`. */
export interface RestoredFile {
  /** From the folder that is restored to. */
  readonly path: string;
  readonly pathBytes: Uint8Array;
  /** Of a file or a symlink; else 0. */
  readonly size: number;
  readonly status: RestoreStatus;
  readonly findings: readonly {
    readonly cause: string;
    readonly message: string;
    /** The bytes concerned; none if it is about the whole file. */
    readonly ranges: readonly (readonly [start: number, end: number])[];
  }[];
  /** What the destination could not keep, such as "owner". */
  readonly notSet: readonly string[];
}

export type RestoreStatus = "intact" | "unverified" | "kept" | "skipped" | "damaged" | "lost";

export interface RestoreResult {
  /** True if no file or folder shows damage, and no log had to be left out. */
  readonly clean: boolean;
  /** How many files have each status. Folders are not counted. */
  readonly files: Readonly<Record<RestoreStatus, number>>;
  /** The path of the report that lies in the folder if anything shows damage. */
  readonly report?: string;
}
