/** The report of a mount. Records are written as files are closed, so that a crash loses none. */
import { createReadStream, realpathSync, renameSync } from "node:fs";
import { createInterface } from "node:readline";
import { remembered } from "../../base/once.ts";
import { displayName } from "../../base/wording.ts";
import { Verdict, type Caveat } from "../../files/verdict.ts";
import { ReportFile } from "../../restore/report-file.ts";
import { findingsOf, type ReportRecord } from "../../restore/report.ts";
import { statusOf } from "../restore/output-files.ts";
import { sayLast } from "../terminal/terminal.ts";

export class MountReport {
  private readonly file: ReportFile;
  /** The paths that have several records. */
  private readonly repeated = new Set<string>();

  constructor(private readonly path: string) {
    this.file = ReportFile.open(path);
  }

  readonly add = (record: ReportRecord, isRepeat: boolean): void => {
    if (isRepeat) this.repeated.add(pathOf(record));
    this.file.write(record);
  };

  async close(): Promise<void> {
    const earlier = this.file.close(false);
    if (earlier) sayLast(`The earlier report is now ${displayName(earlier)}.`);
    if (this.repeated.size > 0 && statusOf(this.path)?.isFile()) await this.joinRecords();
  }

  /** Leaves one record for each path, as a restore does. */
  private async joinRecords(): Promise<void> {
    const path = realpathSync(this.path);
    const joined = ReportFile.open(`${path}.partial`);
    const repeats = new Map<string, { record: ReportRecord; verdict: Verdict }>();
    for await (const line of createInterface(createReadStream(path))) {
      const record = JSON.parse(line) as ReportRecord;
      if (!this.repeated.has(pathOf(record))) {
        joined.write(record);
        continue;
      }
      const first = remembered(repeats, pathOf(record), () => ({ record, verdict: new Verdict() }));
      first.verdict.merge(caveatsIn(record));
    }
    for (const { record, verdict } of repeats.values()) {
      const whole = { ...record, status: verdict.status, findings: findingsOf(verdict) };
      joined.write(whole);
    }
    joined.close(false);
    renameSync(`${path}.partial`, path);
  }
}

function pathOf({ path, pathBytes = "" }: ReportRecord): string {
  return `${pathBytes}\0${path}`;
}

function caveatsIn({ findings }: ReportRecord): Caveat[] {
  return findings.map(({ cause, message, ranges }) => ({
    cause,
    message,
    ranges: ranges.map(({ start, end }) => [Number(start), Number(end)]),
  }));
}
