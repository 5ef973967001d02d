/** What `check --repair` plans: the least that leaves the filesystem clean. It writes nothing. */
import { formatUuid } from "../base/bytes.ts";
import { IntervalSet } from "../base/interval-set.ts";
import { StartError } from "../base/start-error.ts";
import type { Task } from "../base/task.ts";
import { kindOf } from "../checker/catalogue.ts";
import type { Diagnosis } from "../fsck/diagnose.ts";
import { affectedFiles } from "../fsck/findings.ts";
import { openVolume } from "../salvage/open-volume.ts";
import { ExtentTree } from "../volume/extent-tree.ts";
import { Volume } from "../volume/volume.ts";
import { applyLog } from "./apply-log.ts";
import { removeInodeCache } from "./caches.ts";
import { followedBy, sizeOf, type Changes } from "./commit/changes.ts";
import { describeCorrections } from "./corrections.ts";
import { dataMirrorWrites, dataOnStaleDevices } from "./data/data-mirrors.ts";
import { recomputeChecksums } from "./data/new-checksums.ts";
import { unreadableChunks } from "./devices.ts";
import { applyFixes } from "./fixes/apply-fixes.ts";
import { LastResort } from "./last-resort.ts";
import { mirrorWrites, superblockCopyWrites } from "./mirrors.ts";
import { otherDeviceWrites } from "./other-devices.ts";
import { Plan } from "./plan.ts";
import { refuseUnrebuildable, refuseUnwritable } from "./preconditions.ts";
import { faultsOf, isBareAbsence, tryOut, type Proposal, type Standard } from "./proposal.ts";
import { rebuild } from "./rebuild.ts";
import { Refusal } from "./refusal.ts";
import { Survey } from "./survey.ts";

export interface RepairOptions {
  /** Must be as it was for the diagnosis. */
  readonly verifyData?: boolean;
  /** Derive the extent tree and its kin anew, even if nothing is wrong with them. */
  readonly initExtentTree?: boolean;
  readonly initChecksumTree?: boolean;
  /** Whether the volume was opened at a root that the user chose. */
  readonly hasChosenRoot?: boolean;
  /** Go ahead without the devices that are missing. */
  readonly degraded?: boolean;
  /** For the check of the result. */
  readonly workers?: number;
}

/** One fix can bring to light what the next round mends. Nothing is given up in the first two. */
const MOST_ROUNDS = 5;
const FIRST_ROUND_TO_GIVE_UP = 3;

/** Undefined if there is nothing to repair. Throws a Refusal. */
export async function proposeRepair(
  volume: Volume,
  diagnosis: Diagnosis,
  options: RepairOptions,
  task: Task,
): Promise<Proposal | undefined> {
  const abandoned = options.hasChosenRoot ? await asItOpens(volume, task) : undefined;
  const repair = new Repair(volume, diagnosis, options, task, abandoned);
  if (!repair.isNeeded) return undefined;
  refuseUnwritable(volume, diagnosis, options.degraded);
  const proposal = await repair.propose();
  listDataLosses(proposal);
  listSuspectFiles(proposal.plan, diagnosis);
  return proposal;
}

class Repair {
  private readonly standard: Standard;
  private readonly mustRebuild: boolean;
  private readonly lastResort: LastResort;

  constructor(
    private readonly volume: Volume,
    private readonly diagnosis: Diagnosis,
    private readonly options: RepairOptions,
    private readonly task: Task,
    abandoned: Volume | undefined,
  ) {
    const { verifyData = false, degraded = false, initExtentTree, initChecksumTree } = options;
    this.standard = {
      verifyData,
      workers: options.workers,
      abandoned,
      // Without salvage, as the kernel would.
      open: (devices) => Volume.open(devices),
      tolerates: (finding) =>
        finding.problem.id === "data-damaged" || (degraded && isBareAbsence(finding)),
    };
    this.mustRebuild =
      initExtentTree ||
      initChecksumTree ||
      !startsAtSuperblock(volume) ||
      hasChunkToDrop(volume) ||
      hasChangedSeed(volume);
    this.lastResort = new LastResort(volume, diagnosis);
  }

