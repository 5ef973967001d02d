/** Lays the subvolumes out as one tree of paths, with lost+found for what has no name. */
import type { ByteString } from "../base/byte-string.ts";
import { KIB } from "../base/numbers.ts";
import { formatSize } from "../base/wording.ts";
import type { DeletedFiles, DeletedName as Name } from "../files/deleted/deleted-files.ts";
import type { FileSystem } from "../files/file-system.ts";
import { claimName, type Child } from "../files/folder-entries.ts";
import { InodeSet } from "../files/inode-set.ts";
import { madeUpFolder, readInode } from "../files/inode.ts";
import { ROOT_DIR_INODE, type OpenFile, type Subvolume } from "../files/subvolume.ts";
import { Verdict } from "../files/verdict.ts";
import { FileType } from "../ondisk/file-items.ts";
import type { Doubt } from "../volume/checked-block.ts";
import type { Chooser } from "./choice/selection.ts";
import { joinPath } from "./destination.ts";

const LOST_AND_FOUND = "lost+found";
/** Each folder on the way down keeps its path, so memory grows with the product of these. */
const MOST_LEVELS = 4096;
const LONGEST_PATH = 64 * KIB;
const TOO_DEEP = `it lies ${MOST_LEVELS} folders or ${formatSize(LONGEST_PATH)} of path deep, so what it holds is left out`;

export interface Entry extends OpenFile {
  readonly name: ByteString;
  /** From the top, with no leading slash; empty for the top itself. */
  readonly path: ByteString;
}

/** A folder is entered before all that it holds, and left after. "pass" is for work without result. */
export type Step =
  { readonly kind: "enter" | "leave" | "file"; readonly entry: Entry } | { readonly kind: "pass" };

export interface Start {
  readonly subvolume: Subvolume;
  readonly folder: number;
  /** Whether subvolumes that no name leads to belong to this walk. */
  readonly isWhole: boolean;
  /** Holds for all that the walk finds. */
  readonly doubt?: Doubt;
}

/** What a walk goes over. */
export interface Ground {
  readonly files: FileSystem;
  readonly start: Start;
  readonly deleted?: DeletedFiles;
}

/** What a walk passed over although it was not excluded. */
export interface Omissions {
  readonly snapshots: ByteString[];
  /** The subvolumes inside those snapshots that are none themselves, and so have no other copy. */
  readonly subvolumes: number[];
}

export interface WalkOptions {
  readonly selection: Chooser;
  readonly snapshots: boolean;
}

interface Member extends Name {
  /** Set for lost+found: what it holds besides any entries of its own. */
  readonly strays?: Iterable<Member>;
}

interface Frame {
  readonly entry: Entry;
  readonly members: Iterator<Member>;
}

const PASS: Step = { kind: "pass" };

export class Walk {
  readonly omissions: Omissions = { snapshots: [], subvolumes: [] };
  private readonly files: FileSystem;
  private readonly start: Start;
  private readonly deleted: DeletedFiles | undefined;
  private readonly metSubvolumes = new Set<number>();
  private readonly metFolders = new Map<Subvolume, InodeSet>();

  constructor(
    { files, start, deleted }: Ground,
    private readonly options: WalkOptions,
  ) {
    this.files = files;
    this.start = start;
    this.deleted = deleted;
  }

  /** Goes depth first, with a stack of its own, since folders nest deeper than calls can. */
  *steps(): Generator<Step> {
    const { subvolume, folder } = this.start;
    const top = this.entryOf(subvolume, folder, FileType.DIR, "", "", new Verdict());
    const stack: Frame[] = [{ entry: top, members: this.membersOf(top) }];
    this.metSubvolumes.add(subvolume.id);
    this.isFirstVisit(top);
    yield { kind: "enter", entry: top };
    // A folder that is only on the way to something chosen is entered once that turns up.
    let entered = 1;
    while (stack.length > 0) {
      const frame = stack.at(-1)!;
      const next = frame.members.next();
      if (next.done) {
        // What was looked for may have been among the names that it lost.
        if (frame.entry.verdict.caveats.some(({ cause }) => cause === "names-lost")) {
          while (entered < stack.length) yield { kind: "enter", entry: stack[entered++]!.entry };
        }
        stack.pop();
        if (entered > stack.length) yield { kind: "leave", entry: frame.entry };
        entered = Math.min(entered, stack.length);
        continue;
      }
      const member: Member = next.value;
      const { name, type, isSubvolume } = member.child;
      const path = joinPath(frame.entry.path, name);
      const choice = this.options.selection.choose(path, isSubvolume || type === FileType.DIR);
      const entry =
        choice === "skip" ? undefined : this.open(member, frame.entry.inode.number, path);
      const isFolder = entry?.inode.type === FileType.DIR;
      if (isFolder) stack.push(this.frameOf(entry, stack.length, member.strays));
      const isMadeUp = member.strays && entry?.inode.number === 0;
      if (!entry || choice !== "take" || isMadeUp) {
        yield PASS;
        continue;
      }
      while (entered < stack.length) yield { kind: "enter", entry: stack[entered++]!.entry };
      if (!isFolder) yield { kind: "file", entry };
    }
  }

  private frameOf(entry: Entry, level: number, strays: Member["strays"]): Frame {
    if (level < MOST_LEVELS && entry.path.length < LONGEST_PATH) {
      return { entry, members: this.membersOf(entry, strays) };
    }
    entry.verdict.add("names-lost", TOO_DEEP);
    return { entry, members: [].values() };
  }

