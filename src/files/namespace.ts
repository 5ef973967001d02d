/**
 * The subvolumes as one tree of names, with random access. This alone decides what a path leads to:
 * which entries are stubs, where a loop ends, and where nameless and deleted files lie. No answer
 * depends on what was asked before.
 */
import type { ByteString } from "../base/byte-string.ts";
import { KIB } from "../base/numbers.ts";
import { remembered } from "../base/once.ts";
import type { Steps } from "../base/resumable.ts";
import { formatSize } from "../base/wording.ts";
import { FileType } from "../ondisk/file-items.ts";
import type { Doubt } from "../volume/checked-block.ts";
import { ABSENT, LOST, type Lookup } from "../volume/tree.ts";
import { ContentReader, type Piece } from "./content.ts";
import type { DeletedFiles } from "./deleted/deleted-files.ts";
import type { ByteRange } from "./extents.ts";
import type { FileSystem } from "./file-system.ts";
import { madeUpDirectory, type Inode } from "./inode.ts";
import { FIRST_EXTRA_COOKIE, type Child } from "./names/directory.ts";
import { isOwnName } from "./names/reach.ts";
import { claimName, type TakenNames } from "./names/safe-names.ts";
import { ROOT_DIR_INODE, type OpenFile, type Subvolume } from "./subvolume.ts";
import { Verdict } from "./verdict.ts";

export const LOST_AND_FOUND = "lost+found";
/** Each entry has its path, so a walk's memory grows with the product of these. */
export const MOST_LEVELS = 4096;
const LONGEST_PATH = 64 * KIB;
const TOO_DEEP = `it lies ${MOST_LEVELS} folders or ${formatSize(LONGEST_PATH)} of path deep, so what it holds is left out`;
/** The cookies of the names that a directory does not have on disk are counted from here. */
const FIRST_GUEST_COOKIE = 2 * FIRST_EXTRA_COOKIE;
const LAST_COOKIE = Number.MAX_SAFE_INTEGER;
const NO_GUESTS: ReadonlyMap<ByteString, ListedName> = new Map();
const NAMELESS = [new Verdict().add("nameless")];

/** A file or directory under one of its names. Its verdict is complete once it is read to the end. */
export interface Entry extends OpenFile {
  readonly name: ByteString;
  /** From the root, with no leading slash; empty for the root itself. */
  readonly path: ByteString;
  readonly depth: number;
  /** Whether each directory from the subvolume's own down to it was entered under its own name. */
  readonly isInPlace: boolean;
  /** Whether it is a subvolume's lost+found. */
  readonly holdsStrays: boolean;
}

/** A name in a listing. It costs no read of an inode. */
export interface ListedName extends Child {
  /** Set for a deleted file: the tree in which its target is an inode. */
  readonly gone?: Subvolume;
  /** Set in lost+found, for what no other name leads to. */
  readonly isStray?: boolean;
}

export interface Start {
  readonly subvolume: Subvolume;
  readonly directory: number;
  /** Holds for all that lies below. */
  readonly doubt?: Doubt;
}

export interface NamespaceOptions {
  /** By default, the top-level subvolume. */
  readonly start?: Start;
  readonly deleted?: DeletedFiles;
}

export interface ListingOptions {
  /** The cookie of the last member that is not wanted. */
  readonly after?: number;
  /** False leaves out a lost+found that is not on disk, and saves the pass that it takes. */
  readonly strays?: boolean;
}

export class Namespace {
  /** Gives a file's extents, and reads many files together. */
  readonly content: ContentReader;
  readonly deleted: DeletedFiles | undefined;
  /** Whether it starts at the very top, so that subvolumes without a name belong to it. */
  readonly isWhole: boolean;
  readonly start: Start;
  private readonly guests = new Map<Subvolume, Map<string, ReadonlyMap<ByteString, ListedName>>>();

  constructor(
    readonly files: FileSystem,
    { start, deleted }: NamespaceOptions = {},
  ) {
    this.start = start ?? { subvolume: files.topLevel(), directory: ROOT_DIR_INODE };
    const { subvolume, directory } = this.start;
    this.isWhole = subvolume === files.topLevel() && directory === ROOT_DIR_INODE;
    this.deleted = deleted;
    this.content = new ContentReader(files.volume);
  }

  root(): Entry {
    const { subvolume, directory, doubt } = this.start;
    const verdict = new Verdict();
    verdict.addDoubt(doubt);
    const inode = subvolume.inode(directory, FileType.DIR, verdict);
    const isInPlace = directory === ROOT_DIR_INODE;
    return {
      subvolume,
      inode,
      verdict,
      name: "",
      path: "",
      depth: 0,
      isInPlace,
      holdsStrays: false,
    };
  }

  /** Finds just what `readdir` lists. */
  lookup(directory: Entry, name: ByteString): Lookup<Entry> {
    const found = this.find(directory, name);
    return found.state === "found" ? { ...found, value: this.open(directory, found.value) } : found;
  }

