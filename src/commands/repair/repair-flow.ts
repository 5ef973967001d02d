/** What every repair goes through: lock, diagnose, plan, show, ask, journal, commit. */
import { setFlagsFromString } from "node:v8";
import { errorCode } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { displayName, jsonText } from "../../base/wording.ts";
import { kindOf, summaryOf } from "../../checker/catalogue.ts";
import type { Accident } from "../../devices/accident.ts";
import { diagnose, type Diagnosis } from "../../fsck/diagnose.ts";
import { givingUp, requireClaimed, requireGivenUp } from "../../repair/claims.ts";
import { commit, ownDevices, recordUndo } from "../../repair/commit/commit.ts";
import { refuseUnsound, type Proposal } from "../../repair/proposal.ts";
import { Refusal } from "../../repair/refusal.ts";
import type { OpenChoices } from "../../salvage/choices.ts";
import type { Volume } from "../../volume/volume.ts";
import { diagnosisJson } from "../check/diagnosis-json.ts";
import { headline } from "../check/diagnosis-text.ts";
import { printFindings } from "../check/finding-text.ts";
import { Exit, type ExitCode, type Flags } from "../cli/command.ts";
import { sourceWords } from "../cli/suggestion.ts";
import { JSON_VERSION } from "../inspect/json.ts";
import { giveUpWords, sayAccidents } from "../open/accident-advice.ts";
import { deviceOptions } from "../open/open-devices.ts";
import { filesystemOptions, openForDiagnosis, openingOf } from "../open/open-filesystem.ts";
import { confirmDevices, forgetDevices } from "../open/watched-devices.ts";
import { ifInterrupted, NOTHING_WRITTEN } from "../terminal/interruption.ts";
import { terminalTask } from "../terminal/progress.ts";
import { ClosedPipe, print, say } from "../terminal/terminal.ts";
import { describeAftermath, isOnlyDegraded, type Aftermath } from "./aftermath.ts";
import { hasConsent } from "./consent.ts";
import { chooseJournalPath, warnOfVolatileJournal } from "./journal-path.ts";
import { printProposal, printUnreadData, proposalJson } from "./plan-report.ts";
import { placeToWrite, WriteAccess } from "./write-access.ts";
import type { WriteFlags } from "./write-options.ts";

/** Left to itself, V8 lets garbage grow to several times what a plan holds. */
const SMALL_HEAP = "--semi-space-growth-factor=1 --heap-growing-percent=25";

export interface RepairJob {
  /** A whole repair shows the findings, and succeeds only if none remains. A single step does neither. */
  readonly isWhole: boolean;
  readonly verifyData?: boolean;
  readonly workers?: number;
  readonly choices?: OpenChoices;
  /** A sentence, for when `propose` gives nothing. */
  readonly nothingToDo: string;
  propose(volume: Volume, diagnosis: Diagnosis, task: Task): Promise<Proposal | undefined>;
}

export type RepairFlags = WriteFlags & Flags<typeof filesystemOptions>;

type Status = "nothing-to-do" | "refused" | "planned" | "written" | "interrupted";

export async function runRepair(
  paths: readonly string[],
  flags: RepairFlags,
  job: RepairJob,
): Promise<ExitCode> {
  setFlagsFromString(SMALL_HEAP);
  ifInterrupted(NOTHING_WRITTEN);
  const flow = new RepairFlow(paths, flags, job);
  try {
    await WriteAccess.during(paths, flags, (access) => flow.run(access));
    if (flags.format === "json") print(jsonText(flow.json()));
  } catch (error) {
    // A reader that went away must not turn a repair that never ran into a success.
    if (!(error instanceof ClosedPipe)) throw error;
  }
  return flow.exitCode;
}

export function sayRefusal({ message, instead }: Refusal): void {
  say(`btrfs-doctor: nothing was written, because ${message}.`);
  say(instead);
}

class RepairFlow {
  private readonly task = terminalTask();
  private status: Status = "planned";
  private found: { volume: Volume; diagnosis: Diagnosis } | undefined;
  private proposal: Proposal | undefined;
  private refusal: Refusal | undefined;
  private journal: string | undefined;

  constructor(
    private readonly paths: readonly string[],
    private readonly flags: RepairFlags,
    private readonly job: RepairJob,
  ) {}

  /** A dry run exits as a check would. */
  get exitCode(): ExitCode {
    const { status, found, flags } = this;
    const isSuccess =
      status === "written" || status === "nothing-to-do"
        ? !this.job.isWhole ||
          (isOnlyDegraded(this.aftermath) && this.lastingAccidents.length === 0)
        : status === "planned" && flags["dry-run"] && found?.diagnosis.isClean;
    return isSuccess ? Exit.OK : Exit.DAMAGE;
  }

  private get aftermath(): Aftermath {
    return this.proposal ?? { result: this.found!.volume, outcome: this.found!.diagnosis };
  }

