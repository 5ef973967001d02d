/** Works out what an incremental stream has to do, before any of it is written. */
import { bytesOf } from "../base/byte-string.ts";
import { sameBytes } from "../base/bytes.ts";
import type { Task } from "../base/task.ts";
import { displayName } from "../base/wording.ts";
import { differenceOf, type InodeDifference } from "../files/difference.ts";
import type { PlacedName } from "../files/names/directory.ts";
import type { Entry } from "../files/namespace.ts";
import { ROOT_DIR_INODE } from "../files/subvolume.ts";
import { FileType } from "../ondisk/file-items.ts";
import { symlinkTarget } from "../restore/symlink-target.ts";
import { ABSENT } from "../volume/tree.ts";
import { LONGEST_PATH } from "./sender.ts";
import type { Name, Snapshot } from "./snapshot.ts";

/** An inode number, in the parent and in the subvolume that is sent. */
export interface Change {
  readonly inode: number;
  /**
   * Whether the receiver's file is changed, rather than replaced. That the number was used again
   * does not matter: content and attributes are compared all the same.
   */
  readonly isKept: boolean;
  readonly wasDirectory: boolean;
  readonly isDirectory: boolean;
  /** Set if the parent is damaged here, so that the receiver may or may not have the file. */
  readonly isUnsure: boolean;
  readonly oldNames: readonly Name[];
  readonly newNames: readonly Name[];
  /** Those of both lists that are in the same directory under the same name, if it is kept. */
  readonly staying: ReadonlySet<Name>;
}

/** The shape of the receiver's copy cannot be known, so no command is sure to apply to it. */
export class UnusableParent extends Error {}

const NONE: ReadonlySet<Name> = new Set();

/** In the order of the inodes. Throws `UnusableParent`. */
export async function findChanges(
  parent: Snapshot,
  child: Snapshot,
  task: Task,
): Promise<Change[]> {
  const changes = new Map<number, Change>();
  // Times and inherited attributes are put right in each directory in which anything is done.
  const involved = new Set<number>([ROOT_DIR_INODE]);
  const note = (inode: number, difference?: InodeDifference): void => {
    const change = changeOf(parent, child, inode, difference);
    changes.set(inode, change);
    for (const other of othersIn(change, parent, child)) involved.add(other);
    task.advance(1);
  };
  task.begin("Comparing with the parent", 0, "items");
  let isDamaged = false;
  for (const difference of differenceOf(parent, child)) {
    note(difference.inode, difference);
    isDamaged ||= !!difference.after?.verdict.showsDamage;
    if (task.due) await task.pause();
  }
  // Of a new file, nothing may be left but what the extent tree says.
  for (const inode of isDamaged ? child.strays().keys() : []) {
    if (!parent.mayHold(inode)) involved.add(inode);
  }
  for (const inode of involved) {
    if (!changes.has(inode)) note(inode);
    if (task.due) await task.pause();
  }
  const needsLostAndFound = [...changes.values()].some(({ newNames }) => newNames.some(isStray));
  if (needsLostAndFound && parent.strays().size > 0) throw new UnusableParent("has nameless files");
  return [...changes.values()].sort((a, b) => a.inode - b.inode);
}

export function isStray({ member }: Name): boolean {
  return !!member?.isStray;
}

