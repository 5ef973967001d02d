/** Subvolumes by their paths, and one file as each snapshot has it. */
import { createHash } from "node:crypto";
import { addTo } from "../../base/collections.ts";
import { Task } from "../../base/task.ts";
import { entriesFor } from "../../files/inode-paths.ts";
import { joinPath, type Entry } from "../../files/namespace.ts";
import { ROOT_DIR_INODE } from "../../files/subvolume.ts";
import { Verdict } from "../../files/verdict.ts";
import { Inspection, LookupError } from "../../inspect/inspection.ts";
import { subvolumesOf, type SubvolumeFacts } from "../../inspect/subvolumes.ts";
import { FileType } from "../../ondisk/file-items.ts";
import { TreeId } from "../../ondisk/key.ts";
import { storedBytes } from "../../restore/plan.ts";
import type { Source } from "../../restore/source.ts";
import type { Location, SubvolumeLink, Version } from "../protocol.ts";
import { assessed, shown, SMALL_FILE, trailTo, type Files, type Found } from "./files.ts";

/** So much is read to tell which versions are intact. */
const READ_UNASKED = 4 * SMALL_FILE;

interface PlacedSubvolume extends SubvolumeFacts {
  readonly root: Entry;
}

export class Versions {
  private placed: PlacedSubvolume[] | undefined;

  constructor(private readonly files: Files) {}

  async subvolumes(): Promise<SubvolumeLink[]> {
    const below = (await this.all()).filter(({ root }) => root.path !== "");
    return below.map(({ root: { path }, snapshot, created }) => ({
      name: shown(path),
      path,
      isSnapshot: snapshot,
      created: created?.seconds,
    }));
  }

  /** One for each content, the latest first. None if no other subvolume has the file. */
  async of(location: Location): Promise<Version[]> {
    const { files } = this;
    const found = await files.find(location);
    const { source, entry } = found;
    const all = await this.all();
    const home = all.find(({ id }) => id === entry.subvolume.id);
    if (!home || entry.inode.type !== FileType.FILE) return [];

    const task = new Task();
    const byContent = new Map<string, { entry: Entry; subvolume: PlacedSubvolume }[]>();
    for (const subvolume of kinOf(home, all)) {
      const other = subvolume === home ? undefined : counterpartOf(found, home, subvolume);
      if (other) addTo(byContent, contentOf(source, other), { entry: other, subvolume });
      if (task.due) await task.pause();
    }

    const own = contentOf(source, entry);
    const versions = [];
    let read = 0;
    for (const [content, alike] of byContent) {
      const { entry: other, subvolume } = alike[0]!;
      const size = storedBytes(assessed(source, other).inode);
      if (size <= SMALL_FILE && (read += size) <= READ_UNASKED) {
        await files.prove({ source, entry: other }, task);
      }
      versions.push({
        ...files.rowOf(other),
        subvolume: shown(subvolume.root.path || "/"),
        taken: subvolume.snapshot ? subvolume.created?.seconds : undefined,
        repeats: alike.length - 1,
        isSame: content === own,
      });
    }
    return versions;
  }

  /** The latest first. */
  private async all(): Promise<PlacedSubvolume[]> {
    if (this.placed) return this.placed;
    const { namespace } = await this.files.source(false);
    const task = new Task();
    const placed = [];
    for (const facts of subvolumesOf(new Inspection(this.files.volume, task))) {
      const [root] = entriesFor(namespace, { subvolume: facts.id, inode: ROOT_DIR_INODE });
      if (root) placed.push({ ...facts, root });
      if (task.due) await task.pause();
    }
    return (this.placed = placed.reverse());
  }
}

/** All that come from one original, by snapshots or by send and receive, even if that is gone. */
function kinOf(home: PlacedSubvolume, all: readonly PlacedSubvolume[]): PlacedSubvolume[] {
  const marksOf = ({ id, uuid, parentUuid, receivedUuid, snapshot }: SubvolumeFacts): string[] => {
    // The top-level subvolume of an old filesystem has no UUID for its snapshots to name.
    const isOfTop = id === TreeId.FS || (snapshot && !parentUuid);
    return [uuid, parentUuid, receivedUuid, isOfTop && "top"].filter((mark) => !!mark) as string[];
  };
  const bearers = new Map<string, PlacedSubvolume[]>();
  for (const each of all) for (const mark of marksOf(each)) addTo(bearers, mark, each);
  const marks = new Set(marksOf(home));
  for (const mark of marks) {
    for (const bearer of bearers.get(mark)!) marksOf(bearer).forEach((each) => marks.add(each));
  }
  return all.filter((each) => marksOf(each).some((mark) => marks.has(mark)));
}

/** The file at the same path, or else the same inode, which has been moved since. */
function counterpartOf(
  { source, entry }: Found,
  home: PlacedSubvolume,
  other: PlacedSubvolume,
): Entry | undefined {
  const inside = entry.path.slice(home.root.path.length).replace(/^\//, "");
  const isFileOfIt = ({ subvolume, inode }: Entry): boolean =>
    subvolume.id === other.id && !subvolume.past && inode.type === FileType.FILE;
  try {
    const namesake = trailTo(source, joinPath(other.root.path, inside)).at(-1)!;
    if (isFileOfIt(namesake)) return namesake;
  } catch (error) {
    if (!(error instanceof LookupError)) throw error;
  }
  const { number, attributes } = entry.inode;
  const inode = source.files.subvolume(other.id)?.inode(number, FileType.FILE, new Verdict());
  const born = inode?.attributes?.created;
  if (!born || JSON.stringify(born) !== JSON.stringify(attributes?.created)) return undefined;
  return entriesFor(source.namespace, { subvolume: other.id, inode: number }).find(isFileOfIt);
}

/** Equal for files with the same data in the same place on disk, which therefore share any damage. */
function contentOf({ namespace }: Source, entry: Entry): string {
  const file = { ...entry, verdict: new Verdict() };
  const hash = createHash("sha256").update(String(entry.inode.size));
  for (const { start, end, address, skip, inline } of namespace.content.extents(file)) {
    hash.update(` ${start} ${end} ${address} ${skip}`).update(inline ?? "");
  }
  return `${hash.digest("hex")} ${file.verdict.status}`;
}
