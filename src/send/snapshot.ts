/** One side of an incremental stream: from inodes to their names. */
import type { ByteString } from "../base/byte-string.ts";
import { once, remembered } from "../base/once.ts";
import type { SubvolumeVersion } from "../files/difference.ts";
import { entriesFor, namesOf } from "../files/inode-paths.ts";
import type { PlacedName } from "../files/names/directory.ts";
import { joinPath, type Entry, type ListedName, type Namespace } from "../files/namespace.ts";
import { ROOT_DIR_INODE, type Subvolume } from "../files/subvolume.ts";
import { Verdict, type Caveat } from "../files/verdict.ts";
import { FileType, inodeItem } from "../ondisk/file-items.ts";
import { keysOf, KeyType } from "../ondisk/key.ts";
import { isProven, lookUp } from "../volume/tree.ts";
import { identityOf, type Identity } from "./identity.ts";

/** A name, which is small beside the entry that it opens. The root directory's has no member. */
export interface Name {
  readonly directory: Entry;
  readonly member?: ListedName;
  readonly path: ByteString;
}

export class Snapshot implements SubvolumeVersion {
  readonly believesAbsence = true;
  readonly root: Entry;
  readonly subvolume: Subvolume;
  readonly identity: Identity;
  private readonly directories = new Map<number, Entry | undefined>();

  /** The nameless inodes, by number. It takes a pass over the subvolume. */
  readonly strays = once(() => {
    const strays = new Map<number, Name>();
    const directory = this.namespace.lostAndFoundOf(this.root);
    for (const member of directory ? this.namespace.readdir(directory) : []) {
      if (!member.isStray || member.isSubvolume) continue;
      strays.set(member.target, nameIn(directory!, member));
    }
    return strays;
  });

  constructor(readonly namespace: Namespace) {
    this.root = namespace.root();
    this.subvolume = this.root.subvolume;
    this.identity = identityOf(namespace.files.volume, this.subvolume.id);
  }

  open({ directory, member }: Name): Entry {
    return member ? this.namespace.open(directory, member) : this.namespace.root();
  }

  /** False also for a file that was deleted while open, and awaits its end. */
  mayHold(inode: number): boolean {
    const first = lookUp(this.subvolume.tree, keysOf(inode));
    if (first.state !== "found") return first.state === "lost" || first.doubt !== undefined;
    const { type, view, at } = first.value;
    const isSure = type === KeyType.INODE_ITEM && isProven(first.value);
    return !isSure || inodeItem.nlink.get(view, at) > 0;
  }

  /** Where its directories list it. */
  placesOf(inode: number): PlacedName[] {
    return inode !== ROOT_DIR_INODE && this.mayHold(inode) ? namesOf(this.subvolume, inode) : [];
  }

  /** Undefined if no path leads to its directory. */
  nameAt({ directory: number, child }: PlacedName): Name | undefined {
    const directory = remembered(this.directories, number, () => {
      const entries = entriesFor(this.namespace, { subvolume: this.subvolume.id, inode: number });
      return entries.find(({ inode }) => inode.type === FileType.DIR);
    });
    return directory && nameIn(directory, child);
  }

  /** Whether, for all these caveats, a copy that was made earlier has what is read here. */
  isSure(caveats: readonly Caveat[] = []): boolean {
    if (caveats.length === 0) return true;
    const { isReadOnly, ctransid } = this.identity;
    const grave = caveats.filter(({ asOf }) => !(isReadOnly && (asOf ?? -1) >= ctransid));
    return !new Verdict(grave).showsDamage;
  }

  isSureOf({ directory, member }: Name): boolean {
    const isDirectorySure = directory.isInPlace && this.isSure(directory.verdict.caveats);
    return isDirectorySure && this.isSure(member?.caveats);
  }
}

function nameIn(directory: Entry, member: ListedName): Name {
  return { directory, member, path: joinPath(directory.path, member.name) };
}
