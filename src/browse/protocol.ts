/**
 * What the page asks and is told. Both sides are typed by this file, so it imports nothing. A `path`
 * has one character for each byte and no leading slash; any other string is text to show.
 */

export type Range = readonly [start: number, end: number];

export interface Location {
  readonly path: string;
  /** Whether deleted files have paths. */
  readonly deleted: boolean;
}

/** Of a long list. */
export interface Slice {
  readonly start: number;
  readonly count: number;
}

/** Beside a verdict's own: data that nothing has read, and such data that the check has named. */
export type FileStatus = "intact" | "unread" | "suspect" | "unverified" | "damaged" | "lost";

export type FileKind = "file" | "folder" | "subvolume" | "snapshot" | "symlink" | "special";

export interface Link {
  readonly name: string;
  readonly path: string;
}

export interface Row extends Link {
  /** The folder that it lies in. */
  readonly within: string;
  readonly kind: FileKind;
  readonly size: number;
  /** In seconds. */
  readonly modified?: number;
  readonly status: FileStatus;
  readonly isDeleted: boolean;
  /** Whether damage is known somewhere below it. */
  readonly holdsDamage: boolean;
}

/** A caveat of a file. */
export interface Note {
  readonly status: FileStatus;
  readonly message: string;
  readonly ranges: readonly Range[];
}

export interface Rows {
  readonly total: number;
  readonly start: number;
  readonly rows: readonly Row[];
}

export interface Listing extends Rows {
  /** About the folder itself. */
  readonly notes: readonly Note[];
}

/** One of the folders from the top down to a path. */
export interface Level extends Link {
  /** The first few in it, and the next level. */
  readonly folders: readonly Link[];
  readonly hasMore: boolean;
}

export interface FileDetails extends Row {
  readonly notes: readonly Note[];
  /** The bytes that have been read. */
  readonly read: readonly Range[];
  /** "text/plain", or that of a picture, sound or video that cannot hold a script. */
  readonly mediaType?: string;
  /** Of a symlink. */
  readonly target?: string;
  /** What a download of it is called. That tells of any damage. */
  readonly downloadName: string;
}

/** The same file in another snapshot. */
export interface Version extends Row {
  readonly subvolume: string;
  /** When the snapshot was taken. */
  readonly taken?: number;
  /** How many more snapshots have the very same data. */
  readonly repeats: number;
  /** Whether it has the very same data as the file that was asked about. */
  readonly isSame: boolean;
}

export interface SubvolumeLink extends Link {
  readonly isSnapshot: boolean;
  readonly created?: number;
}

export interface Search extends Location {
  /** Part of a name, in any case. */
  readonly text: string;
  /** Only what is not intact. */
  readonly troubled: boolean;
  /** With `troubled`: read all data, and not only that of the files which the check has named. */
  readonly readsAll: boolean;
  readonly onlyDeleted: boolean;
  readonly snapshots: boolean;
}

export interface RestoreOrder {
  readonly paths: readonly string[];
  readonly excluded: readonly string[];
  readonly deleted: boolean;
  readonly snapshots: boolean;
  readonly overwrite: boolean;
  /** On the machine that runs the server. */
  readonly folder: string;
}

export interface HostFolder {
  readonly exists: boolean;
  readonly parent?: string;
  readonly folders: readonly { readonly name: string; readonly folder: string }[];
  readonly freeBytes?: number;
}

export type Severity = "error" | "warning" | "note";

export interface FileAddress {
  readonly subvolume: number;
  readonly inode: number;
}

/** One that only another side of a split mirror has comes without an address. */
export interface NamedFile {
  readonly name: string;
  readonly address?: FileAddress;
}

export interface FileList {
  readonly fileCount: number;
  /** The first few. */
  readonly files: readonly NamedFile[];
}

export interface FindingCard extends FileList {
  readonly id: string;
  readonly severity: Severity;
  /** Whether it befell the disk as a whole, so that the others may only follow from it. */
  readonly isAccident: boolean;
  /** In plain words, and in those of `check`. */
  readonly lead: string;
  readonly summary: string;
  readonly advice?: string;
  /** Paragraphs. */
  readonly explanation: readonly string[];
  readonly place: string;
  readonly block?: number;
  readonly commands: readonly { readonly purpose: string; readonly line: string }[];
  /** Of a split mirror: the files that only some devices have. */
  readonly sides: readonly (FileList & { readonly names: string })[];
}

export interface DiagnosisCard {
  readonly isClean: boolean;
  readonly hasReadData: boolean;
  readonly refusesMount: boolean;
  readonly fileCount: number;
  readonly affectedCount: number;
  readonly findingCount: number;
  /** The first few. */
  readonly findings: readonly FindingCard[];
  readonly unchecked: readonly string[];
}