  /** As `lookup`, without reading the inode. */
  find(directory: Entry, name: ByteString): Lookup<ListedName> {
    if (isTooDeep(directory)) return LOST;
    const own = this.ownChild(directory, name);
    if (own.state === "found") return own;
    const guest =
      this.guestsOf(directory).get(name) ??
      (name.startsWith(LOST_AND_FOUND) ? this.madeUpLostAndFound(directory) : undefined);
    return guest?.name === name ? { state: "found", value: guest } : own;
  }

  /** The member that `readdir` lists with a cookie. */
  memberAt(directory: Entry, cookie: number): ListedName | undefined {
    const [member] = this.readdir(directory, { after: cookie - 1 });
    return member?.cookie === cookie ? member : undefined;
  }

  /** Has a directory's verdict learn why members may be missing, without listing them. */
  judgeListing(directory: Entry): void {
    this.readdir(directory, { after: LAST_COOKIE }).next();
  }

  /**
   * Takes in steps the pass over its subvolume that listing a directory may need, or finding one
   * name in it. Without this, those calls take the pass in one go.
   */
  *prepare(directory: Entry, name?: ByteString): Steps {
    const { subvolume, inode, holdsStrays } = directory;
    const isTop = inode.number === ROOT_DIR_INODE && (name?.startsWith(LOST_AND_FOUND) ?? true);
    const isDamaged = hasEntries(directory) && !subvolume.isSound(inode.number);
    if (!subvolume.past && (isTop || holdsStrays || isDamaged)) yield* subvolume.reaching.steps();
  }

  /** In the order of their cookies. The directory's verdict learns why any may be missing. */
  *readdir(
    directory: Entry,
    { after = 0, strays = true }: ListingOptions = {},
  ): Generator<ListedName> {
    const { subvolume, inode, verdict } = directory;
    if (isTooDeep(directory)) return void verdict.add("names-lost", TOO_DEEP);
    if (hasEntries(directory)) yield* subvolume.children(inode.number, verdict, after);
    for (const guest of this.guestsOf(directory).values()) if (guest.cookie > after) yield guest;
    const lostAndFound = strays && after < LAST_COOKIE && this.madeUpLostAndFound(directory);
    if (lostAndFound) yield lostAndFound;
  }

  /** Reads the inode of one of a directory's members. */
  open(directory: Entry, member: ListedName): Entry {
    const { name, target, type, isSubvolume } = member;
    const verdict = new Verdict();
    if (member.caveats) verdict.addAll(member.caveats);
    verdict.addDoubt(this.start.doubt);
    let subvolume = member.gone ?? directory.subvolume;
    let inode: Inode | undefined;
    let isInPlace = isSubvolume;

    if (isSubvolume) {
      const nested = this.nestedAt(directory, member, verdict);
      subvolume = nested ?? subvolume;
      inode = nested?.inode(ROOT_DIR_INODE, FileType.DIR, verdict);
    } else if (target !== 0) {
      inode = subvolume.inode(target, type, verdict);
      if (inode.type === FileType.DIR && !member.gone && !member.isStray) {
        const parent = directory.inode.number;
        isInPlace = directory.isInPlace && isOwnName(subvolume.tree, parent, member);
        if (!isInPlace && !subvolume.reach().isHome(parent, member)) {
          verdict.add("name-uncertain", "it is a second name of a folder, and is left empty");
          inode = undefined;
        }
      }
    }
    const path = joinPath(directory.path, name);
    const depth = directory.depth + 1;
    const holdsStrays = directory.inode.number === ROOT_DIR_INODE && isLostAndFound(member);
    inode ??= madeUpDirectory();
    return { subvolume, inode, verdict, name, path, depth, isInPlace, holdsStrays };
  }

  /** That of a subvolume's root directory, whether it is on disk or made up. */
  lostAndFoundOf(root: Entry): Entry | undefined {
    const listed = [...this.readdir(root)].find(isLostAndFound);
    return listed && this.open(root, listed);
  }

  /** A nameless inode or subvolume, in the lost+found of a subvolume's root directory. */
  strayIn(root: Entry, target: number, isSubvolume: boolean): Entry | undefined {
    const lostAndFound = this.lostAndFoundOf(root);
    for (const guest of lostAndFound ? this.guestsOf(lostAndFound).values() : []) {
      const isIt = guest.isStray && guest.target === target && guest.isSubvolume === isSubvolume;
      if (isIt) return this.open(lostAndFound!, guest);
    }
    return undefined;
  }

  /** A file's bytes, or those of a range, verified. What lies between pieces is zeros. */
  *read(file: OpenFile, range?: ByteRange): Generator<Piece> {
    yield* this.content.pieces(file, this.content.extents(file, range));
  }

