/** Takes each outcome to the journal, the report and the listener, and puts those two away at the end. */
import { openSync, renameSync, rmSync } from "node:fs";
import { resolve } from "node:path";
import { toHostPath, type ByteString } from "../../../base/byte-string.ts";
import { exists } from "../../../base/exists.ts";
import { textDigest } from "../../../base/text-digest.ts";
import type { Entry } from "../../../files/namespace.ts";
import { FileType } from "../../../ondisk/file-items.ts";
import { RestoreStopped, type Job, type Outcome } from "../../destination.ts";
import { essential } from "../../host-errors.ts";
import type { RestorePlan } from "../../plan.ts";
import { ReportFile } from "../../report-file.ts";
import { needsRecord, recordOf } from "../../report.ts";
import { NO_SHAPE, type Shape } from "../restored-file.ts";
import { removeTemporary, REPORT_TEMPORARY, temporaryIn } from "../temporary-file.ts";
import { linesOfEarlierReport, ownNameOf, ownReportName } from "./earlier-report.ts";
import { versionOf, type Description, type FileLine } from "./journal-lines.ts";
import { Journal, spotBeside } from "./journal.ts";
import { Leftovers } from "./leftovers.ts";

const UNSETTLED =
  "an earlier restore here was cut off, and may have left files incomplete that this one did not take; run that one again";

export interface RecordOptions {
  /** The file for the report. Without it, the report goes into the folder if anything shows damage. */
  readonly report?: string;
  readonly onWarning?: (message: string) => void;
}

export class Records {
  readonly journal: Journal;
  /** The name of the report in the destination, once there is one. */
  ownReport: ByteString | undefined;
  /** How many outcomes are those of earlier runs, for paths that this one did not take. */
  carriedOver = 0;
  private readonly leftovers: Leftovers;
  /** Set if the report that the user named is one that a later run takes for the destination's own. */
  private readonly namedOwn: ByteString | undefined;
  private report: ReportFile | undefined;
  private showsDamage = false;
  private hasKept = false;
  private isClosed = false;
  /** Set if the report could not be given all that there is to tell. */
  private isIncomplete = false;

  constructor(
    private readonly top: ByteString,
    { isNew, madeTop }: { readonly isNew: boolean; readonly madeTop: boolean },
    private readonly plan: RestorePlan,
    private readonly job: Job,
    private readonly options: RecordOptions,
  ) {
    const { scope } = plan;
    const report = options.report === undefined ? undefined : resolve(options.report);
    this.namedOwn = report && ownNameOf(report, top);
    const spot = report && !this.namedOwn ? spotBeside(report) : undefined;
    const isWanted = (name: ByteString): boolean => this.isWanted(name);
    const reported = isNew ? undefined : linesOfEarlierReport(top, report, spot, isWanted);
    this.journal = new Journal(top, { scope, madeTop, report }, spot, reported);
    const { earlier } = this.journal;
    try {
      this.report = options.report === undefined ? undefined : ReportFile.open(options.report);
    } catch (error) {
      if (earlier.runs.length === 0) this.journal.remove();
      this.journal.close();
      throw error;
    }
    this.leftovers = new Leftovers(top, earlier, scope);
    // The journal holds all that the report does, so that can give way to a file of its name.
    this.ownReport = earlier.ownReport === this.namedOwn ? undefined : earlier.ownReport;
    if (this.ownReport && this.isWanted(this.ownReport)) this.removeOwnReport();
  }

  /** Notes what lies at a path now. With `copy`, that is our copy of an entry. */
  note(outcome: Outcome, copy?: { readonly entry: Entry; readonly shape: Shape }): void {
    const { path, losses, entry } = outcome;
    const { earlier, flusher } = this.journal;
    const wasNoted = earlier.dismiss(path);
    const isFolder = entry.inode.type === FileType.DIR;
    if (isFolder || (copy && copy.shape.size > 0)) flusher.note(path);
    const description = needsRecord(outcome) ? describe(outcome) : undefined;
    if (!copy && !description && !wasNoted) return;
    const { size, modified } = copy?.shape ?? NO_SHAPE;
    const version = copy ? versionOf(this.plan.scope.source, copy.entry) : 0;
    const line: FileLine = [textDigest(path), version, size, modified];
    if (losses.length > 0 || description) line.push(losses);
    if (description) line.push(description);
    this.journal.add(line, entry.verdict.showsDamage);
  }

