/** What the user may have meant by a path that matches nothing. */
import { toText, type ByteString } from "../../base/byte-string.ts";
import { editDistance } from "../../base/edit-distance.ts";
import type { Task } from "../../base/task.ts";
import type { Walk } from "../walk.ts";
import { parentOf, type Chooser, type Unmatched } from "./selection.ts";

/** Only so many paths get suggestions, and only so many each. */
const MISSES_HELPED = 5;
const SUGGESTIONS = 4;
/** How many names are looked at in search of the right name in the wrong folder. */
const SEARCH_LIMIT = 200_000;
/** The share of a name's characters that may differ. */
const TOLERANCE = 0.4;

export interface Miss {
  readonly path: ByteString;
  /** The likeliest first. */
  readonly near: readonly ByteString[];
}

export async function withNearMatches(
  unmatched: readonly Unmatched[],
  walkOf: (chooser: Chooser) => Walk,
  task: Task,
): Promise<Miss[]> {
  if (unmatched.length === 0) return [];
  const seekers = unmatched.slice(0, MISSES_HELPED).map((each) => new Seeker(each));
  const isOnTheWay = (path: ByteString): boolean =>
    seekers.some(({ folder }) => `${folder}/`.startsWith(`${path}/`));
  let seen = 0;
  const walk = walkOf({
    isEverything: false,
    names: isOnTheWay,
    mayChoose: () => seen < SEARCH_LIMIT,
    choose(path) {
      for (const seeker of seekers) seeker.consider(path);
      return ++seen < SEARCH_LIMIT || isOnTheWay(path) ? "search" : "skip";
    },
  });
  for (const steps = walk.steps(); !steps.next().done;) if (task.due) await task.pause();
  return unmatched.map(({ path }, index) => ({ path, near: seekers[index]?.best ?? [] }));
}

class Seeker {
  readonly folder: ByteString;
  private readonly whole: string;
  private readonly lastName: string;
  /** The name that `folder` lacks. */
  private readonly missingName: string;
  private readonly found: { path: ByteString; distance: number }[] = [];

  constructor({ path, folder }: Unmatched) {
    this.folder = folder;
    this.whole = folded(path);
    this.lastName = folded(nameOf(path));
    this.missingName = folded(path.slice(folder ? folder.length + 1 : 0).split("/")[0]!);
  }

  get best(): ByteString[] {
    return this.found.map(({ path }) => path);
  }

  consider(path: ByteString): void {
    const name = folded(nameOf(path));
    const isSibling = parentOf(path) === this.folder && isAlike(name, this.missingName);
    if (!isSibling && name !== this.lastName) return;
    this.found.push({ path, distance: editDistance(folded(path), this.whole) });
    this.found.sort((a, b) => a.distance - b.distance).splice(SUGGESTIONS);
  }
}

function nameOf(path: ByteString): ByteString {
  return path.slice(path.lastIndexOf("/") + 1);
}

function folded(name: ByteString): string {
  return toText(name).normalize().toLowerCase();
}

function isAlike(name: string, typed: string): boolean {
  const allowed = Math.ceil(Math.max(name.length, typed.length) * TOLERANCE);
  return name.startsWith(typed) || editDistance(name, typed) <= allowed;
}
