import type { ByteString } from "../base/byte-string.ts";
import type { Entry, ListedName, Namespace } from "../files/namespace.ts";
import type { Verdict } from "../files/verdict.ts";
import { FileType } from "../ondisk/file-items.ts";
import type { Sender } from "./sender.ts";

interface FirstName {
  readonly path: ByteString;
  readonly verdict: Verdict;
  namesLeft: number;
}

/**
 * Sends a whole subvolume, depth first, each file straight to its place. As with the kernel, the
 * entries of other subvolumes are left out.
 */
export async function sendAll(namespace: Namespace, sender: Sender): Promise<void> {
  const frameOf = (directory: Entry): [Entry, Iterator<ListedName>] => [
    directory,
    namespace.readdir(directory),
  ];
  const firstNames = new Map<number, FirstName>();
  const stack = [frameOf(namespace.root())];
  while (stack.length > 0) {
    if (sender.task.due) await sender.task.pause();
    const [directory, members] = stack.at(-1)!;
    const next = members.next();
    if (next.done) {
      sender.complete(directory);
      stack.pop();
      continue;
    }
    if (next.value.isSubvolume) continue;
    const entry = namespace.open(directory, next.value);
    if (holdsOnlySubvolumes(namespace, entry) || !sender.admits(entry)) continue;
    const { inode, path, verdict } = entry;
    const first = firstNames.get(inode.number);
    if (inode.type === FileType.DIR) {
      sender.createDirectory(entry);
      stack.push(frameOf(entry));
    } else if (first) {
      sender.link(path, first.path);
      sender.completeName(entry, first.verdict);
      if (--first.namesLeft === 0) firstNames.delete(inode.number);
    } else {
      await sender.createFile(entry);
      const namesLeft = (inode.attributes?.links ?? Infinity) - 1;
      if (namesLeft > 0) firstNames.set(inode.number, { path, verdict, namesLeft });
    }
  }
}

function holdsOnlySubvolumes(namespace: Namespace, entry: Entry): boolean {
  const isMadeUp = entry.holdsStrays && entry.inode.number === 0;
  return isMadeUp && [...namespace.readdir(entry)].every(({ isSubvolume }) => isSubvolume);
}
