/** The single repairs of `rescue`. Each may leave other damage, but must add none. */
import type { Task } from "../base/task.ts";
import { counted, formatCount } from "../base/wording.ts";
import type { Problem, ProblemId } from "../checker/catalogue.ts";
import { leavesLogOut } from "../files/log/log-fault.ts";
import { replayLog } from "../files/log/replay.ts";
import type { Diagnosis } from "../fsck/diagnose.ts";
import { affectedFiles, type Finding } from "../fsck/findings.ts";
import { blockGroupItem } from "../ondisk/extent-items.ts";
import { key, KeyType, TreeId } from "../ondisk/key.ts";
import { CompatRo } from "../ondisk/superblock.ts";
import { openVolume } from "../salvage/open-volume.ts";
import { isVirtualAddress } from "../volume/block-store.ts";
import { isProven, lookUp } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import { applyLog, loggedFiles } from "./apply-log.ts";
import { hasSpaceCache, removeInodeCache } from "./caches.ts";
import { writesOf, type Changes } from "./commit/changes.ts";
import { superblockWrites } from "./commit/superblock-writes.ts";
import { describeCorrections } from "./corrections.ts";
import { dataMirrorWrites } from "./data/data-mirrors.ts";
import { replaceFailingChecksums, type CopyChooser } from "./data/new-checksums.ts";
import { editedSuperblock, NO_LOG } from "./derive/superblocks.ts";
import { DeviceLayout } from "./device-layout.ts";
import { staleMembers } from "./devices.ts";
import { superblockCopyWrites } from "./mirrors.ts";
import { Plan } from "./plan.ts";
import { refuseStaleDevices, refuseUnrebuildable, refuseUnwritable } from "./preconditions.ts";
import { tryOut, type Proposal, type Standard } from "./proposal.ts";
import { rebuild } from "./rebuild.ts";
import { Refusal, WHOLE_REPAIR } from "./refusal.ts";
import { Survey } from "./survey.ts";

/** Gives undefined if there is nothing for it to do. */
export type RescueStep = (plan: Plan, task: Task) => Promise<Changes | undefined>;

const CHUNK_PROBLEMS: readonly ProblemId[] = [
  "chunk-map-lost",
  "system-chunk",
  "system-chunk-array",
];

/** Undefined if there is nothing to do. Throws a Refusal. */
export async function proposeRescue(
  volume: Volume,
  diagnosis: Diagnosis,
  step: RescueStep,
  task: Task,
  degraded = false,
): Promise<Proposal | undefined> {
  refuseUnwritable(volume, diagnosis, degraded);
  // A whole repair cannot get past a bad log, so it cannot come first.
  if (step !== zeroLog) refuseStaleDevices(volume);
  const plan = new Plan(volume, diagnosis.findings);
  const changes = await step(plan, task);
  if (!changes || writesOf(changes).length === 0) return undefined;
  if (changes.blocks.length > 0) refuseUnclaimedData(diagnosis);
  const standard: Standard = {
    verifyData: false,
    open: (devices) => openVolume(devices, {}, task),
    tolerates: wasFoundIn(diagnosis),
    abandoned: step === zeroLog ? volume : undefined,
  };
  return tryOut(plan, changes, standard, task);
}

/** A new generation would free it, and a whole repair needs its record to give it back to its file. */
function refuseUnclaimedData({ mismatches }: Diagnosis): void {
  if (mismatches.some((each) => each.reference.isData && each.recorded > each.pointers)) {
    throw new Refusal("this step would free data that a damaged file may own", WHOLE_REPAIR);
  }
}

/** A finding is not new if one of its kind was there before, and it touches no further file. */
function wasFoundIn({ findings }: Diagnosis): (finding: Finding) => boolean {
  const ids = new Set(problemsOf(findings).map(({ id }) => id));
  const touched = affectedFiles(findings);
  return ({ problem, files }) =>
    ids.has(problem.id) && [...files].every((file) => touched.has(file));
}

function problemsOf(findings: readonly Finding[]): Problem[] {
  return findings.flatMap((each) => [each.problem, ...each.consequences]);
}

/** With no copy left, a scan has stood in for one, which lacks the totals and may lack the roots. */
export const recoverSuperblocks: RescueStep = async (plan, task) => {
  const { volume } = plan;
  if (volume.superblock.fields.bytesUsed > 0n) {
    return { blocks: [], superblocks: superblockCopyWrites(plan) };
  }
  const roots = [volume.rootPointers.root, volume.rootPointers.chunk];
  const areOnDisk = roots.every(
    (root) => !isVirtualAddress(root.address) && !volume.blocks.read(root).copies,
  );
  const bytesUsed = areOnDisk && bytesInBlockGroups(volume);
  if (bytesUsed) return { blocks: [], superblocks: superblockCopyWrites(plan, bytesUsed) };
  return newGeneration(plan, task, () =>
    plan.fix("write new superblocks, from what the trees tell"),
  );
};

/** For a volume that was opened by one copy of the superblock, which may not be the best. */
export const selectSuperblock: RescueStep = async (plan) => ({
  blocks: [],
  superblocks: superblockCopyWrites(plan, undefined, "the chosen one"),
});

