/** What earlier runs reported of paths to which this one did not come. */
import { rmdirSync, unlinkSync } from "node:fs";
import { toHostPath, type ByteString } from "../../../base/byte-string.ts";
import { LOST_AND_FOUND } from "../../../files/namespace.ts";
import { Verdict } from "../../../files/verdict.ts";
import { FileType } from "../../../ondisk/file-items.ts";
import { parentOf } from "../../choice/selection.ts";
import type { Loss, Outcome } from "../../destination.ts";
import { succeeds } from "../../host-errors.ts";
import { covers, type Scope } from "../../plan.ts";
import { hasShape, NO_SHAPE, statusAt } from "../restored-file.ts";
import type { EarlierRuns, Note } from "./earlier-runs.ts";
import type { Description } from "./journal-lines.ts";

export class Leftovers {
  /** By subvolume and inode, for what had to go to lost+found: whether it is now whole, under a name. */
  private readonly strays = new Map<string, boolean>();

  constructor(
    private readonly top: ByteString,
    private readonly earlier: EarlierRuns,
    private readonly scope: Scope,
  ) {
    for (const note of earlier.described()) {
      if (this.isStray(note)) this.strays.set(strayName(note.description), false);
    }
  }

  /** To be told of each of this run's copies. */
  note({ entry: { subvolume, inode, verdict }, path }: Outcome): void {
    if (this.strays.size === 0 || verdict.showsDamage || isInLostAndFound(path)) return;
    const name = strayName({ subvolume: subvolume.id, inode: inode.number });
    const isLive = !verdict.caveats.some(({ cause }) => cause === "deleted");
    if (isLive && this.strays.has(name)) this.strays.set(name, true);
  }

  /** Those that still hold. With `isDone`, this run has been through all of its scope. */
  *outcomes(isDone: boolean, retract: (path: ByteString) => void): Generator<Outcome> {
    for (const note of this.earlier.described()) {
      const { description, losses } = note;
      if (this.holds(note, description, isDone)) yield outcomeOf(description, losses);
      else retract(description.path);
    }
  }

  private holds(note: Note, { path, type }: Description, isDone: boolean): boolean {
    const status = statusAt(`${this.top}/${path}`);
    if (!status) {
      // Either the user has deleted it, or it was never written and has not turned up again.
      const wasLookedFor =
        isDone && covers(this.scope, note.scope ?? { ...this.scope, choice: "" });
      const wasWritten = note.size !== NO_SHAPE.size || type === FileType.DIR;
      return !wasWritten && !wasLookedFor;
    }
    const isNamedNow = this.isStray(note) && this.strays.get(strayName(note.description!));
    if (!isNamedNow || (type !== FileType.DIR && !hasShape(status, note))) return true;
    return !this.removeStray(path, type === FileType.DIR);
  }

  /** A folder stays while it holds files that were intact. Returns whether it is dealt with. */
  private removeStray(path: ByteString, isFolder: boolean): boolean {
    const remove = (each: ByteString, call: typeof unlinkSync): boolean =>
      succeeds(() => call(toHostPath(`${this.top}/${each}`)));
    if (!isFolder && !remove(path, unlinkSync)) return false;
    let folder = isFolder ? path : parentOf(path);
    while (isInLostAndFound(folder) && remove(folder, rmdirSync)) folder = parentOf(folder);
    return true;
  }

  private isStray({ scope, description }: Note): boolean {
    return (
      scope?.source === this.scope.source &&
      isInLostAndFound(description!.path) &&
      !description!.findings.some(({ cause }) => cause === "deleted")
    );
  }
}

export function outcomeOf(description: Description, losses: readonly Loss[]): Outcome {
  const { path, originalPath = path, type, size, subvolume, inode, findings } = description;
  const entry = {
    path: originalPath,
    subvolume: { id: subvolume },
    inode: { number: inode, type, size },
    verdict: new Verdict(findings),
  };
  return { entry, path, losses };
}

function strayName({ subvolume, inode }: Pick<Description, "subvolume" | "inode">): string {
  return `${subvolume} ${inode}`;
}

function isInLostAndFound(path: ByteString): boolean {
  return `/${path}`.includes(`/${LOST_AND_FOUND}/`);
}
