/** From paths to files, and from folders to what they hold. */
import { bytesOf, fromText, toText, type ByteString } from "../base/byte-string.ts";
import { displayName } from "../base/wording.ts";
import type { Child } from "../files/folder-entries.ts";
import { madeUpFolder, readInode } from "../files/inode.ts";
import { lookUpName } from "../files/path-lookup.ts";
import { ROOT_DIR_INODE, type OpenFile, type Subvolume } from "../files/subvolume.ts";
import { Verdict, type Caveat } from "../files/verdict.ts";
import { FileType } from "../ondisk/file-items.ts";
import { KeyType, TreeId } from "../ondisk/key.ts";
import { symlinkTarget } from "../restore/symlink-target.ts";
import { LookupError, type Inspection } from "./inspection.ts";

/** As in Linux. */
const MOST_SYMLINKS = 40;
const RANGES_NAMED = 5;

export interface NamedFile extends OpenFile {
  readonly name: ByteString;
  /** From the top-level subvolume, with a leading slash and no symlink in it. */
  readonly path: ByteString;
}

export function isFolder({ inode }: OpenFile): boolean {
  return inode.type === FileType.DIR;
}

export function shownPath({ path }: NamedFile): string {
  return displayName(bytesOf(path));
}

export class Browser {
  constructor(readonly inspection: Inspection) {}

  /**
   * Follows a path from the top-level subvolume, which is also where an absolute symlink starts and
   * where ".." stops. A symlink at the very end is followed only on request.
   */
  resolve(path: string | Uint8Array, { follow = true } = {}): NamedFile {
    const whole = typeof path === "string" ? fromText(path) : Buffer.from(path).toString("latin1");
    const refuse = (reason: string, code?: LookupError["code"]): LookupError =>
      new LookupError(`${displayName(path)}: ${reason}`, code);
    const trail = [this.top()];
    const pending = whole.split("/").reverse();
    let symlinks = 0;
    for (let name = pending.pop(); name !== undefined; name = pending.pop()) {
      const here = trail.at(-1)!;
      if (!isFolder(here)) throw refuse(`${shownPath(here)} is not a folder`, "ENOTDIR");
      if (name === ".." && trail.length > 1) trail.pop();
      if (name === "" || name === "." || name === "..") continue;
      const file = this.lookUp(here, name);
      if (!file) throw refuse(`there is no "${displayName(bytesOf(name))}" in ${shownPath(here)}`);
      if (file.inode.type !== FileType.SYMLINK || (pending.length === 0 && !follow)) {
        trail.push(file);
        continue;
      }
      if (++symlinks > MOST_SYMLINKS) throw refuse("its symlinks form a loop", "ELOOP");
      const target = this.targetOf(file)?.toString("latin1");
      this.noteDamage(file);
      if (!target) throw refuse(`the symlink ${shownPath(file)} has no usable target`);
      if (target.startsWith("/")) trail.length = 1;
      pending.push(...target.split("/").reverse());
    }
    return trail.at(-1)!;
  }

  /** As `resolve`, for what needs content. */
  resolveFile(path: string | Uint8Array): NamedFile {
    const file = this.resolve(path);
    if (file.inode.type === FileType.FILE) return file;
    this.noteDamage(file);
    if (isFolder(file)) throw new LookupError(`${displayName(path)}: it is a folder`, "EISDIR");
    throw new LookupError(`${displayName(path)}: it is not a regular file`, "EINVAL");
  }

  /** The folder that a symlink leads to, if it does. */
  folderBehind(file: NamedFile): NamedFile | undefined {
    if (file.inode.type !== FileType.SYMLINK) return undefined;
    try {
      const target = this.resolve(bytesOf(file.path));
      return isFolder(target) ? target : undefined;
    } catch (error) {
      if (error instanceof LookupError) return undefined;
      throw error;
    }
  }

  /** What a folder holds, by name. With `recursive`, each folder is followed by what it holds. */
  *list(start: NamedFile, recursive: boolean): Generator<NamedFile> {
    // Damage can give a folder two names, or put it inside itself.
    const seen = new Set<string>();
    const stack: { folder: NamedFile; left: Child[] }[] = [];
    const enter = (folder: NamedFile): void => {
      const identity = `${folder.subvolume.id}/${folder.inode.number}`;
      if (seen.has(identity) && folder.inode.number !== 0) {
        return this.inspection.note(`${shownPath(folder)}: it is a second name of a folder`);
      }
      seen.add(identity);
      stack.push({
        folder,
        left: this.childrenOf(folder).sort((a, b) => (a.name < b.name ? 1 : -1)),
      });
    };
    enter(start);
    while (stack.length > 0) {
      const { folder, left } = stack.at(-1)!;
      if (left.length === 0) {
        stack.pop();
        continue;
      }
      const file = this.open(folder, left.pop()!);
      yield file;
      this.noteDamage(file);
      if (recursive && isFolder(file)) enter(file);
    }
  }

