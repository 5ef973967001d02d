/** A folder of the destination, and the choice of names in it. */
import {
  chmodSync,
  closeSync,
  constants,
  lstatSync,
  mkdirSync,
  opendirSync,
  openSync,
  type Stats,
} from "node:fs";
import { percentEncode, toHostPath, type ByteString } from "../../base/byte-string.ts";
import { renameIfFree } from "../../base/platform.ts";
import { markedName } from "../../files/names/safe-names.ts";
import { failureCode, succeeds } from "../host-errors.ts";
import { withoutStrayBytes, type NameRules } from "./name-rules.ts";
import {
  isTemporaryName,
  JOURNAL_NAME,
  removeTemporary,
  REPORT_TEMPORARY,
  temporaryName,
} from "./temporary-file.ts";

/** Leaves room for a name within Linux's PATH_MAX of 4,096 bytes. No other host has a way around its limit. */
const LONGEST_FOLDER_PATH = process.platform === "linux" ? 3500 : Infinity;
const MAX_SUBSTITUTES = 20;
/** Short enough for destinations that allow fewer than 255 bytes, such as eCryptfs. */
const SHORT_NAME_LENGTH = 100;
/** What FAT and its kin refuse, and what may not be valid in the destination's encoding. */
const UNPORTABLE = /[^ -~]|["*:<>?\\|]|[ .]$/g;
const NAME_REFUSALS = ["EINVAL", "EILSEQ", "ENAMETOOLONG", "ENOENT", "EEXIST"];
export const OWNER_ONLY = 0o700;

/** A name to try. */
export interface Slot {
  readonly name: ByteString;
  readonly address: ByteString;
  /** What had exactly this name before the restore came here. */
  readonly existing: Stats | undefined;
}

export class HostFolder {
  /** What system calls are given, to reach it. */
  readonly address: ByteString;
  private readonly anchor: number | undefined;
  /** Those that nothing has claimed yet. */
  private readonly earlierNames: Set<ByteString> | undefined;
  /** Where there are rules: the name that has each folded form. */
  private readonly holders: Map<string, ByteString> | undefined;

  /** `path` is from the destination's top. */
  constructor(
    readonly path: ByteString,
    address: ByteString,
    readonly isNew: boolean,
    private readonly rules: NameRules | undefined,
  ) {
    this.holders = rules && new Map();
    this.anchor = address.length > LONGEST_FOLDER_PATH ? openFolder(address) : undefined;
    this.address = this.anchor === undefined ? address : addressOf(this.anchor);
    this.earlierNames = isNew ? undefined : this.clearAndList();
  }

  /**
   * The names under which a file may go, the best first. One that is in use under another spelling,
   * as on a destination that ignores case, is passed over, so no file takes another's place.
   */
  *slots(name: ByteString, inode: number): Generator<Slot> {
    for (let attempt = 0; attempt < MAX_SUBSTITUTES; attempt++) {
      const candidate = choiceOfName(name, inode, this.rules, attempt);
      if (this.isReserved(candidate) || !this.isFreeByRules(candidate)) continue;
      const address = `${this.address}/${candidate}`;
      let existing: Stats | undefined;
      try {
        existing = lstatSync(toHostPath(address), { throwIfNoEntry: false });
      } catch (error) {
        if (refusesName(error)) continue;
        throw error;
      }
      if (!existing || this.earlierNames?.delete(this.listed(candidate))) {
        this.holders?.set(this.rules!.fold(candidate), candidate);
        yield { name: candidate, address, existing };
      }
    }
  }

  /** The usual case in one system call: moves a file here if nothing has its name. */
  takeIfFree(file: ByteString, name: ByteString): boolean {
    return !this.rules && !this.isReserved(name) && renameIfFree(file, `${this.address}/${name}`);
  }

  /** As `takeIfFree`, for making a folder in one that this run has made. */
  makeIfFree(name: ByteString): boolean {
    if (!this.isNew || this.rules || this.isReserved(name)) return false;
    return succeeds(() => mkdirSync(toHostPath(`${this.address}/${name}`), OWNER_ONLY));
  }

  /** False for a name that another file might take as its substitute, in which order counts. */
  isUncontested(name: ByteString): boolean {
    return !this.isReserved(name) && !name.includes("~");
  }

  /** The file that was there before the restore, in the place where this one would go. */
  earlierFile(name: ByteString, inode: number): Slot | undefined {
    if (!this.earlierNames?.size) return undefined;
    try {
      for (const slot of this.slots(name, inode)) {
        if (!slot.existing?.isDirectory()) return slot.existing && slot;
      }
    } catch (error) {
      // Writing the file will meet the same failure, and report it.
      failureCode(error);
    }
    return undefined;
  }

  close(): void {
    if (this.anchor !== undefined) closeSync(this.anchor);
  }

  /** Closes it after a stop, and takes away the files that are not whole. */
  abandon(): void {
    const report = temporaryName(REPORT_TEMPORARY);
    succeeds(() => {
      for (const name of this.list()) {
        if (isTemporaryName(name) && name !== report) removeTemporary(`${this.address}/${name}`);
      }
    });
    this.close();
  }

  private isReserved(name: ByteString): boolean {
    const folded = this.rules?.fold(name).toLowerCase() ?? name;
    return isTemporaryName(folded) || (folded === JOURNAL_NAME && this.path === "");
  }

  private isFreeByRules(name: ByteString): boolean {
    const { rules } = this;
    if (!rules) return true;
    if (rules.escape(name) !== name) return false;
    const holder = this.holders!.get(rules.fold(name)) ?? name;
    return holder === name || !!this.earlierNames?.has(rules.listed(name));
  }

  private listed(name: ByteString): string {
    return this.rules?.listed(name) ?? name;
  }

  /** Takes away the temporary files of a run that was killed. */
  private clearAndList(): Set<ByteString> {
    const names = new Set<ByteString>();
    for (const name of this.list()) {
      if (isTemporaryName(name)) removeTemporary(`${this.address}/${name}`);
      else names.add(this.listed(name));
      this.holders?.set(this.rules!.fold(name), name);
    }
    return names;
  }

  private *list(): Generator<ByteString> {
    const folder = opendirSync(toHostPath(this.address), { encoding: "latin1" });
    try {
      for (let entry = folder.readSync(); entry; entry = folder.readSync()) yield entry.name;
    } finally {
      folder.closeSync();
    }
  }
}

/** Whether a call failed for the name that it was given, so that another may do. */
export function refusesName(error: unknown): boolean {
  return NAME_REFUSALS.includes(failureCode(error));
}

/** An earlier restore may have left a folder without write permission. */
export function makeWritable({ address, existing }: Slot): void {
  const { mode } = existing!;
  if ((mode & OWNER_ONLY) === OWNER_ONLY) return;
  succeeds(() => chmodSync(toHostPath(address), mode | OWNER_ONLY));
}

/** Calls `use` with an address of `path` that is short enough for a system call. */
export function withShortAddress<Result>(
  path: ByteString,
  use: (address: ByteString) => Result,
): Result {
  const anchors: number[] = [];
  try {
    let address = path;
    while (address.length > LONGEST_FOLDER_PATH) {
      const cut = address.lastIndexOf("/", LONGEST_FOLDER_PATH);
      anchors.push(openFolder(address.slice(0, cut)));
      address = addressOf(anchors.at(-1)!) + address.slice(cut);
    }
    return use(address);
  } finally {
    anchors.forEach((anchor) => closeSync(anchor));
  }
}

/**
 * The same in every run, so that a second run finds what the first one wrote. A name that the rules
 * change is always marked, and so does not take that of a file which is called just so.
 */
export function choiceOfName(
  name: ByteString,
  inode: number,
  rules: NameRules | undefined,
  attempt = 0,
): ByteString {
  if (!rules) return attempt === 0 ? name : substitute(name, inode, attempt);
  const escaped = rules.escape(name);
  const step = escaped === name ? attempt : attempt + 1;
  return step === 0 ? name : withoutStrayBytes(substitute(escaped, inode, step));
}

function substitute(name: ByteString, inode: number, attempt: number): ByteString {
  if (attempt === 1) return markedName(name, String(inode));
  const portable = percentEncode(name, UNPORTABLE);
  if (attempt === 2) return markedName(portable, String(inode));
  return markedName(portable.slice(-SHORT_NAME_LENGTH), `${inode}-${attempt}`);
}

export function openFolder(address: ByteString): number {
  return openSync(toHostPath(address), constants.O_RDONLY | constants.O_DIRECTORY);
}

/** Through Linux's /proc, an open folder has a short path however deep it lies. */
function addressOf(descriptor: number): ByteString {
  return `/proc/self/fd/${descriptor}/.`;
}