/** Undefined unless each chunk's block group is known for sure. */
function bytesInBlockGroups(volume: Volume): number | undefined {
  const hasOwnTree = volume.superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE);
  const tree = volume.tree(hasOwnTree ? TreeId.BLOCK_GROUP : TreeId.EXTENT);
  let sum = 0;
  for (const { start, length } of volume.chunks.all) {
    const group = tree && lookUp(tree, key(start, KeyType.BLOCK_GROUP_ITEM, length));
    if (group?.state !== "found" || !isProven(group.value)) return undefined;
    sum += blockGroupItem.used.get(group.value.view, group.value.at);
  }
  return sum;
}

export const recoverChunks: RescueStep = async (plan, task) => {
  const { volume, findings } = plan;
  const isAboutChunks = problemsOf(findings).some(
    ({ id, place }) => place.tree === TreeId.CHUNK || CHUNK_PROBLEMS.includes(id),
  );
  if (!isAboutChunks) return undefined;
  return newGeneration(plan, task, () =>
    plan.fix(`record the ${counted(volume.chunks.all.length, "chunk")} that were found`),
  );
};

export const zeroLog: RescueStep = async (plan) => {
  const { volume } = plan;
  if (volume.superblock.fields.logRoot === 0n) return undefined;
  plan.fix("drop the log");
  // What a sound log holds is measured. Readers leave a damaged one out, so only it can tell.
  const isReplayed = !replayLog(volume).faults.some(leavesLogOut);
  plan.loseAll("what was fsynced since the last commit", isReplayed ? [] : loggedFiles(plan));
  if (plan.findings.some(({ problem }) => problem.place.tree === TreeId.LOG)) {
    plan.lose("whatever the damaged part of the log held");
  }
  const superblock = editedSuperblock(volume.superblock, NO_LOG);
  const stale = new Set(staleMembers(volume).map(({ devid }) => devid));
  const writes = superblockWrites(volume, superblock);
  return { blocks: [], superblocks: writes.filter(({ devid }) => !stale.has(devid)) };
};

export const fixDeviceSizes: RescueStep = async (plan, task) => {
  const { resized, totalBytes } = new DeviceLayout(plan.volume);
  const isTotalRight = Number(plan.volume.superblock.fields.totalBytes) === totalBytes;
  if (resized.length === 0 && isTotalRight) return undefined;
  return newGeneration(plan, task, () =>
    plan.fix(`record the size of the filesystem as ${formatCount(totalBytes)} bytes`),
  );
};

/** `copy` counts from 0, and says which to believe where none is right. */
export function fixDataChecksums(copy: number | CopyChooser | undefined): RescueStep {
  return async (plan, task) => {
    refuseUnrebuildable(plan.volume);
    applyLog(plan);
    const changed = await replaceFailingChecksums(plan, copy, task);
    if (changed.isEmpty) return undefined;
    const { blocks, superblocks } = await rebuildWithoutLoss(plan, task);
    return { blocks: blocks.concat(await dataMirrorWrites(plan, changed, task)), superblocks };
  };
}

/** Every new generation does without the old cache. */
export const clearSpaceCache: RescueStep = async (plan, task) =>
  hasSpaceCache(plan) ? newGeneration(plan, task, () => {}) : undefined;

export const clearFreeSpaceTree: RescueStep = async (plan, task) => {
  const { superblock } = plan.volume;
  if (!superblock.hasCompatRo(CompatRo.FREE_SPACE_TREE)) return undefined;
  if (superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE)) {
    throw new Refusal(
      "Linux mounts a filesystem with a block group tree only if it has a free space tree too",
      "Build the free space tree anew with btrfs-doctor check --init-extent-tree.",
    );
  }
  return newGeneration(plan, task, () => {
    plan.superblock.compatRoFlags = superblock.fields.compatRoFlags & ~CompatRo.FREE_SPACE_TREE;
    plan.fix("remove the free space tree (v2); a mount with space_cache=v2 builds it anew");
  });
};

export const clearInodeCache: RescueStep = async (plan, task) => {
  if (!removeInodeCache(new Plan(plan.volume))) return undefined;
  return newGeneration(plan, task, () => removeInodeCache(plan));
};

export const clearUuidTree: RescueStep = async (plan, task) => {
  if (!plan.volume.root(TreeId.UUID)) return undefined;
  return newGeneration(plan, task, () => {
    plan.tree(TreeId.ROOT).remove(key(TreeId.UUID, KeyType.ROOT_ITEM, 0));
    plan.superblock.uuidTreeGeneration = 0;
    plan.fix("remove the UUID tree, which the next mount builds anew");
  });
};

async function newGeneration(plan: Plan, task: Task, edit: () => void): Promise<Changes> {
  refuseUnrebuildable(plan.volume);
  applyLog(plan);
  edit();
  return rebuildWithoutLoss(plan, task);
}

/** Giving up what cannot be read is for a whole repair, which also mends what refers to it. */
async function rebuildWithoutLoss(plan: Plan, task: Task): Promise<Changes> {
  describeCorrections(plan);
  const lostBefore = plan.lost.length;
  const changes = await rebuild(plan, await Survey.of(plan.volume, task), task);
  const loss = plan.lost[lostBefore];
  if (loss) throw new Refusal(`this step would also give up ${loss.text}`, WHOLE_REPAIR);
  return changes;
}
