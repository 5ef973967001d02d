/** Listings. A folder's names are read and sorted once, and only the rows in sight read inodes. */
import { toText } from "../../base/byte-string.ts";
import { LruCache } from "../../base/lru-cache.ts";
import { bisect } from "../../base/numbers.ts";
import { joinPath, type ListedName } from "../../files/namespace.ts";
import { ROOT_DIR_INODE } from "../../files/subvolume.ts";
import { Verdict } from "../../files/verdict.ts";
import { isDirectory } from "../../inspect/browser.ts";
import { LookupError } from "../../inspect/inspection.ts";
import { FileType } from "../../ondisk/file-items.ts";
import type { Level, Link, Listing, Location, Slice } from "../protocol.ts";
import { assessed, shown, trailTo, type Files, type Found } from "./files.ts";

const LISTINGS_KEPT = 32;
/** More than these are sorted by their bytes, since a collator would take seconds. */
const MOST_COLLATED = 20_000;
const FOLDERS_PER_LEVEL = 40;
const LEVELS_WITH_FOLDERS = 12;

export class Folders {
  /** Once the check has found damage, nameless files are worth a pass over any subvolume. */
  expectsStrays = false;
  private readonly listings = new LruCache<string, ListedName[]>(LISTINGS_KEPT);

  constructor(private readonly files: Files) {}

  async list({ start, count, ...location }: Location & Slice): Promise<Listing> {
    const { files } = this;
    const folder = await files.find(location);
    const { source, entry } = folder;
    const members = await this.membersOf(folder, location);
    const rows = members
      .slice(start, start + count)
      .map((member) => files.rowOf(assessed(source, source.namespace.open(entry, member))));
    if (rows.some(({ status }) => status === "damaged" || status === "lost")) source.watch.check();
    return { total: members.length, start, rows, notes: files.proofs.notesOn(entry) };
  }

  async levels({ path, deleted }: Location): Promise<Level[]> {
    const source = await this.files.source(deleted);
    const trail = trailTo(source, path).filter(isDirectory);
    const levels = [];
    for (const [depth, entry] of trail.entries()) {
      const linkTo = ({ name }: { name: string }): Link => ({
        name: shown(name),
        path: joinPath(entry.path, name),
      });
      const members =
        depth < LEVELS_WITH_FOLDERS
          ? await this.membersOf({ source, entry }, { path: entry.path, deleted })
          : [];
      const count = bisect(members.length, (index) => !isFolder(members[index]!));
      const folders = members.slice(0, Math.min(count, FOLDERS_PER_LEVEL)).map(linkTo);
      const next = trail[depth + 1];
      if (next && !folders.some((each) => each.path === next.path)) folders.push(linkTo(next));
      const hasMore = count > folders.length;
      levels.push({ name: shown(entry.name), path: entry.path, folders, hasMore });
    }
    return levels;
  }

  /** Folders first, and each kind by name. */
  private async membersOf(folder: Found, { path, deleted }: Location): Promise<ListedName[]> {
    const { source, entry } = folder;
    const { subvolume, inode } = entry;
    if (!isDirectory(entry)) throw new LookupError(`${shown(`/${path}`)} is not a folder`);
    const strays =
      inode.number === ROOT_DIR_INODE &&
      (this.expectsStrays ||
        deleted ||
        source.files.isSmall(subvolume.id) ||
        !subvolume.isSound(inode.number));
    if (strays || inode.number !== ROOT_DIR_INODE) await this.files.prepare(folder);
    const key = `${deleted} ${strays} ${path}`;
    const known = this.listings.get(key);
    if (known) return known;

    const verdict = new Verdict();
    const members = [...source.namespace.readdir({ ...entry, verdict }, { strays })];
    if (inode.number !== 0) this.files.note(folder, verdict);
    const sorted = byName(members.filter(isFolder)).concat(
      byName(members.filter((member) => !isFolder(member))),
    );
    this.listings.set(key, sorted);
    return sorted;
  }
}

function isFolder({ type, isSubvolume }: ListedName): boolean {
  return isSubvolume || type === FileType.DIR;
}

function byName(members: ListedName[]): ListedName[] {
  if (members.length > MOST_COLLATED) return members.sort((a, b) => (a.name < b.name ? -1 : 1));
  const { compare } = new Intl.Collator("en", { numeric: true });
  return members
    .map((member) => ({ member, text: toText(member.name) }))
    .sort((a, b) => compare(a.text, b.text))
    .map(({ member }) => member);
}