export type CellKind = "data" | "metadata" | "both" | "free" | "absent";

export interface DevicePicture {
  readonly devid: number;
  readonly name?: string;
  readonly state: "present" | "seed" | "stale" | "truncated" | "missing";
  readonly size: number;
  /** What the user named, and the containers from there inwards. */
  readonly layers: readonly string[];
  readonly cellSize: number;
  readonly cells: readonly CellKind[];
  /** Numbers of cells. */
  readonly damaged: readonly number[];
}

/** What is wrong in one cell of a device. */
export interface Spot extends FileList {
  readonly summaries: readonly string[];
  readonly blocks: readonly number[];
}

export interface BlockItem {
  readonly text: string;
  /** The addresses in the text that lead to tree blocks. */
  readonly pointers: readonly string[];
  readonly marks: readonly string[];
}

export interface BlockPage {
  readonly remarks: readonly string[];
  readonly header: string;
  readonly items: readonly BlockItem[];
}

export interface Progress {
  readonly stage: string;
  readonly unit: "bytes" | "items";
  readonly done: number;
  readonly total: number;
}

export interface JobStatus {
  /** Tells it from earlier jobs. */
  readonly id: number;
  readonly state: "running" | "stopping" | "stopped" | "done" | "failed";
  readonly progress?: Progress;
  readonly failure?: string;
}

export interface SearchStatus extends JobStatus {
  readonly found: number;
  /** The files that were passed over because their data has not been read. */
  readonly unread: number;
  readonly snapshotsLeftOut: number;
  /** Whether it ended at the most results that are kept. */
  readonly isCut: boolean;
}

export interface RestoreStatus extends JobStatus {
  readonly folder: string;
  readonly deleted: boolean;
  /** Whether the command would exit 0. */
  readonly isClean: boolean;
  /** By the statuses of the report. */
  readonly files: Readonly<Record<string, { readonly count: number; readonly bytes: number }>>;
  /** How many files and folders show damage, and the worst few. */
  readonly troubled: number;
  readonly worst: readonly (Link & { readonly status: string; readonly message: string })[];
  readonly warnings: readonly string[];
  readonly report?: string;
}

export interface FilesystemCard {
  readonly label: string;
  readonly usedBytes: number;
  /** Where to restore to, unless the user has another idea. */
  readonly suggestedFolder: string;
}

/** Sent whenever it changes. */
export interface Status {
  /** Undefined while it is being opened. */
  readonly filesystem?: FilesystemCard;
  /** Why the program is about to end. */
  readonly failure?: string;
  /** What the terminal has been told: of containers, of salvage, and warnings. */
  readonly notices: readonly string[];
  /** A scan or a pass that no one job owns. */
  readonly background?: Progress;
  readonly check?: JobStatus;
  readonly search?: SearchStatus;
  readonly reading?: JobStatus & { readonly path: string };
  readonly restore?: RestoreStatus;
  /** Rises whenever more is known of any file. */
  readonly revision: number;
  /** Rises with each finished check. */
  readonly checksDone: number;
  /** How many files reading has shown to be damaged or lost. */
  readonly damagedFiles: number;
}

type Nothing = Record<string, never>;

export interface Questions {
  list(input: Location & Slice): Listing;
  levels(input: Location): Level[];
  subvolumes(input: Nothing): SubvolumeLink[];
  /** Reads a small file in full, and the start of a large one. */
  file(input: Location): FileDetails;
  /** Gives a path. It can take a pass over the subvolume, so it is asked only of a link that is followed. */
  locate(input: FileAddress): string;
  versions(input: Location): Version[];
  /** By the search with this id, while that is the latest. */
  found(input: Slice & { id: number }): Rows;
  diagnosis(input: Nothing): DiagnosisCard | null;
  devices(input: Nothing): DevicePicture[];
  spot(input: { devid: number; cell: number }): Spot;
  trees(input: Nothing): { readonly name: string; readonly address: number }[];
  block(input: { address: number }): BlockPage;
  hostFolder(input: { folder: string }): HostFolder;
  restoreCommand(input: RestoreOrder): string;
  /** That of the latest restore. */
  lastCommand(input: Nothing): string;
  /** Each of these five starts a job, and gives its id. */
  check(input: { verifyData: boolean }): number;
  search(input: Search): number;
  readAll(input: Location): number;
  restore(input: RestoreOrder): number;
  restoreAgain(input: Nothing): number;
  stop(input: { id: number }): null;
}

export type InputOf<Name extends keyof Questions> = Parameters<Questions[Name]>[0];
export type AnswerTo<Name extends keyof Questions> = ReturnType<Questions[Name]>;
