/** What `check --repair` plans: the least that leaves the filesystem clean. It writes nothing. */
import { formatUuid } from "../base/bytes.ts";
import { IntervalSet } from "../base/interval-set.ts";
import { StartError } from "../base/start-error.ts";
import type { Task } from "../base/task.ts";
import type { Diagnosis } from "../fsck/diagnose.ts";
import { openVolume } from "../salvage/open-volume.ts";
import { Volume } from "../volume/volume.ts";
import { applyLog } from "./apply-log.ts";
import { removeInodeCache } from "./caches.ts";
import { writesOf, type Changes } from "./commit/changes.ts";
import { describeCorrections } from "./corrections.ts";
import { dataMirrorWrites, dataOnStaleDevices } from "./data/data-mirrors.ts";
import { recomputeChecksums } from "./data/new-checksums.ts";
import { applyFixes } from "./fixes/apply-fixes.ts";
import { mirrorWrites, staleMembers, superblockCopyWrites } from "./mirrors.ts";
import { Plan } from "./plan.ts";
import { refuseParityMetadata, refuseUnrebuildable, refuseUnwritable } from "./preconditions.ts";
import { faultsOf, tryOut, type Proposal, type Standard } from "./proposal.ts";
import { rebuild } from "./rebuild.ts";
import { Survey } from "./survey.ts";

export interface RepairOptions {
  /** Must be as it was for the diagnosis. */
  readonly verifyData?: boolean;
  /** Derive the extent tree and its kin anew, even if nothing is wrong with them. */
  readonly initExtentTree?: boolean;
  readonly initChecksumTree?: boolean;
  /** Whether the volume was opened at a root that the user chose. */
  readonly hasChosenRoot?: boolean;
}

/** Undefined if there is nothing to repair. Throws a Refusal. */
export async function proposeRepair(
  volume: Volume,
  diagnosis: Diagnosis,
  options: RepairOptions,
  task: Task,
): Promise<Proposal | undefined> {
  const { verifyData = false, initExtentTree, initChecksumTree } = options;
  const standard: Standard = {
    verifyData,
    // Without salvage, as the kernel would.
    open: (devices) => Volume.open(devices),
    tolerates: ({ problem }) => problem.id === "data-damaged",
    abandoned: options.hasChosenRoot ? await asItOpens(volume, task) : undefined,
  };
  const mustRebuild = initExtentTree || initChecksumTree || !startsAtSuperblock(volume);
  if (!mustRebuild && faultsOf(diagnosis).every(standard.tolerates)) return undefined;
  refuseUnwritable(volume, diagnosis);
  // Copies of tree blocks are compared below, but their parity is not.
  if (staleMembers(volume).length > 0) refuseParityMetadata(volume);

  const survey = await Survey.of(volume, task);
  const suspectData = dataWithBadCopies(survey, diagnosis);
  const finish = async (plan: Plan, { blocks, superblocks }: Changes): Promise<Changes> => ({
    blocks: blocks.concat(await dataMirrorWrites(plan, suspectData, task)),
    superblocks,
  });

  if (!mustRebuild && !survey.metDamage) {
    const plan = new Plan(volume, diagnosis.findings);
    const changes = await finish(plan, {
      blocks: mirrorWrites(plan, survey, survey.soundBlocks),
      superblocks: superblockCopyWrites(plan),
    });
    const proposal = writesOf(changes).length > 0 && (await tryOut(plan, changes, standard, task));
    if (proposal && proposal.objections.length === 0) return withDataLosses(proposal);
  }

  refuseUnrebuildable(volume);
  const plan = new Plan(volume, diagnosis.findings);
  describeCorrections(plan);
  applyLog(plan);
  // The old checksums are witnesses to where a file's data lies, and must be heard first.
  const needsOldChecksums = diagnosis.mismatches.some(({ reference }) => reference.isData);
  if (initChecksumTree && !needsOldChecksums) await recomputeChecksums(plan, task);
  if (!diagnosis.isClean) {
    removeInodeCache(plan);
    await applyFixes(plan, diagnosis, task);
  }
  if (initChecksumTree && needsOldChecksums) await recomputeChecksums(plan, task);
  const changes = await finish(plan, await rebuild(plan, survey, task));
  return withDataLosses(await tryOut(plan, changes, standard, task));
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

function dataWithBadCopies(survey: Survey, { dataAtStake }: Diagnosis): IntervalSet {
  const ranges = [...dataAtStake]
    .filter(([{ problem }]) => problem.id === "data-copy-damaged" || problem.id === "parity-wrong")
    .flatMap(([, data]) => [...data])
    .concat(dataOnStaleDevices(survey));
  return new IntervalSet(ranges.sort(([a], [b]) => a - b));
}

function withDataLosses(proposal: Proposal): Proposal {
  const { plan, outcome } = proposal;
  for (const { problem, files } of outcome.findings) {
    if (problem.id !== "data-damaged") continue;
    plan.loseAll("data of which no copy is good stays unreadable", [...files]);
  }
  for (const { problem, files } of plan.findings) {
    if (problem.id !== "device-stale") continue;
    const device = `device ${problem.place.device}`;
    plan.lose(`what was written to ${device} alone, if it was ever mounted without the others`);
    if (files.size > 0) {
      plan.loseAll(`writes that ${device} missed, and no other holds`, [...files]);
    }
  }
  return proposal;
}
