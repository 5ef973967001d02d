/** The check, run in the background, and its diagnosis as the page tells it. */
import { once } from "../../base/once.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import { kindOf, type ProblemId } from "../../checker/catalogue.ts";
import { describeReaction } from "../../checker/problem-wording.ts";
import type { Accident } from "../../devices/accident.ts";
import { DeviceWatch } from "../../devices/host/device-watch.ts";
import type { InodeAddress } from "../../files/inode-set.ts";
import { AccidentFinding } from "../../fsck/accidents.ts";
import { diagnose, leadingFindings, type Diagnosis } from "../../fsck/diagnose.ts";
import { describePlace, sentence } from "../../fsck/finding-wording.ts";
import { affectedFiles, type FileSet, type Finding } from "../../fsck/findings.ts";
import { flippedBit, reactionTo, remedyFor } from "../../fsck/interpretation.ts";
import type { DiagnosisCard, FileList, FindingCard, NamedFile, Spot } from "../protocol.ts";
import { DeviceMap } from "./device-map.ts";
import type { Files } from "./files.ts";
import { PLAIN_ADVICE, plainWordsFor, severityOf } from "./plain-words.ts";

const MOST_FINDINGS = 50;
const FILES_PER_FINDING = 50;
const FILES_PER_SPOT = 500;
/** For so many files, the folders above them are marked. */
const MOST_TRACED = 50_000;
const BAD_MEMORY =
  "A value is off by just one bit, which points at bad memory in the machine that wrote it.";

/** Another copy is good, so their files are as likely to be intact as any. */
const SPARE_FILES: readonly ProblemId[] = [
  "data-copy-damaged",
  "parity-wrong",
  "array-member-wrong",
];

/** The commands that lead to the files which an accident hides. */
export type ReadingsOf = (accident: Accident) => FindingCard["commands"];

export class Checkup {
  readonly card = once(() => this.makeCard());
  readonly map = once(() => new DeviceMap(this.files.volume, this.diagnosis));
  private readonly touched: FileSet;

  private constructor(
    readonly diagnosis: Diagnosis,
    private readonly files: Files,
    private readonly readingsOf: ReadingsOf,
  ) {
    const isHarmful = (finding: Finding): boolean =>
      severityOf(finding) === "error" && !SPARE_FILES.includes(finding.problem.id);
    this.touched = affectedFiles(diagnosis.findings.filter(isHarmful));
  }

  static async run(
    files: Files,
    readingsOf: ReadingsOf,
    verifyData: boolean,
    task: Task,
  ): Promise<Checkup> {
    const { volume, proofs } = files;
    const diagnosis = await diagnose(volume, { verifyData }, task);
    const devices = Array.from(volume.members.values(), ({ device }) => device);
    if (!diagnosis.isClean) new DeviceWatch(devices).check();

    const checkup = new Checkup(diagnosis, files, readingsOf);
    for (const file of firstOf(checkup.touched, MOST_TRACED)) {
      proofs.noteDamageAt(diagnosis.paths.pathOf(file).toString("latin1", 1));
      if (task.due) await task.pause();
    }
    proofs.suspect(checkup.touched);
    return checkup;
  }

  async spot(devid: number, cell: number): Promise<Spot> {
    const { files, ...damage } = await this.map().damageIn(devid, cell);
    return { ...damage, ...this.linksTo(files, FILES_PER_SPOT) };
  }

  private makeCard(): DiagnosisCard {
    const { diagnosis } = this;
    const findings = leadingFindings(diagnosis);
    return {
      isClean: findings.every((finding) => severityOf(finding) === "note"),
      hasReadData: diagnosis.isDataVerified,
      refusesMount: findings.some(
        ({ problem, severity }) => severity === "error" && reactionTo(problem) === "refuses-mount",
      ),
      fileCount: diagnosis.inodeCount,
      affectedCount: this.touched.size,
      findingCount: findings.length,
      findings: findings.slice(0, MOST_FINDINGS).map((each) => this.cardOf(each)),
      unchecked: diagnosis.unchecked,
    };
  }

  private cardOf(finding: Finding): FindingCard {
    const { problem } = finding;
    const severity = severityOf(finding);
    const befallen = finding instanceof AccidentFinding ? finding : undefined;
    const remedy = remedyFor(problem);
    const isPlainError = severity === "error" && !befallen && problem.id !== "data-damaged";
    const explanation = [
      kindOf(problem).explanation,
      isPlainError && describeReaction(reactionTo(problem)),
      flippedBit(finding) !== undefined && BAD_MEMORY,
      befallen !== undefined && typeof remedy !== "string" && remedy.instead,
    ];
    return {
      id: problem.id,
      severity,
      isAccident: befallen !== undefined && severity !== "note",
      lead: plainWordsFor(problem),
      advice: PLAIN_ADVICE[problem.id],
      summary: sentence(problem),
      explanation: explanation.filter((text) => text !== false),
      place: describePlace(problem.place, this.diagnosis.paths),
      block: problem.place.block,
      commands: befallen ? this.readingsOf(befallen.accident) : [],
      sides: (befallen?.sides ?? []).map(({ names, files, paths }) => ({
        names,
        fileCount: files.size,
        files: Array.from(firstOf(files, FILES_PER_FINDING), (file) => ({
          name: displayName(paths.pathOf(file)),
        })),
      })),
      ...this.linksTo(finding.files, FILES_PER_FINDING),
    };
  }

  private linksTo(files: FileSet, most: number): FileList {
    const named = (address: InodeAddress): NamedFile => ({
      name: displayName(this.diagnosis.paths.pathOf(address)),
      address,
    });
    return { fileCount: files.size, files: Array.from(firstOf(files, most), named) };
  }
}

function* firstOf(files: FileSet, count: number): Generator<InodeAddress> {
  for (const file of files) {
    if (count-- === 0) return;
    yield file;
  }
}
