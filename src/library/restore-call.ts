/** One call of `restore` or `tar`: from its options to a plan, and from each outcome to its result. */
import { bytesOf, toText } from "../base/byte-string.ts";
import type { Task } from "../base/task.ts";
import { displayName } from "../base/wording.ts";
import { STATUSES } from "../files/verdict.ts";
import { describeCaveat } from "../inspect/browser.ts";
import { LookupError } from "../inspect/inspection.ts";
import { globPattern } from "../restore/choice/patterns.ts";
import type { Outcome } from "../restore/destination.ts";
import type { RestorePlan } from "../restore/plan.ts";
import { Tally } from "../restore/report.ts";
import type { SalvagedVolume } from "../salvage/open-volume.ts";
import { isCleanRestore, isPartial, prepareRestore } from "./restoring.ts";
import type * as Public from "./api.ts";

/** Past this many, further damage is not listed. */
const MOST_MESSAGES = 1000;

export class RestoreCall {
  /** For a call that has no result to tell it by. */
  readonly damage = new Set<string>();
  private readonly tally = new Tally();

  private constructor(
    readonly plan: RestorePlan,
    private readonly options: Public.RestoreOptions,
  ) {
    if (isPartial(plan.source)) this.damage.add("files or their latest changes may be missing");
  }

  static async prepare(
    volume: SalvagedVolume,
    options: Public.RestoreOptions,
    onWarning: Public.TaskOptions["onNotice"],
    task: Task,
  ): Promise<RestoreCall> {
    const { snapshots, onlyDeleted, log } = options;
    const deleted = options.deleted || onlyDeleted;
    const paths = options.paths?.map((path) => Buffer.from(path).toString("latin1"));
    const excludes = options.exclude?.map((glob) => globPattern(glob));
    const request = { paths, excludes, snapshots, deleted, onlyDeleted, log, onWarning };
    const plan = await prepareRestore(volume, request, task);
    if (plan.misses[0]) throw new LookupError(`${toText(plan.misses[0].path)} matches nothing`);
    if (plan.noFile) onWarning?.("no file matches");
    return new RestoreCall(plan, options);
  }

  readonly onOutcome = (outcome: Outcome): void => {
    const { entry, path, losses } = outcome;
    const { verdict } = entry;
    this.tally.add(outcome);
    if (verdict.showsDamage) {
      const message = `${displayName(bytesOf(`/${path}`))}: ${verdict.caveats.map(describeCaveat).join("; ")}`;
      this.damage.add(
        this.damage.size < MOST_MESSAGES ? message : "there is more damage than is listed",
      );
    }
    const pathBytes = bytesOf(path || ".");
    this.options.onFile?.({
      path: pathBytes.toString(),
      pathBytes,
      size: entry.inode.size,
      status: this.shown(verdict.status),
      findings: verdict.caveats,
      notSet: losses,
    });
  };

  result(report?: string): Public.RestoreResult {
    const { plan, tally } = this;
    const files = Object.fromEntries(STATUSES.map((status) => [status, 0]));
    for (const status of STATUSES) files[this.shown(status)]! += tally.files[status].count;
    return {
      clean: isCleanRestore(plan, tally),
      files: files as Public.RestoreResult["files"],
      report,
    };
  }

  /** Nothing is proven intact before its data is read. */
  private shown(status: Public.RestoreStatus): Public.RestoreStatus {
    return this.options.dryRun && status === "intact" ? "unverified" : status;
  }
}