  private open({ subvolume, child }: Member, folder: number, path: ByteString): Entry | undefined {
    const { name, target, type } = child;
    const verdict = new Verdict();
    if (child.caveats) verdict.addAll(child.caveats);
    const emptyFolder = (): Entry => ({ subvolume, inode: madeUpFolder(), verdict, name, path });
    if (!child.isSubvolume) {
      if (target === 0) return emptyFolder();
      const entry = this.entryOf(subvolume, target, type, name, path, verdict);
      if (entry.inode.type !== FileType.DIR || this.isFirstVisit(entry)) return entry;
      verdict.add("name-uncertain", "it is a second name of a folder, and is left empty");
      return emptyFolder();
    }

    const nested = this.files.subvolume(target);
    if (this.files.isLost(subvolume, target)) {
      verdict.add("names-lost", `subvolume ${target} is lost`);
    }
    const isStub = type !== FileType.UNKNOWN && !this.files.isPlacedAt(subvolume, folder, child);
    if (!nested || isStub || this.metSubvolumes.has(target)) return emptyFolder();
    this.metSubvolumes.add(target);
    if (nested.isSnapshot && !this.options.snapshots && !this.options.selection.names(path)) {
      this.omissions.snapshots.push(path);
      this.omissions.subvolumes.push(...this.files.originalsInside(target));
      return undefined;
    }
    const entry = this.entryOf(nested, ROOT_DIR_INODE, FileType.DIR, name, path, verdict);
    this.isFirstVisit(entry);
    return entry;
  }

  private entryOf(
    subvolume: Subvolume,
    number: number,
    statedType: number,
    name: ByteString,
    path: ByteString,
    verdict: Verdict,
  ): Entry {
    verdict.addDoubt(this.start.doubt);
    const type = statedType || (subvolume.isParent(number) ? FileType.DIR : FileType.UNKNOWN);
    return {
      subvolume,
      inode: readInode(subvolume, number, type, verdict),
      verdict,
      name,
      path,
    };
  }

  private isFirstVisit({ subvolume, inode }: Entry): boolean {
    let met = this.metFolders.get(subvolume);
    if (!met) this.metFolders.set(subvolume, (met = new InodeSet()));
    return met.add(inode.number);
  }

  private *membersOf(folder: Entry, strays?: Iterable<Member>): Generator<Member> {
    const { subvolume, inode, verdict } = folder;
    const isMadeUp = inode.number === 0;
    const hasLostAndFound = inode.number === ROOT_DIR_INODE;
    const deleted = (!isMadeUp && this.deleted?.membersOf(subvolume, inode.number)) || [];
    // Names are kept only where one that comes later could clash with them.
    const taken = new Set<ByteString>();
    const keepsNames = strays !== undefined || deleted.length > 0;
    let ownLostAndFound: Child | undefined;
    for (const child of isMadeUp || subvolume.past
      ? []
      : subvolume.children(inode.number, verdict)) {
      const { name, type, isSubvolume } = child;
      if (keepsNames || (hasLostAndFound && name.startsWith(LOST_AND_FOUND))) taken.add(name);
      const isPlainFolder = type === FileType.DIR && !isSubvolume;
      if (hasLostAndFound && name === LOST_AND_FOUND && isPlainFolder) ownLostAndFound = child;
      else yield { subvolume, child };
    }
    for (const member of deleted) yield withFreeName(member, taken);
    for (const member of strays ?? []) yield withFreeName(member, taken);
    if (!hasLostAndFound) return;
    // It comes last, for only then is it known which subvolumes have no name.
    const child = ownLostAndFound ?? {
      name: claimName(LOST_AND_FOUND, "new", taken),
      target: 0,
      isSubvolume: false,
      type: FileType.DIR,
    };
    yield { subvolume, child, strays: this.straysOf(subvolume) };
  }

  private *straysOf(subvolume: Subvolume): Generator<Member> {
    const caveats = [new Verdict().add("nameless")];
    for (const child of subvolume.past ? [] : subvolume.nameless()) {
      yield { subvolume, child: { ...child, caveats } };
    }
    yield* this.deleted?.straysOf(subvolume) ?? [];
    if (subvolume !== this.start.subvolume || !this.start.isWhole) return;
    yield* this.deleted?.strayTops ?? [];
    for (const target of this.files.subvolumeIds) {
      if (!this.isNameless(target)) continue;
      const name = `subvolume-${target}`;
      const child = { name, target, isSubvolume: true, type: FileType.UNKNOWN, caveats };
      yield { subvolume, child };
    }
  }

  /** One that was not met may still have a name, in a part that was left out. */
  private isNameless(id: number): boolean {
    if (this.metSubvolumes.has(id)) return false;
    const parent = this.files.parentOf(id);
    if (parent === undefined || !this.files.isListed(id)) return true;
    const ancestors = new Set<number | undefined>([undefined]);
    for (let up: number | undefined = parent; !ancestors.has(up); up = this.files.parentOf(up!)) {
      ancestors.add(up);
    }
    const wasSearched = this.metFolders.has(this.files.subvolume(parent)!);
    return ancestors.has(id) || (wasSearched && this.options.selection.isEverything);
  }
}

function withFreeName(member: Member, taken: Set<ByteString>): Member {
  const { subvolume, child } = member;
  const name = claimName(
    child.name,
    `${subvolume.past ? "deleted" : "found"}-${child.target}`,
    taken,
  );
  if (name === child.name) return member;
  const renamed = new Verdict().add("renamed", "another file has its name");
  return { subvolume, child: { ...child, name, caveats: [...(child.caveats ?? []), renamed] } };
}
