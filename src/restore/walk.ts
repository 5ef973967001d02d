/** Goes through the namespace depth first, and gives what the user chose. */
import type { ByteString } from "../base/byte-string.ts";
import {
  joinPath,
  LOST_AND_FOUND,
  type Entry,
  type ListedName,
  type Namespace,
} from "../files/namespace.ts";
import { ROOT_DIR_INODE } from "../files/subvolume.ts";
import { FileType } from "../ondisk/file-items.ts";
import type { Choice, Chooser } from "./choice/selection.ts";

/** A directory is entered before all that it holds, and left after. "pass" is for work without result. */
export type Step =
  { readonly kind: "enter" | "leave" | "file"; readonly entry: Entry } | { readonly kind: "pass" };

/** What a walk passed over although it was not excluded. */
export interface Omissions {
  readonly snapshots: ByteString[];
  /** The subvolumes inside those snapshots that are none themselves, and so have no other copy. */
  readonly subvolumes: number[];
}

export interface WalkOptions {
  readonly selection: Chooser;
  readonly snapshots: boolean;
  /** Take deleted files alone, and of the live directories those that hold them. */
  readonly onlyDeleted?: boolean;
}

interface Frame {
  readonly entry: Entry;
  readonly members: Iterator<ListedName>;
}

const PASS: Step = { kind: "pass" };

export class Walk {
  readonly omissions: Omissions = { snapshots: [], subvolumes: [] };

  constructor(
    private readonly namespace: Namespace,
    private readonly options: WalkOptions,
  ) {}

  /** It has a stack of its own, since directories nest deeper than calls can. */
  *steps(): Generator<Step> {
    const stack = [this.frameOf(this.namespace.root())];
    yield { kind: "enter", entry: stack[0]!.entry };
    // A directory that is only on the way to something chosen is entered once that turns up.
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

      const choice = this.choose(frame.entry, next.value);
      const entry = choice === "skip" ? undefined : this.open(frame.entry, next.value);
      const isDirectory = entry?.inode.type === FileType.DIR;
      if (isDirectory) stack.push(this.frameOf(entry));
      const isMadeUp = entry?.holdsStrays && entry.inode.number === 0;
      if (!entry || choice !== "take" || isMadeUp) {
        yield PASS;
        continue;
      }
      while (entered < stack.length) yield { kind: "enter", entry: stack[entered++]!.entry };
      if (!isDirectory) yield { kind: "file", entry };
    }
  }

  private choose(directory: Entry, { name, type, isSubvolume, gone }: ListedName): Choice {
    const { selection, onlyDeleted } = this.options;
    const isDirectory = isSubvolume || type === FileType.DIR;
    const choice = selection.choose(joinPath(directory.path, name), isDirectory);
    if (!onlyDeleted || gone || choice === "skip") return choice;
    return isDirectory || type === FileType.UNKNOWN ? "search" : "skip";
  }

  private open(directory: Entry, member: ListedName): Entry | undefined {
    const entry = this.namespace.open(directory, member);
    const { subvolume, path } = entry;
    const { snapshots, selection } = this.options;
    const isSnapshot = subvolume !== directory.subvolume && subvolume.isSnapshot && !member.gone;
    if (!isSnapshot || snapshots || selection.names(path)) return entry;
    this.omissions.snapshots.push(path);
    this.omissions.subvolumes.push(...this.namespace.files.originalsInside(subvolume.id));
    return undefined;
  }

  private frameOf(entry: Entry): Frame {
    const isRoot = entry.inode.number === ROOT_DIR_INODE;
    const strays = isRoot && this.options.selection.mayChoose(joinPath(entry.path, LOST_AND_FOUND));
    return { entry, members: this.namespace.readdir(entry, { strays }) };
  }
}