  /** Undefined for all but a symlink with a valid target. */
  targetOf(file: OpenFile): Buffer | undefined {
    return file.inode.type === FileType.SYMLINK
      ? symlinkTarget(this.inspection.content, file)
      : undefined;
  }

  /** Passes on what a file's verdict holds so far. */
  noteDamage(file: NamedFile): void {
    for (const caveat of file.verdict.caveats) {
      if (!new Verdict([caveat]).showsDamage) continue;
      this.inspection.note(`${shownPath(file)}: ${describeCaveat(caveat)}`);
    }
  }

  private top(): NamedFile {
    const subvolume = this.inspection.files.subvolume(TreeId.FS);
    if (subvolume) return fileIn(subvolume, ROOT_DIR_INODE, FileType.DIR, "", "/", new Verdict());
    this.inspection.note("the root tree does not list the top-level subvolume");
    throw new LookupError("no path can be followed without the top-level subvolume");
  }

  private childrenOf(folder: NamedFile): Child[] {
    const { subvolume, inode, verdict } = folder;
    const children = inode.number === 0 ? [] : [...subvolume.children(inode.number, verdict)];
    this.noteDamage(folder);
    return children;
  }

  /** The name's hash leads straight to it. Only if that fails is the whole folder read. */
  private lookUp(folder: NamedFile, name: ByteString): NamedFile | undefined {
    const link = lookUpName(folder.subvolume.tree, folder.inode.number, bytesOf(name));
    if (link) {
      const isSubvolume = link.locationType === KeyType.ROOT_ITEM;
      const type = link.fileType ?? FileType.UNKNOWN;
      const file = this.open(folder, { name, target: link.target, isSubvolume, type });
      if (file.verdict.caveats.length === 0) return file;
    }
    const children = this.childrenOf(folder);
    const child = children.find((each) => each.name === name) ?? byLooks(children, toText(name));
    return child && this.open(folder, child);
  }

  private open(folder: NamedFile, child: Child): NamedFile {
    const { name, target, type, isSubvolume, caveats } = child;
    const { subvolume } = folder;
    const path = `${folder.path === "/" ? "" : folder.path}/${name}`;
    const verdict = new Verdict();
    verdict.addAll(caveats ?? []);
    if (!isSubvolume) return fileIn(subvolume, target, type, name, path, verdict);

    const { files } = this.inspection;
    const nested = files.subvolume(target);
    if (nested && files.isPlacedAt(subvolume, folder.inode.number, child)) {
      return fileIn(nested, ROOT_DIR_INODE, FileType.DIR, name, path, verdict);
    }
    if (files.isLost(subvolume, target)) verdict.add("names-lost", `subvolume ${target} is lost`);
    return { subvolume, inode: madeUpFolder(), verdict, name, path };
  }
}

/** "no copy can be read (bytes 0 to 4095)". */
export function describeCaveat({ message, ranges }: Caveat): string {
  if (ranges.length === 0) return message;
  const named = ranges.slice(0, RANGES_NAMED).map(([start, end]) => `${start} to ${end - 1}`);
  return `${message} (bytes ${named.join(", ")}${ranges.length > RANGES_NAMED ? " and more" : ""})`;
}

function fileIn(
  subvolume: Subvolume,
  number: number,
  statedType: number,
  name: ByteString,
  path: ByteString,
  verdict: Verdict,
): NamedFile {
  const inode = readInode(subvolume, number, statedType, verdict);
  return { subvolume, inode, verdict, name, path };
}

/**
 * Node passes on no argument that is not UTF-8. So such a name may be given as a listing escapes
 * it, or with replacement characters, as long as only one entry looks like that.
 */
function byLooks(children: readonly Child[], typed: string): Child | undefined {
  if (!/[\\\ufffd]/.test(typed)) return undefined;
  const matches = children.filter(
    ({ name }) => displayName(bytesOf(name)) === typed || toText(name) === typed,
  );
  return matches.length === 1 ? matches[0] : undefined;
}
