/** Finds files by name, or those that are not intact, by the walk that a restore takes. */
import { toText, type ByteString } from "../../base/byte-string.ts";
import type { Task } from "../../base/task.ts";
import type { Entry } from "../../files/namespace.ts";
import { isDirectory } from "../../inspect/browser.ts";
import { Selection, type Chooser } from "../../restore/choice/selection.ts";
import type { Source } from "../../restore/source.ts";
import { Walk } from "../../restore/walk.ts";
import type { Rows, Search, SearchStatus, Slice } from "../protocol.ts";
import { assessed, type Files } from "./files.ts";
import { Job, waitFor, type JobContext } from "./job.ts";

const MOST_RESULTS = 50_000;

export class FileSearch {
  readonly job: Job;
  private readonly results: Entry[] = [];
  private readonly text: string;
  private unread = 0;
  private walk: Walk | undefined;

  constructor(
    private readonly files: Files,
    private readonly wish: Search,
    context: JobContext,
  ) {
    this.text = folded(wish.text);
    this.job = new Job((task) => this.run(task), context);
  }

  get status(): SearchStatus {
    return {
      ...this.job.status,
      found: this.results.length,
      unread: this.unread,
      snapshotsLeftOut: this.walk?.omissions.snapshots.length ?? 0,
      isCut: this.results.length >= MOST_RESULTS,
    };
  }

  rows({ start, count }: Slice): Rows {
    const rows = this.results.slice(start, start + count).map((each) => this.files.rowOf(each));
    return { total: this.results.length, start, rows };
  }

  private async run(task: Task): Promise<void> {
    const { wish } = this;
    this.results.length = this.unread = 0;
    const { source, entry: top } = await waitFor(this.files.find(wish), task);
    this.walk = new Walk(source.namespace, {
      selection: this.chooser(),
      snapshots: wish.snapshots,
      onlyDeleted: wish.onlyDeleted,
    });
    const isReading = wish.troubled && wish.readsAll;
    task.begin(isReading ? "Reading the files" : "Searching", 0, isReading ? "bytes" : "items");
    for (const step of this.walk.steps()) {
      if (!isReading) task.advance(1);
      // A folder's verdict is complete once it is left.
      const entry = step.kind === "file" || step.kind === "leave" ? step.entry : undefined;
      const isInside = entry && entry.depth >= top.depth + (wish.troubled ? 0 : 1);
      if (isInside && this.matches(entry.name) && (await this.isWanted(source, entry, task))) {
        if (this.results.push(entry) >= MOST_RESULTS) return;
      }
      if (task.due) await task.pause();
    }
  }

  /** A file whose name does not match costs no read of its inode. */
  private chooser(): Chooser {
    const scope = new Selection({ paths: [this.wish.path] });
    return {
      isEverything: false,
      mayChoose: (path) => scope.mayChoose(path),
      names: (path) => scope.names(path),
      choose: (path, isFolder) => {
        const choice = scope.choose(path, isFolder);
        if (choice !== "take" || this.matches(path.slice(path.lastIndexOf("/") + 1))) return choice;
        return isFolder ? "search" : "skip";
      },
    };
  }

  private matches(name: ByteString): boolean {
    return folded(toText(name)).includes(this.text);
  }

  private async isWanted(source: Source, entry: Entry, task: Task): Promise<boolean> {
    const { files, wish } = this;
    const { proofs } = files;
    assessed(source, entry);
    // The live folders on the way to deleted files come too.
    if (wish.onlyDeleted && !entry.subvolume.past) return false;
    if (!wish.troubled) return true;
    if (wish.readsAll || proofs.isSuspect(entry)) await files.prove({ source, entry }, task);
    const status = proofs.statusOf(entry);
    if (status === "unread" && !isDirectory(entry)) this.unread++;
    const isTroubled = status === "unverified" || status === "damaged" || status === "lost";
    if (isTroubled) source.watch.check();
    return isTroubled;
  }
}

/** A Mac stores "é" as two characters, and a keyboard types one. */
function folded(text: string): string {
  return text.normalize().toLowerCase();
}
