/**
 * Turns the receiver's copy of the parent into the subvolume, in an order that suits every kind of
 * rename:
 *
 * 1. Every name that goes is taken out, the deepest first, so each still has its old path. What is
 *    needed again waits in a directory of its own.
 * 2. Directories are put in, the highest first, so each has its new path.
 * 3. So are the other files, and their content is changed.
 * 4. Directories get their attributes, now that nothing more happens in them.
 */
import type { ByteString } from "../base/byte-string.ts";
import { isInodeNumber } from "../files/inode-set.ts";
import { claimName } from "../files/names/safe-names.ts";
import type { Entry } from "../files/namespace.ts";
import { FileType } from "../ondisk/file-items.ts";
import { isStray, type Change } from "./changes.ts";
import type { Sender } from "./sender.ts";
import type { Name, Snapshot } from "./snapshot.ts";
import { SendCommand } from "./stream.ts";

export class IncrementalSend {
  private readonly waitingRoom: ByteString;
  private readonly waiting = new Set<Change>();

  constructor(
    private readonly parent: Snapshot,
    private readonly child: Snapshot,
    private readonly sender: Sender,
  ) {
    const has = (name: ByteString): boolean =>
      [parent, child].some(
        ({ subvolume, root }) => subvolume.child(root.inode.number, name).state === "found",
      );
    this.waitingRoom = claimName("btrfs-doctor-moving", "new", { has, add() {} });
  }

  async run(changes: readonly Change[]): Promise<void> {
    const { parent, child, sender } = this;
    await this.forEach(changes, ({ isKept, oldNames, newNames }) => {
      if (isKept) sender.removeXattrs(parent.open(oldNames[0]!), child.open(newNames[0]!));
    });
    const leaving = changes.flatMap((change) =>
      change.oldNames.filter((name) => !change.staying.has(name)).map((name) => ({ change, name })),
    );
    if (leaving.length > 0) sender.createTemporary(SendCommand.MKDIR, this.waitingRoom);
    // A path is longer than that of each directory above it.
    leaving.sort((a, b) => b.name.path.length - a.name.path.length);
    await this.forEach(leaving, ({ change, name }) => this.takeOut(change, name));

    const lostAndFound = changes.flatMap(({ newNames }) => newNames).find(isStray)?.directory;
    const madeUp = lostAndFound?.inode.number === 0 ? lostAndFound : undefined;
    if (madeUp) sender.createDirectory(madeUp);
    const directories = changes.filter(({ isDirectory }) => isDirectory);
    directories.sort((a, b) => a.newNames[0]!.path.length - b.newNames[0]!.path.length);
    await this.forEach(directories, (change) => this.putDirectory(change));
    const files = changes.filter(({ isDirectory, newNames }) => !isDirectory && newNames[0]);
    await this.forEach(files, (change) => this.putFile(change));
    if (leaving.length > 0) sender.remove(SendCommand.RMDIR, this.waitingRoom);

    if (madeUp) sender.complete(madeUp);
    await this.forEach(directories.reverse(), ({ newNames }) =>
      this.completeDirectory(child.open(newNames[0]!)),
    );
  }

  /** A name that leads to no possible inode is part of no change, and must not go untold. */
  private completeDirectory(directory: Entry): void {
    const { subvolume, namespace } = this.child;
    const { inode, verdict } = directory;
    const members = subvolume.isSound(inode.number)
      ? []
      : subvolume.children(inode.number, verdict);
    for (const member of members) {
      if (member.isSubvolume || isInodeNumber(member.target)) continue;
      this.sender.leaveOut(namespace.open(directory, member));
    }
    this.sender.complete(directory);
  }

  private takeOut(change: Change, { path }: Name): void {
    const { sender } = this;
    if (change.isKept && change.staying.size === 0 && !this.waiting.has(change)) {
      this.waiting.add(change);
      return sender.rename(path, this.placeOf(change));
    }
    if (change.isUnsure) {
      // This takes the name whether or not the receiver has it, and an UNLINK alone would not.
      sender.createTemporary(SendCommand.MKFILE, this.placeOf(change));
      sender.rename(this.placeOf(change), path);
    }
    sender.remove(change.wasDirectory ? SendCommand.RMDIR : SendCommand.UNLINK, path);
  }

  private putDirectory(change: Change): void {
    const name = change.newNames[0]!;
    if (this.waiting.has(change)) this.sender.rename(this.placeOf(change), name.path);
    else if (!change.isKept) this.sender.createDirectory(this.child.open(name));
  }

  private async putFile(change: Change): Promise<void> {
    const { parent, child, sender } = this;
    const { isKept, oldNames, newNames, staying } = change;
    const first = newNames.find((name) => staying.has(name)) ?? newNames[0]!;
    const entry = child.open(first);
    if (!sender.admits(entry)) return;
    if (this.waiting.has(change)) sender.rename(this.placeOf(change), first.path);
    if (isKept) await this.update(parent.open(oldNames[0]!), entry);
    else await sender.createFile(entry);
    for (const name of newNames.filter((each) => each !== first)) {
      if (!staying.has(name)) sender.link(name.path, first.path);
      sender.completeName(child.open(name), entry.verdict);
    }
  }

  private async update(before: Entry, after: Entry): Promise<void> {
    if (after.inode.type === FileType.FILE) await this.sender.contents.send(after, before);
    this.sender.complete(after);
  }

  private placeOf({ inode }: Change): ByteString {
    return `${this.waitingRoom}/${inode}`;
  }

  private async forEach<Item>(
    items: readonly Item[],
    step: (item: Item) => void | Promise<void>,
  ): Promise<void> {
    const { task } = this.sender;
    for (const item of items) {
      await step(item);
      if (task.due) await task.pause();
    }
  }
}