  /** To be called once for each outcome, when it is final. */
  tell(outcome: Outcome): void {
    this.journal.earlier.dismiss(outcome.path);
    this.hasKept ||= outcome.entry.verdict.caveats.some(({ cause }) => cause === "exists");
    if (outcome.entry.verdict.status !== "kept") this.leftovers.note(outcome);
    this.write(outcome);
    this.job.record(outcome);
  }

  /** Adds what earlier runs reported and this one did not come to, so that its result covers the whole. */
  carryOver(isDone: boolean): void {
    const { journal } = this;
    for (const outcome of this.leftovers.outcomes(isDone, (path) => journal.retract(path))) {
      journal.earlier.dismiss(outcome.path);
      this.carriedOver++;
      this.write(outcome);
      if (isDone) this.job.record(outcome);
    }
  }

  /** The journal stays only while a later run has something to do. */
  async finish(): Promise<void> {
    const { journal } = this;
    const isUnsettled = journal.earlier.cutBeyond(this.plan.scope).length > 0;
    if (isUnsettled) this.options.onWarning?.(UNSETTLED);
    await journal.flush();
    this.closeReport(true);
    if (!this.showsDamage && !isUnsettled) return journal.remove();
    journal.write({ ended: "done" });
    journal.keep(!isUnsettled);
  }

  /** After a stop, it does what it can: the destination may be full, or gone. */
  async close(unfinished: Iterable<Outcome>): Promise<void> {
    const { journal } = this;
    const steps = [
      () => [...unfinished].forEach((outcome) => this.write(outcome)),
      () => this.carryOver(false),
      () => this.closeReport(false),
      () => journal.flush().then(() => journal.write({ ended: "stopped" })),
    ];
    for (const step of journal.isOpen ? steps : []) {
      try {
        await step();
      } catch (error) {
        if (!(error instanceof RestoreStopped)) throw error;
        this.isIncomplete = true;
      }
    }
    journal.close();
  }

  private write(outcome: Outcome): void {
    if (!needsRecord(outcome) || this.isClosed) return;
    this.showsDamage ||= outcome.entry.verdict.showsDamage;
    try {
      essential("the destination", () => {
        this.report ??= new ReportFile(openSync(toHostPath(this.temporaryReport), "wx"));
      });
      this.report!.write(recordOf(outcome));
    } catch (error) {
      this.isIncomplete = true;
      throw error;
    }
  }

  private closeReport(isDone: boolean): void {
    if (this.isClosed) return;
    this.isClosed = true;
    const { journal, options, plan } = this;
    const { runs, ownReport } = journal.earlier;
    const isContinued =
      runs.at(-1)?.report === journal.run.report || (!!ownReport && ownReport === this.namedOwn);
    const coversAll = isDone && plan.isEverything && !this.hasKept;
    this.report?.close((isContinued && !this.isIncomplete) || coversAll, options.onWarning);
    try {
      if (this.isIncomplete) return;
      if (options.report !== undefined || !this.showsDamage) {
        this.removeOwnReport();
        if (this.namedOwn) journal.write({ ownReport: this.namedOwn });
        return;
      }
      const name = this.ownReport ?? this.freeReportName();
      journal.write({ ownReport: name });
      const target = toHostPath(`${this.top}/${name}`);
      essential("the destination", () => renameSync(toHostPath(this.temporaryReport), target));
      this.ownReport = name;
    } finally {
      removeTemporary(this.temporaryReport);
    }
  }

  private get temporaryReport(): ByteString {
    return temporaryIn(this.top, REPORT_TEMPORARY);
  }

  private removeOwnReport(): void {
    const name = this.ownReport;
    if (name === undefined) return;
    essential("the destination", () => rmSync(toHostPath(`${this.top}/${name}`), { force: true }));
    this.journal.write({ ownReport: null });
    this.ownReport = undefined;
  }

  private freeReportName(): ByteString {
    for (let number = 1; ; number++) {
      const name = ownReportName(number);
      if (!this.isWanted(name) && !exists(toHostPath(`${this.top}/${name}`))) return name;
    }
  }

  private isWanted(name: ByteString): boolean {
    const { namespace } = this.plan.source;
    return namespace.lookup(namespace.root(), name).state === "found";
  }
}

function describe({ entry, path }: Outcome): Description {
  const { inode, subvolume, verdict } = entry;
  return {
    path,
    originalPath: entry.path === path ? undefined : entry.path,
    type: inode.type,
    size: inode.size,
    subvolume: subvolume.id,
    inode: inode.number,
    findings: verdict.caveats,
  };
}