  /** Undefined for a stub, or if the subvolume is lost. */
  private nestedAt(directory: Entry, member: ListedName, verdict: Verdict): Subvolume | undefined {
    const { files } = this;
    const { subvolume: holder, inode } = directory;
    if (files.isLost(holder, member.target)) {
      verdict.add("names-lost", `subvolume ${member.target} is lost`);
    }
    const leadsThere = member.isStray || files.isPlacedAt(holder, inode.number, member);
    return leadsThere ? files.subvolume(member.target) : undefined;
  }

  private ownChild(directory: Entry, name: ByteString): Lookup<Child> {
    return hasEntries(directory) ? directory.subvolume.child(directory.inode.number, name) : ABSENT;
  }

  /** A subvolume gets one if it has strays, and no directory of that name to put them in. */
  private madeUpLostAndFound(directory: Entry): ListedName | undefined {
    if (directory.inode.number !== ROOT_DIR_INODE) return undefined;
    if (this.straysOf(directory.subvolume).next().done) return undefined;
    const own = this.ownChild(directory, LOST_AND_FOUND);
    if (own.state === "found" && isLostAndFound(own.value)) return undefined;
    const name = claimName(
      LOST_AND_FOUND,
      "new",
      this.namesIn(directory, this.guestsOf(directory)),
    );
    return { name, target: 0, isSubvolume: false, type: FileType.DIR, cookie: LAST_COOKIE };
  }

  /** What a directory shows besides its own entries: deleted files, and in lost+found the strays. */
  private guestsOf(directory: Entry): ReadonlyMap<ByteString, ListedName> {
    const { subvolume, inode, holdsStrays } = directory;
    const deleted = (inode.number !== 0 && this.deleted?.membersOf(subvolume, inode.number)) || [];
    if (deleted.length === 0 && !holdsStrays) return NO_GUESTS;
    const known = remembered(this.guests, subvolume, () => new Map());
    return remembered(known, `${inode.number} ${holdsStrays}`, () => {
      const guests = new Map<ByteString, ListedName>();
      const taken = this.namesIn(directory, guests);
      for (const guest of [...deleted, ...(holdsStrays ? this.straysOf(subvolume) : [])]) {
        const name = claimName(
          guest.name,
          `${guest.gone ? "deleted" : "found"}-${guest.target}`,
          taken,
        );
        const verdict = new Verdict([...(guest.caveats ?? [])]);
        if (name !== guest.name) verdict.add("renamed", "another file has its name");
        const cookie = FIRST_GUEST_COOKIE + guests.size;
        guests.set(name, { ...guest, name, cookie, caveats: verdict.caveats });
      }
      return guests;
    });
  }

  private namesIn(directory: Entry, guests: ReadonlyMap<ByteString, ListedName>): TakenNames {
    const { subvolume, inode } = directory;
    const children = hasEntries(directory) ? subvolume.children(inode.number) : [];
    const own = new Set(Array.from(children, ({ name }) => name));
    return { has: (name) => own.has(name) || guests.has(name), add: (name) => own.add(name) };
  }

  private *straysOf(subvolume: Subvolume): Generator<Omit<ListedName, "cookie">> {
    const { files, deleted } = this;
    const stray = { isStray: true, type: FileType.UNKNOWN, caveats: NAMELESS };
    for (const target of subvolume.past ? [] : subvolume.nameless()) {
      const type = subvolume.parents().has(target) ? FileType.DIR : FileType.UNKNOWN;
      yield { ...stray, name: strayName(target, false), target, isSubvolume: false, type };
    }
    yield* deleted?.straysOf(subvolume) ?? [];
    if (!this.isWhole || subvolume !== this.start.subvolume) return;
    yield* deleted?.straySubvolumes ?? [];
    for (const target of files.subvolumeIds) {
      if (target === subvolume.id || files.isListed(target)) continue;
      yield { ...stray, name: strayName(target, true), target, isSubvolume: true };
    }
  }
}

/** What lost+found calls an inode or a subvolume, for readers and after a repair. */
export function strayName(target: number, isSubvolume: boolean): ByteString {
  return `${isSubvolume ? "subvolume" : "inode"}-${target}`;
}

export function joinPath(directory: ByteString, name: ByteString): ByteString {
  return directory ? `${directory}/${name}` : name;
}

/** A deleted directory has none: the names of what it held are in their references. */
function hasEntries({ subvolume, inode }: Entry): boolean {
  return inode.number !== 0 && !subvolume.past;
}

function isTooDeep({ depth, path }: Entry): boolean {
  return depth >= MOST_LEVELS || path.length >= LONGEST_PATH;
}

function isLostAndFound({ name, type, isSubvolume, cookie, gone }: ListedName): boolean {
  const isOnDisk = name === LOST_AND_FOUND && type === FileType.DIR && !isSubvolume && !gone;
  return isOnDisk || cookie === LAST_COOKIE;
}