  /** Those that no repair mends, and that are not given up by one. */
  private get lastingAccidents(): Accident[] {
    return this.found!.volume.accidents.filter(({ problem, claim }) => {
      const { severity, remedy } = kindOf(problem);
      return severity !== "note" && !(this.proposal && (claim || typeof remedy === "string"));
    });
  }

  private get source(): string {
    return sourceWords(this.paths, this.flags, filesystemOptions);
  }

  async run(access: WriteAccess): Promise<void> {
    try {
      await this.planAndWrite(access);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.status = "refused";
      this.refusal = error;
      const isUnsaid = this.job.isWhole && this.found && !this.proposal && !this.job.verifyData;
      if (isUnsaid) this.show(() => printUnreadData(this.source));
      sayRefusal(error);
    }
  }

  /** The fields are described in docs/json.md. */
  json(): object {
    const { status, found, proposal, refusal, journal } = this;
    return {
      version: JSON_VERSION,
      status,
      diagnosis: found && diagnosisJson(found.volume, found.diagnosis),
      plan: proposal && proposalJson(proposal),
      refusal: refusal && { reason: refusal.message, instead: refusal.instead },
      undoFile: journal,
    };
  }

  private async planAndWrite(access: WriteAccess): Promise<void> {
    const { paths, flags, job, task } = this;
    const volume = await openForDiagnosis(paths, flags, task, job.choices);
    const journal = flags["dry-run"]
      ? undefined
      : chooseJournalPath(flags["undo-file"], volume.superblock);
    const givenUp = flags["give-up"] ?? [];
    requireClaimed(volume.accidents, givenUp);
    const requireRawBytes = (): void => ownDevices(volume).forEach(placeToWrite);
    if (journal) requireRawBytes();

    this.show(() => print(headline(volume, paths)));
    const diagnosis = await diagnose(volume, job, task);
    confirmDevices();
    this.found = { volume, diagnosis };
    if (job.isWhole) this.show(() => printFindings(diagnosis, flags.verbose ?? false));
    else sayAccidents(volume.accidents, openingOf(paths, flags));
    const claims = requireGivenUp(volume.accidents, givenUp);

    const planned = await job.propose(volume, diagnosis, task);
    const proposal = givingUp(claims, planned, volume, diagnosis);
    confirmDevices();
    this.proposal = proposal;
    if (!proposal) {
      this.status = "nothing-to-do";
      return this.show(() => {
        print(`\n${job.nothingToDo} Nothing was written.`);
        if (job.isWhole && !job.verifyData) printUnreadData(this.source);
        this.printAftermath();
      });
    }
    this.show(() => printProposal(proposal, flags.verbose ?? false, this.source));
    refuseUnsound(proposal, job.isWhole);
    if (!journal) {
      requireRawBytes();
      return this.show(() => {
        print("This was a dry run, so nothing was written.");
        this.printAftermath("Once it is written:");
      });
    }
    warnOfVolatileJournal(journal);
    if (await hasConsent("Write this repair?", flags)) await this.write(proposal, journal, access);
  }

  private async write(
    { plan: { volume }, changes }: Proposal,
    journal: string,
    access: WriteAccess,
  ): Promise<void> {
    // A Ctrl-C during the planning may still be waiting to be heard.
    await this.task.pause();
    confirmDevices();
    const targets = access.open(ownDevices(volume));
    const undo = `btrfs-doctor rescue undo ${giveUpWords(volume.accidents)}${sourceWords([journal, ...this.paths], this.flags, deviceOptions)}`;
    const takeBack = `To take back what was written:  ${undo}`;
    say(`Saving the old bytes to ${displayName(journal)}`);
    recordUndo(journal, volume, targets, changes);
    this.journal = journal;
    // From here on a device that goes away shows as a failed write.
    forgetDevices();
    ifInterrupted(
      `No superblock was written, so the repair has not taken effect, and can be run again.\n${takeBack}`,
    );
    try {
      await commit(targets, changes, this.task);
    } catch (error) {
      if (!errorCode(error)) throw error;
      this.status = "interrupted";
      say(`btrfs-doctor: the repair stopped, because a write failed (${errorCode(error)}).`);
      say("The filesystem is either as it was or repaired; a check will tell which.");
      return say(takeBack);
    }
    this.status = "written";
    this.show(() => {
      print(`Done. Until Linux writes to it, this takes it back:\n  ${undo}`);
      print("To look at it without a write, mount it with -o ro,rescue=nologreplay.");
      this.printAftermath();
    });
  }

  private printAftermath(...heading: string[]): void {
    const lines = [
      ...this.lastingAccidents.map(({ problem }) => `No repair mends this: ${summaryOf(problem)}.`),
      ...describeAftermath(this.aftermath, this.source),
    ];
    for (const line of lines.length > 0 ? [...heading, ...lines] : []) print(line);
  }

  private show(printText: () => void): void {
    if (this.flags.format === "text") printText();
  }
}