/** Under damage, neither the difference nor an inode's own references need know every name. */
function namesOf(
  parent: Snapshot,
  child: Snapshot,
  inode: number,
  difference: InodeDifference | undefined,
): Pick<Change, "oldNames" | "newNames" | "staying"> {
  if (inode === ROOT_DIR_INODE) {
    const [old, now] = [parent, child].map(({ root }) => ({ directory: root, path: "" }));
    return { oldNames: [old!], newNames: [now!], staying: new Set([old!, now!]) };
  }
  const { removedNames = [], addedNames = [] } = difference ?? {};
  const removed = new Map(removedNames.map(keyed));
  const [oldNames, newNames, staying] = [new Array<Name>(), new Array<Name>(), new Set<Name>()];
  const addNew = (place: PlacedName): Name | undefined => {
    const name = child.nameAt(place);
    // A directory's second name opens as an empty one that has no number.
    if (!name || child.open(name).inode.number !== inode) return undefined;
    newNames.push(name);
    return name;
  };
  const added = new Map(addedNames.map(keyed));
  const oldPlaces = new Map([...parent.placesOf(inode).map(keyed), ...removed]);
  const newPlaces = new Map([...child.placesOf(inode).map(keyed), ...added]);
  for (const [key, place] of newPlaces) {
    if (oldPlaces.has(key) || added.has(key)) continue;
    // The parent may list a name that the inode's references have lost, and the receiver has it.
    const found = parent.subvolume.child(place.directory, place.child.name);
    if (found.state === "found" && found.value.target === inode && !found.value.isSubvolume) {
      oldPlaces.set(key, { ...place, child: found.value });
    }
  }
  for (const [key, place] of oldPlaces) {
    const old = parent.nameAt(place);
    if (!old || !parent.isSureOf(old)) throw damagedAt(old ?? inode);
    oldNames.push(old);
    const found = removed.has(key)
      ? ABSENT
      : child.subvolume.child(place.directory, place.child.name);
    const now = found.state === "found" && addNew({ ...place, child: found.value });
    if (now) staying.add(old).add(now);
  }
  for (const [key, place] of newPlaces) {
    if (!oldPlaces.has(key) || removed.has(key)) addNew(place);
  }
  if (oldNames.length === 0 && difference?.before && parent.mayHold(inode)) throw damagedAt(inode);
  const stray = newNames.length === 0 && child.mayHold(inode) && child.strays().get(inode);
  return { oldNames, newNames: stray ? [stray] : newNames, staying };
}

function changeOf(
  parent: Snapshot,
  child: Snapshot,
  inode: number,
  difference: InodeDifference | undefined,
): Change {
  const { oldNames, newNames, staying } = namesOf(parent, child, inode, difference);
  if ([...oldNames, ...newNames].some(({ path }) => path.length > LONGEST_PATH)) {
    throw new UnusableParent("differs at a path that is too long for btrfs receive");
  }
  const before = oldNames[0] && parent.open(oldNames[0]);
  const after = newNames[0] && child.open(newNames[0]);
  const wasDirectory = before?.inode.type === FileType.DIR;
  if (wasDirectory) parent.subvolume.children(inode, before.verdict).next();
  const caveats = [before, difference?.before].flatMap((file) => file?.verdict.caveats ?? []);
  const isUnsure = !!before && !parent.isSure(caveats);
  if (isUnsure && (wasDirectory || oldNames[0]!.member!.type === FileType.DIR)) {
    throw damagedAt(oldNames[0]!);
  }
  const isKept = !!before && !!after && !isUnsure && isSameKind(before, after, parent);
  const isDirectory = after?.inode.type === FileType.DIR;
  const kinds = { isKept, wasDirectory, isDirectory, isUnsure };
  return { inode, ...kinds, oldNames, newNames, staying: isKept ? staying : NONE };
}

/** The directories in which a change does something, and all that one which comes or goes holds. */
function* othersIn(change: Change, parent: Snapshot, child: Snapshot): Generator<number> {
  const { inode, isKept, oldNames, newNames, staying } = change;
  for (const name of [...oldNames, ...newNames]) {
    if (!staying.has(name) && name.directory.inode.number !== 0) yield name.directory.inode.number;
  }
  const holders = isKept ? [] : [change.wasDirectory && parent, change.isDirectory && child];
  for (const holder of holders) {
    for (const { target, isSubvolume } of holder ? holder.subvolume.children(inode) : []) {
      if (!isSubvolume) yield target;
    }
  }
}

/** In all that no command can change. */
function isSameKind(before: Entry, after: Entry, { namespace }: Snapshot): boolean {
  const [old, now] = [before.inode, after.inode];
  if (old.type !== now.type) return false;
  if (old.type === FileType.DIR) return true;
  const [a, b] = [old.attributes, now.attributes];
  if (!a || !b || a.major !== b.major || a.minor !== b.minor) return false;
  if (old.type !== FileType.SYMLINK) return true;
  const [from, to] = [before, after].map((link) => symlinkTarget(namespace.content, link));
  return !!from && !!to && sameBytes(from, to);
}

function keyed(place: PlacedName): [string, PlacedName] {
  return [`${place.directory}/${place.child.name}`, place];
}

function damagedAt(place: Name | number): UnusableParent {
  const shown =
    typeof place === "number" ? `inode ${place}` : displayName(bytesOf(`/${place.path}`));
  return new UnusableParent(`is damaged at ${shown}, where the two differ`);
}