  get isNeeded(): boolean {
    const { mustRebuild, volume, diagnosis, standard } = this;
    const hasTarget = volume.abandonedTarget !== undefined;
    return mustRebuild || hasTarget || !faultsOf(diagnosis).every(standard.tolerates);
  }

  async propose(): Promise<Proposal> {
    const { volume, diagnosis, standard, task } = this;
    const plan = new Plan(volume, diagnosis.findings);
    const first = await this.firstRound(plan);
    let proposal = "outcome" in first ? first : await tryOut(plan, first, standard, task);
    for (let round = 2; round <= MOST_ROUNDS && proposal.objections.length > 0; round++) {
      const next = await this.planAgain(proposal, round >= FIRST_ROUND_TO_GIVE_UP);
      if (!next) break;
      proposal = next;
    }
    return proposal;
  }

  /** Mends copies in place, if that leaves the filesystem clean. Otherwise it plans a generation. */
  private async firstRound(plan: Plan): Promise<Proposal | Changes> {
    const { volume, diagnosis, standard, task } = this;
    const survey = await Survey.of(volume, task, diagnosis);
    if (!this.mustRebuild && !survey.metDamage) {
      const inPlace = new Plan(volume, diagnosis.findings);
      const blocks = mirrorWrites(inPlace, survey, survey.soundBlocks);
      const changes = await this.withDataCopies(inPlace, survey, diagnosis, {
        blocks,
        superblocks: [...otherDeviceWrites(inPlace), ...superblockCopyWrites(inPlace)],
      });
      const proposal = sizeOf(changes) > 0 && (await tryOut(inPlace, changes, standard, task));
      if (proposal && proposal.objections.length === 0) return proposal;
    }
    refuseUnrebuildable(volume);
    describeCorrections(plan);
    applyLog(plan);
    const { initChecksumTree } = this.options;
    // The old checksums are witnesses to where a file's data lies, and must be heard first.
    const needsOldChecksums = diagnosis.mismatches.some(({ reference }) => reference.isData);
    if (initChecksumTree && !needsOldChecksums) await recomputeChecksums(plan, task);
    if (!diagnosis.isClean) {
      removeInodeCache(plan);
      await applyFixes(plan, diagnosis, task);
    }
    if (initChecksumTree && needsOldChecksums) await recomputeChecksums(plan, task);
    const changes = await this.newGeneration(plan, survey, diagnosis, await this.laterStates());
    return { ...changes, superblocks: [...otherDeviceWrites(plan), ...changes.superblocks] };
  }

  /** Plans on the result of an earlier plan, and adds to that. Undefined if it cannot help. */
  private async planAgain(earlier: Proposal, mayGiveUp: boolean): Promise<Proposal | undefined> {
    const { task } = this;
    const { result, outcome, objections } = earlier;
    const plan = new Plan(result, outcome.findings);
    await applyFixes(plan, outcome, task);
    if (mayGiveUp) this.lastResort.giveUp(plan, [...affectedFiles(objections)]);
    if (plan.fixed.length + plan.lost.length === 0 && mayGiveUp) return undefined;
    const spared = [
      await Survey.of(this.volume, task, this.diagnosis),
      ...(await this.laterStates()),
    ];
    const changes = await this.newGeneration(
      plan,
      await Survey.of(result, task, outcome),
      outcome,
      spared,
    );
    earlier.plan.adopt(plan);
    return tryOut(earlier.plan, followedBy(earlier.changes, changes), this.standard, task);
  }

  private async newGeneration(
    plan: Plan,
    survey: Survey,
    diagnosis: Diagnosis,
    spared: readonly Survey[],
  ): Promise<Changes> {
    for (;;) {
      try {
        const changes = await rebuild(plan, survey, this.task, spared);
        return await this.withDataCopies(plan, survey, diagnosis, changes);
      } catch (error) {
        const files = error instanceof Refusal ? error.files : [];
        if (!this.lastResort.giveUp(plan, files)) throw error;
      }
    }
  }

