/** The single repairs of `rescue`. Each may leave other damage, but must add none. */
import type { Task } from "../base/task.ts";
import { counted } from "../base/wording.ts";
import type { ProblemId } from "../checker/catalogue.ts";
import type { Diagnosis } from "../fsck/diagnose.ts";
import { key, KeyType, TreeId } from "../ondisk/key.ts";
import { CompatRo } from "../ondisk/superblock.ts";
import type { Volume } from "../volume/volume.ts";
import { applyLog, loggedFiles } from "./apply-log.ts";
import { hasSpaceCache, removeInodeCache } from "./caches.ts";
import { writesOf, type Changes } from "./commit/changes.ts";
import { superblockWrites } from "./commit/superblock-writes.ts";
import { dataMirrorWrites } from "./data/data-mirrors.ts";
import { replaceFailingChecksums } from "./data/new-checksums.ts";
import { editedSuperblock, NO_LOG } from "./derive/superblocks.ts";
import { DeviceLayout, listedDevice } from "./device-layout.ts";
import { superblockCopyWrites } from "./mirrors.ts";
import { Plan } from "./plan.ts";
import { refuseStaleDevices, refuseUnrebuildable, refuseUnwritable } from "./preconditions.ts";
import { tryOut, type Proposal } from "./proposal.ts";
import { rebuild } from "./rebuild.ts";
import { Refusal } from "./refusal.ts";
import { Survey } from "./survey.ts";

/** Gives undefined if there is nothing for it to do. */
export type RescueStep = (plan: Plan, task: Task) => Promise<Changes | undefined>;

const CHUNK_PROBLEMS: readonly ProblemId[] = ["system-chunk", "system-chunk-array"];

/** Undefined if there is nothing to do. Throws a Refusal. */
export async function proposeRescue(
  volume: Volume,
  diagnosis: Diagnosis,
  step: RescueStep,
  task: Task,
): Promise<Proposal | undefined> {
  refuseUnwritable(volume, diagnosis);
  refuseStaleDevices(volume);
  const plan = new Plan(volume, diagnosis.findings);
  const changes = await step(plan, task);
  if (!changes || writesOf(changes).length === 0) return undefined;
  const known = new Set(
    diagnosis.findings.flatMap((each) => [each.problem, ...each.consequences]).map(({ id }) => id),
  );
  return tryOut(
    plan,
    changes,
    { verifyData: false, tolerates: ({ problem }) => known.has(problem.id) },
    task,
  );
}

export const recoverSuperblocks: RescueStep = async (plan) => ({
  blocks: [],
  superblocks: superblockCopyWrites(plan),
});

export const recoverChunks: RescueStep = async (plan, task) => {
  const { volume, findings } = plan;
  const isAboutChunks = findings
    .flatMap((each) => [each.problem, ...each.consequences])
    .some(({ id, place }) => place.tree === TreeId.CHUNK || CHUNK_PROBLEMS.includes(id));
  if (!isAboutChunks) return undefined;
  return newGeneration(plan, task, () =>
    plan.fix(`record the ${counted(volume.chunks.all.length, "chunk")} that were found`),
  );
};

export const zeroLog: RescueStep = async (plan) => {
  const { volume } = plan;
  if (volume.superblock.fields.logRoot === 0n) return undefined;
  plan.fix("drop the log");
  plan.loseAll("what was fsynced since the last commit", loggedFiles(volume));
  if (plan.findings.some(({ problem }) => problem.place.tree === TreeId.LOG)) {
    plan.lose("whatever the damaged part of the log held");
  }
  const superblock = editedSuperblock(volume.superblock, NO_LOG);
  return { blocks: [], superblocks: superblockWrites(volume, superblock) };
};

export const fixDeviceSizes: RescueStep = async (plan, task) => {
  const { volume } = plan;
  const layout = new DeviceLayout(volume);
  const isRight = [...volume.members.values()].every(({ devid, superblock }) =>
    [superblock.fields.devItem, listedDevice(volume, devid)].every(
      (item) => Number(item?.totalBytes) === layout.sizeOf(devid),
    ),
  );
  if (isRight && Number(volume.superblock.fields.totalBytes) === layout.totalBytes)
    return undefined;
  return newGeneration(plan, task, () => {
    for (const devid of layout.devids) {
      plan.fix(`record the size of device ${devid} as ${layout.sizeOf(devid)} bytes`);
    }
  });
};

/** `copy` counts from 0, and says which to believe where none is right. */
export function fixDataChecksums(copy: number | undefined): RescueStep {
  return async (plan, task) => {
    applyLog(plan);
    const changed = await replaceFailingChecksums(plan, copy, task);
    if (changed.isEmpty) return undefined;
    refuseUnrebuildable(plan.volume);
    const { blocks, superblocks } = await rebuild(plan, await Survey.of(plan.volume, task), task);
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
  return rebuild(plan, await Survey.of(plan.volume, task), task);
}
