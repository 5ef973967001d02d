import { IntervalSet } from "../base/interval-set.ts";
import { bisect } from "../base/numbers.ts";
import type { Task } from "../base/task.ts";
import { findExtentOwners } from "../files/extent-owners.ts";
import type { PathFinder } from "../files/path-finder.ts";
import type { Volume } from "../volume/volume.ts";
import { AccidentFinding, accidentsIn, explainFindings, suspectDataOf } from "./accidents.ts";
import { Audit } from "./audit.ts";
import { checkData, checkSurplusChecksums } from "./data/data-audit.ts";
import { checkDevices } from "./device-audit.ts";
import { checkSuperblocks, remappedAddresses } from "./feature-audit.ts";
import type { Finding } from "./findings.ts";
import { checkLog } from "./log-audit.ts";
import { checkQuotas } from "./quota-audit.ts";
import { RootAudit } from "./root-audit.ts";
import { checkBlockGroups } from "./space/block-group-audit.ts";
import { checkChunks } from "./space/chunk-audit.ts";
import { checkFreeSpaceTree } from "./space/free-space-audit.ts";
import { fullMetadata } from "./space/metadata-room.ts";
import type { BackrefMismatch } from "./space/references.ts";
import { checkSpaceCaches } from "./space/space-cache-audit.ts";
import { TreeSurvey } from "./tree-survey.ts";

export interface Diagnosis {
  /** What happened to the disks. No repair works from these. */
  readonly accidents: readonly AccidentFinding[];
  /** The gravest first. */
  readonly findings: readonly Finding[];
  /** True if there is nothing but notes. */
  readonly isClean: boolean;
  /** False if file data was not read, so that a file which no finding names may still be damaged. */
  readonly isDataVerified: boolean;
  /** What could not be checked, each as a noun phrase. */
  readonly unchecked: readonly string[];
  /** Files, directories and the like, counted once in each snapshot. */
  readonly inodeCount: number;
  /** Names the files of the findings, also those that have lost their own record of their name. */
  readonly paths: PathFinder;
  /** The addresses of the data that a finding concerns. */
  readonly dataAtStake: ReadonlyMap<Finding, IntervalSet>;
  /** The tree blocks that have a bad copy. */
  readonly badBlocks: IntervalSet;
  /** The pointers and back references that did not cancel. */
  readonly mismatches: readonly BackrefMismatch[];
}

export interface CheckOptions {
  readonly verifyData?: boolean;
  /** Also note what mkfs leaves behind on most filesystems. */
  readonly verbose?: boolean;
  readonly skipsQuotaUsage?: boolean;
  /** Threads beside the calling one. By default they suit the machine and the amount of data. */
  readonly workers?: number;
}

/** Checks a whole filesystem. It only reads, and goes on after any fault. */
export async function diagnose(
  volume: Volume,
  options: CheckOptions,
  task: Task,
): Promise<Diagnosis> {
  const { corrected, corrector } = volume.blocks;
  const { revision } = corrected;
  const audit = new Audit(volume, task);
  const { findings } = audit;
  const survey = new TreeSurvey(audit);
  const { subvolumes } = survey;

  checkDevices(audit);
  checkSuperblocks(audit);
  const canReadTrees = remappedAddresses(audit, "METADATA").isEmpty;
  if (canReadTrees) {
    for (const found of volume.problems) {
      const finding = findings.add(found);
      if (finding.severity === "error") audit.loss = audit.substitution ??= finding;
    }
    await survey.run(options.workers);
  } else {
    findings.unchecked.add("the trees and the files, since the remap tree has moved metadata");
  }
  audit.vendorMarks.report(findings);
  if (findings.all.some(({ severity }) => severity !== "note")) await corrector?.review(task);
  // A node is corrected when its child is read, by when the walk has believed it.
  if (corrected.revision !== revision) return diagnose(volume, options, task);

  if (canReadTrees) await compareTrees(audit, survey, options);
  const befallen = accidentsIn(audit, survey);
  await nameFilesAtStake(audit);
  const full = fullMetadata(volume, survey.allocation).map((each) => new AccidentFinding(each));
  const accidents = await explainFindings(audit, [...befallen, ...full]);

  const { all } = findings;
  return {
    accidents,
    findings: all,
    isClean: [...accidents, ...all].every((finding) => finding.severity === "note"),
    isDataVerified: (options.verifyData ?? false) && canReadTrees && !volume.superblock.isMetadump,
    unchecked: [...findings.unchecked],
    inodeCount: subvolumes.inodeCount,
    paths: audit.paths,
    dataAtStake: audit.dataAtStake,
    badBlocks: audit.badBlocks,
    mismatches: audit.mismatches,
  };
}

async function compareTrees(
  audit: Audit,
  { allocation, coverage, subvolumes }: TreeSurvey,
  options: CheckOptions,
): Promise<void> {
  const followsAccounting = !audit.otherAccounting;
  new RootAudit(audit, subvolumes.subvolumeEntries).run();
  checkChunks(audit);
  if (followsAccounting) {
    checkBlockGroups(audit, allocation);
    await checkFreeSpaceTree(audit, allocation, options.verbose);
    await checkSpaceCaches(audit, allocation);
  }
  const logged = checkLog(audit, allocation);
  if (followsAccounting) {
    await checkSurplusChecksums(audit, allocation, coverage, logged);
    await checkQuotas(audit, options.skipsQuotaUsage);
  }
  const wanted = options.verifyData ? undefined : suspectDataOf(audit.volume);
  if (!wanted?.isEmpty) await checkData(audit, allocation, coverage, wanted, options.workers);
}

/** Turns the data that findings concern into files, with one more walk for all of them. */
async function nameFilesAtStake({ dataAtStake, volume, task }: Audit): Promise<void> {
  const stakes = [...dataAtStake]
    .flatMap(([finding, data]) =>
      Array.from(data, ([start, end]) => ({ start, end, finding, reach: 0 })),
    )
    .sort((a, b) => a.start - b.start);
  // Stakes may overlap, so each notes how far it and all before it reach.
  stakes.forEach(
    (stake, index) => (stake.reach = Math.max(stake.end, stakes[index - 1]?.reach ?? 0)),
  );
  const wanted = new IntervalSet(stakes.map(({ start, end }) => [start, end]));
  await findExtentOwners(volume, wanted, task, (owner) => {
    let index = bisect(stakes.length, (each) => stakes[each]!.reach > owner.start);
    for (; index < stakes.length && stakes[index]!.start < owner.end; index++) {
      if (stakes[index]!.end > owner.start) stakes[index]!.finding.files.add(owner);
    }
  });
}

/** The accidents, and then the findings that none of them explains. */
export function leadingFindings({ accidents, findings }: Diagnosis): Finding[] {
  const explained = new Set(accidents.flatMap(({ effects }) => effects));
  return [...accidents, ...findings.filter((finding) => !explained.has(finding))];
}
