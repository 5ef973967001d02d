/** A restore as the command would do it. */
import { exists } from "../../base/exists.ts";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { counted } from "../../base/wording.ts";
import { hidesFiles } from "../../devices/accident.ts";
import { SourceGuard } from "../../devices/host/source-guard.ts";
import { CAUSES } from "../../files/verdict.ts";
import { isCleanRestore, prepareRestore } from "../../library/restoring.ts";
import { LOSSES, type Outcome } from "../../restore/destination.ts";
import { Tally } from "../../restore/report.ts";
import { restoreToFolder, type FolderResult } from "../../restore/restore.ts";
import type { RestoreOrder, RestoreStatus } from "../protocol.ts";
import { shown, type Files } from "./files.ts";
import { absoluteFolder } from "./host-folder.ts";
import { Job, type JobContext } from "./job.ts";
import { refuseLookalikes, wishesOf, type Origin } from "./restore-order.ts";

export class Restoring {
  readonly job: Job;
  private readonly folder: string;
  /** Outcomes may otherwise tell of what an earlier run has read. */
  private readonly isFolderNew: boolean;
  private tally = new Tally();
  private readonly warnings = new Set<string>();
  private isClean = false;
  private report: string | undefined;

  constructor(
    readonly order: RestoreOrder,
    private readonly files: Files,
    private readonly origin: Origin,
    context: JobContext,
  ) {
    if (order.folder.trim() === "") throw new StartError("name the folder to restore to");
    if (order.paths.length === 0) throw new StartError("nothing is ticked");
    this.folder = absoluteFolder(order.folder);
    this.isFolderNew = !exists(this.folder);
    this.job = new Job((task) => this.run(task), context);
  }

  get status(): RestoreStatus {
    const { folder, tally, isClean, report } = this;
    const worst = tally.examples.map(({ entry: { path, verdict } }) => ({
      name: shown(`/${path}`),
      path,
      status: verdict.status,
      message: verdict.caveats.find(({ cause }) => CAUSES[cause].status === verdict.status)!
        .message,
    }));
    const { files, troubled } = tally;
    const known = { folder, files, troubled, worst, warnings: [...this.warnings], isClean, report };
    return { ...this.job.status, ...known, deleted: this.order.deleted };
  }

  private async run(task: Task): Promise<void> {
    const { order, files, origin, folder } = this;
    // A run that follows the scan tells again of what came before it.
    const tally = (this.tally = new Tally());
    const { volume } = files;
    const onWarning = (warning: string): void => void this.warnings.add(warning);
    const guard = new SourceGuard(Array.from(volume.members.values(), ({ device }) => device));
    if (!origin.force) guard.willWrite([{ what: "the destination", path: folder }]);
    guard.onRemains();

    await refuseLookalikes(files, order);
    const { deleted, overwrite } = order;
    const plan = await prepareRestore(volume, { ...wishesOf(order), deleted, onWarning }, task);
    const [miss] = plan.misses;
    if (miss) {
      const hint = deleted ? "" : '; a deleted file needs "With deleted files"';
      throw new StartError(`nothing was restored, as there is no /${shown(miss.path)}${hint}`);
    }
    if (volume.accidents.some(hidesFiles)) {
      onWarning('the disks may hold other or newer files than these; see "What happened"');
    }

    // An outcome does not say whether it is of a tree of deleted files.
    const isProof = this.isFolderNew && !deleted;
    const onOutcome = (outcome: Outcome): void => {
      tally.add(outcome);
      if (isProof) files.proofs.noteRestored(outcome.entry);
    };
    const options = { overwrite, spare: origin.paths, onOutcome, onWarning };
    const result = await restoreToFolder(plan, folder, options, task);
    this.report = result.report;
    this.isClean = isCleanRestore(plan, tally);
    remarksOn(tally, result).forEach(onWarning);
  }
}

function remarksOn(tally: Tally, { snapshots, subvolumes, carriedOver }: FolderResult): string[] {
  const counts: [count: number, text: string][] = [
    [
      tally.troubled === 0 ? tally.files.unverified.count : 0,
      "stored without checksums, so nothing can prove them",
    ],
    [tally.files.kept.count, "there already, and left alone"],
    [carriedOver, "as an earlier restore to this folder left them"],
    [tally.nameless, "without a name, in lost+found"],
    [tally.renamed, "under another name"],
    ...[...tally.losses].map(([loss, count]): [number, string] => [count, LOSSES[loss]]),
  ];
  const remarks = counts
    .filter(([count]) => count > 0)
    .map(([count, text]) => `${counted(count, "item")}: ${text}`);
  if (snapshots.length === 0) return remarks;
  const inside = counted(subvolumes.length, "ordinary subvolume");
  const rest = subvolumes.length > 0 ? `, with ${inside} inside` : "";
  return [...remarks, `${counted(snapshots.length, "snapshot")} left out${rest}`];
}
