import type { ByteString } from "../../../base/byte-string.ts";
import type { IntervalSet } from "../../../base/interval-set.ts";
import type { Entry } from "../../../files/namespace.ts";
import { hasChecksums } from "../../../files/read-batch.ts";
import { holdsForAllNames, Verdict, type Caveat } from "../../../files/verdict.ts";
import type { Job, Loss } from "../../destination.ts";
import { Grade, Grades } from "../../grades.ts";
import { applyAttributes } from "../attributes.ts";
import { Comparison, type Sources } from "./comparison.ts";
import { HostCopy } from "./host-copy.ts";
import { mendCopy } from "./mend.ts";
import { surveyCopy, type Suspicion } from "./survey.ts";

/** What is known of a regular file in the destination. */
export interface Knowledge extends Suspicion {
  readonly losses: readonly Loss[];
  /** Whether `noted` is sure to be all that is wrong with it. */
  readonly isVouched: boolean;
  /** Set in the last pass, when nothing is put off any more. */
  readonly insists?: boolean;
}

/** Our copy of an entry. */
export interface Copy {
  readonly losses: Loss[];
  /** False if the journal says all that there is to say. */
  readonly isChanged: boolean;
  /** Whether some of its ranges are left for the last pass. */
  readonly isPutOff: boolean;
}

/** Brings regular files of the destination up to what the source gives now. */
export class Mender {
  constructor(
    private readonly job: Job,
    private readonly sources: Sources,
  ) {}

  /**
   * The entry's verdict holds what its inode gave, and afterwards what is wrong with the copy.
   * Undefined, with nothing written, if the file turns out to be no copy of it.
   */
  async improve(
    entry: Entry,
    address: ByteString,
    knowledge: Knowledge,
  ): Promise<Copy | undefined> {
    const { noted, isVouched, insists = false } = knowledge;
    const { task, watch } = this.job;
    let losses = [...knowledge.losses];
    if (isVouched && !isImprovable(entry, noted)) {
      setFindings(entry, noted);
      return { losses, isChanged: false, isPutOff: false };
    }
    const lackedXattrs = !isVouched || noted.some(isAboutXattrs);
    const lacksXattrs = lackedXattrs && entry.verdict.caveats.some(isAboutXattrs);
    const copy = new HostCopy(address);
    const comparison = new Comparison(entry, copy, this.sources);
    try {
      let findings = noted;
      let wanted: IntervalSet | undefined;
      if (!isVouched) {
        const survey = await surveyCopy(comparison, knowledge, task);
        watch.check();
        if (!survey) return undefined;
        ({ findings, mendable: wanted } = survey);
      }
      findings = await mendCopy(comparison, findings, { insists, wanted }, task);
      watch.check();
      if (!lacksXattrs && noted.some(isAboutXattrs)) copy.openToWrite();
      setFindings(entry, lacksXattrs ? findings : findings.filter((each) => !isAboutXattrs(each)));
    } finally {
      // A write renews the time, and clears setuid and capabilities.
      if (copy.isChanged) {
        losses = [...lastingLosses(losses), ...applyAttributes(copy.openToWrite(), entry.inode)];
      }
      copy.close();
      comparison.close();
    }
    return { losses, isChanged: true, isPutOff: comparison.isPutOff };
  }

  /** The last pass over a copy that this run made or met. `listed` is what its inode gave. */
  async insist(
    entry: Entry,
    listed: readonly Caveat[],
    address: ByteString,
    losses: readonly Loss[],
  ): Promise<Loss[]> {
    const noted = entry.verdict.caveats.filter(holdsForAllNames);
    const afresh = { ...entry, verdict: new Verdict([...listed]) };
    const copy = await this.improve(afresh, address, {
      noted,
      losses,
      isVouched: true,
      insists: true,
    });
    setFindings(entry, afresh.verdict.caveats.filter(holdsForAllNames));
    return copy!.losses;
  }

  /** Lets later files borrow from a copy, if both it and the source's extents are beyond doubt. */
  offer(entry: Entry): void {
    const { content, shared } = this.sources;
    if (new Grades(entry.verdict.caveats).whole < Grade.UNCHECKED) return;
    const afresh = { ...entry, verdict: new Verdict() };
    for (const extents = content.extents(afresh); !extents.next().done;);
    if (afresh.verdict.caveats.length > 0) return;
    for (const whole of content.extents(afresh)) {
      if (!shared.concerns(entry, whole)) continue;
      for (const { extent, loan } of shared.partsOf(entry, whole)) {
        if (!loan) shared.expect(entry, extent);
      }
    }
  }
}

/** Replaces all but what concerns its name. */
export function setFindings({ verdict: { caveats } }: Entry, findings: readonly Caveat[]): void {
  const ofName = caveats.filter((each) => !holdsForAllNames(each));
  caveats.splice(0, caveats.length, ...ofName, ...findings);
}

/** Those that come of how a file was made, and not of its attributes. */
export function lastingLosses(losses: readonly Loss[]): Loss[] {
  return losses.filter((loss) => loss === "hard-link" || loss === "symlink");
}

function isImprovable(entry: Entry, noted: readonly Caveat[]): boolean {
  if (noted.length === 0) return false;
  const best = hasChecksums(entry) ? Grade.PROVEN : Grade.UNCHECKED;
  return noted.some(isAboutXattrs) || !new Grades(noted).below(best, Infinity).isEmpty;
}

function isAboutXattrs({ cause }: Caveat): boolean {
  return cause === "xattrs-lost";
}
