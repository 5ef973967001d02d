/** From paths to files, and from directories to what they hold. */
import { bytesOf, fromText, toText, type ByteString } from "../base/byte-string.ts";
import { displayName } from "../base/wording.ts";
import type { Entry, ListedName } from "../files/namespace.ts";
import { ROOT_DIR_INODE, type OpenFile } from "../files/subvolume.ts";
import { CAUSES, Verdict, type Caveat } from "../files/verdict.ts";
import { FileType } from "../ondisk/file-items.ts";
import { TreeId } from "../ondisk/key.ts";
import { symlinkTarget } from "../restore/symlink-target.ts";
import { LookupError, type Inspection } from "./inspection.ts";

/** As in Linux. */
const MOST_SYMLINKS = 40;
const RANGES_NAMED = 5;
const HAS_ESCAPES = /[\\\ufffd]/;

export function isDirectory({ inode }: OpenFile): boolean {
  return inode.type === FileType.DIR;
}

/** From the top-level subvolume, with a leading slash and no symlink in it. */
export function absolutePath({ path }: Entry): Buffer {
  return bytesOf(`/${path}`);
}

export function shownPath(entry: Entry): string {
  return displayName(absolutePath(entry));
}

export class Browser {
  constructor(readonly inspection: Inspection) {}

  /**
   * Follows a path from the top-level subvolume, which is also where an absolute symlink starts and
   * where ".." stops. A symlink at the very end is followed only on request.
   */
  resolve(path: string | Uint8Array, { follow = true } = {}): Entry {
    const whole = typeof path === "string" ? fromText(path) : Buffer.from(path).toString("latin1");
    const refuse = (reason: string, code?: LookupError["code"]): LookupError =>
      new LookupError(`${displayName(path)}: ${reason}`, code);
    const trail = [this.top()];
    const pending = whole.split("/").reverse();
    let symlinks = 0;
    for (let name = pending.pop(); name !== undefined; name = pending.pop()) {
      const here = trail.at(-1)!;
      if (!isDirectory(here)) throw refuse(`${shownPath(here)} is not a folder`, "ENOTDIR");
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
  resolveFile(path: string | Uint8Array): Entry {
    const file = this.resolve(path);
    if (file.inode.type === FileType.FILE) return file;
    this.noteDamage(file);
    if (isDirectory(file)) throw new LookupError(`${displayName(path)}: it is a folder`, "EISDIR");
    throw new LookupError(`${displayName(path)}: it is not a regular file`, "EINVAL");
  }

  /** The directory that a symlink leads to, if it does. */
  directoryBehind(file: Entry): Entry | undefined {
    if (file.inode.type !== FileType.SYMLINK) return undefined;
    try {
      const target = this.resolve(absolutePath(file));
      return isDirectory(target) ? target : undefined;
    } catch (error) {
      if (error instanceof LookupError) return undefined;
      throw error;
    }
  }

  /** What a directory holds, by name. With `recursive`, each directory is followed by what it holds. */
  *list(start: Entry, recursive: boolean): Generator<Entry> {
    const stack = [{ directory: start, left: this.membersOf(start, recursive) }];
    while (stack.length > 0) {
      const { directory, left } = stack.at(-1)!;
      if (left.length === 0) {
        stack.pop();
        continue;
      }
      const file = this.inspection.namespace.open(directory, left.pop()!);
      yield file;
      this.noteDamage(file);
      if (recursive && isDirectory(file)) {
        stack.push({ directory: file, left: this.membersOf(file, true) });
      }
    }
  }

  /** Undefined for all but a symlink with a valid target. */
  targetOf(file: OpenFile): Buffer | undefined {
    return file.inode.type === FileType.SYMLINK
      ? symlinkTarget(this.inspection.content, file)
      : undefined;
  }

  /** Passes on what a file's verdict holds so far. */
  noteDamage(file: Entry): void {
    for (const caveat of file.verdict.caveats) {
      if (!new Verdict([caveat]).showsDamage) continue;
      this.inspection.note(`${shownPath(file)}: ${describeCaveat(caveat)}`);
    }
  }

  private top(): Entry {
    const { namespace, files } = this.inspection;
    if (files.subvolume(TreeId.FS)) return namespace.root();
    this.inspection.note("the root tree does not list the top-level subvolume");
    if (files.subvolumeIds.length > 0) return namespace.root();
    throw new LookupError("no path can be followed without the top-level subvolume");
  }

  /**
   * The last name first. Finding nameless files takes a pass over the subvolume, which one sound
   * directory of a large one is not worth.
   */
  private membersOf(directory: Entry, isRecursive: boolean): ListedName[] {
    const { namespace, files } = this.inspection;
    const { subvolume, inode } = directory;
    const strays =
      inode.number === ROOT_DIR_INODE &&
      (isRecursive || files.isSmall(subvolume.id) || !subvolume.isSound(inode.number));
    const members = [...namespace.readdir(directory, { strays })];
    this.noteDamage(directory);
    return members.sort((a, b) => (a.name < b.name ? 1 : -1));
  }

  private lookUp(directory: Entry, name: ByteString): Entry | undefined {
    const { namespace } = this.inspection;
    const found = namespace.lookup(directory, name);
    if (found.state === "found") return found.value;
    const typed = toText(name);
    const alike = HAS_ESCAPES.test(typed) && byLooks(this.membersOf(directory, false), typed);
    if (alike) return namespace.open(directory, alike);
    this.noteDamage(directory);
    const reason = found.state === "lost" ? CAUSES["names-lost"].message : found.doubt?.reason;
    if (reason) this.inspection.note(`${shownPath(directory)}: ${reason}`);
    return undefined;
  }
}

/** "no copy can be read (bytes 0 to 4095)". */
export function describeCaveat({ message, ranges }: Caveat): string {
  if (ranges.length === 0) return message;
  const named = ranges.slice(0, RANGES_NAMED).map(([start, end]) => `${start} to ${end - 1}`);
  return `${message} (bytes ${named.join(", ")}${ranges.length > RANGES_NAMED ? " and more" : ""})`;
}

/**
 * Node passes on no argument that is not UTF-8. So such a name may be given as a listing escapes
 * it, or with replacement characters, as long as only one entry looks like that.
 */
function byLooks(children: readonly ListedName[], typed: string): ListedName | undefined {
  const matches = children.filter(
    ({ name }) => displayName(bytesOf(name)) === typed || toText(name) === typed,
  );
  return matches.length === 1 ? matches[0] : undefined;
}