  private async withDataCopies(
    plan: Plan,
    survey: Survey,
    { dataAtStake }: Diagnosis,
    { blocks, superblocks }: Changes,
  ): Promise<Changes> {
    const ranges = [...dataAtStake]
      .filter(([{ problem }]) => kindOf(problem).remedy === "repair-data")
      .flatMap(([, data]) => [...data])
      .concat(dataOnStaleDevices(survey));
    const suspect = new IntervalSet(ranges.sort(([a], [b]) => a - b));
    return { blocks: blocks.concat(await dataMirrorWrites(plan, suspect, this.task)), superblocks };
  }

  /** The state that the user gives up must outlive a power cut as well. */
  private async laterStates(): Promise<Survey[]> {
    const { abandoned } = this.standard;
    return abandoned ? [await Survey.of(abandoned, this.task)] : [];
  }
}

/** The same devices as a restore would read them, if it can. */
async function asItOpens(volume: Volume, task: Task): Promise<Volume> {
  const devices = Array.from(volume.members.values(), ({ device }) => device);
  try {
    return await openVolume(devices, { fsid: formatUuid(volume.superblock.fields.fsid) }, task);
  } catch (error) {
    if (error instanceof StartError) return volume;
    throw error;
  }
}

/** False if the user or salvage chose another root tree, which only a new generation makes last. */
function startsAtSuperblock({ members, rootPointers }: Volume): boolean {
  return [...members.values()].some(
    ({ superblock: { fields } }) =>
      Number(fields.root) === rootPointers.root.address &&
      Number(fields.chunkRoot) === rootPointers.chunk.address,
  );
}

/** A new chunk tree records the generation that each seed now has. */
function hasChangedSeed({ accidents }: Volume): boolean {
  return accidents.some(({ problem }) => problem.id === "seed-changed");
}

/** Tree blocks move out of a chunk that needs a missing device, but data cannot. */
function hasChunkToDrop(volume: Volume): boolean {
  return unreadableChunks(volume).some(({ start, end }) => {
    for (const { level } of ExtentTree.of(volume).between(start, end)) {
      if (level === undefined) return false;
    }
    return true;
  });
}

/** Once the accident no longer shows, nothing marks the data that no checksum could clear. */
function listSuspectFiles(plan: Plan, { accidents, dataAtStake }: Diagnosis): void {
  for (const finding of accidents.filter((each) => dataAtStake.has(each))) {
    const known = affectedFiles(finding.effects);
    const text = `certainty about these files, which have no checksums and may have been hit (${finding.problem.id})`;
    for (const file of finding.files) if (!known.has(file)) plan.doubt(text, file);
  }
}

function listDataLosses({ plan, outcome, isDataVerified }: Proposal): void {
  // What the first check verified unasked, the second has not read again.
  const unread = plan.findings.filter(
    ({ problem }) => !isDataVerified && problem.id === "data-damaged",
  );
  for (const { problem, files } of [...outcome.findings, ...unread]) {
    if (problem.id === "data-damaged") {
      plan.loseAll("data of which no copy is good stays unreadable", [...files]);
    } else if (problem.id === "device-missing" && files.size > 0) {
      plan.loseAll("data that only a missing device holds stays unreadable", [...files]);
    }
  }
  for (const { problem, files } of plan.findings) {
    if (problem.id !== "device-stale") continue;
    const device = `device ${problem.place.device}`;
    // Not every split shows: the others may have written over all that would tell.
    if (!plan.volume.members.get(problem.place.device!)?.side) {
      plan.lose(`what was written to ${device} alone, if it was ever mounted without the others`);
    }
    if (files.size > 0) {
      plan.loseAll(`writes that ${device} missed, and no other holds`, [...files]);
    }
  }
}
