import { StartError } from "../base/start-error.ts";
import type { Task } from "../base/task.ts";
import { displayName } from "../base/wording.ts";
import { problem, summaryOf } from "../checker/catalogue.ts";
import { unfamiliarFeatures } from "../checker/features.ts";
import type { Device } from "../devices/device.ts";
import { SuperFlag } from "../ondisk/superblock.ts";
import type { BlockStore } from "../volume/block-store.ts";
import { assemble, notBtrfs, type Member } from "../volume/members.ts";
import type { Volume } from "../volume/volume.ts";
import type { OpenChoices } from "./choices.ts";
import { withChosenRoot } from "./chosen-roots.ts";
import { ChunkRecovery } from "./chunks/chunk-recovery.ts";
import { OpenContext } from "./open-context.ts";
import { withLostLog } from "./lost-log.ts";
import { mendRoots } from "./mend/mend-volume.ts";
import { Scans } from "./scan/scans.ts";
import { readSuperblocks, type DeviceSuperblocks } from "./superblocks.ts";
import type { Evidence } from "./trees/evidence.ts";
import { nothingFound, openWithoutSuperblock } from "./without-superblock.ts";

const evidenceByStore = new WeakMap<BlockStore, Evidence>();

/**
 * Opens a filesystem, climbing the ladder of docs/salvage.md as far as its damage demands. The
 * superblock and the chunk map are settled here; lost tree blocks are rescued when they are read.
 */
export async function openVolume(
  devices: readonly Device[],
  choices: OpenChoices,
  task: Task,
): Promise<Volume> {
  if (choices.fsid !== undefined && !/^[\da-f][\da-f-]*$/i.test(choices.fsid)) {
    throw new StartError(`"${displayName(choices.fsid)}" is no UUID, nor the start of one`);
  }
  const context = new OpenContext(choices, await Scans.of(devices, choices.scanIndex, task), task);
  const superblocks = await readSuperblocks(devices, context);
  const volume = await (choices.salvage === false ? openPlainly : openSalvaging)(
    superblocks,
    context,
  );
  const features = unfamiliarFeatures(volume.superblock).join(", ");
  if (features) {
    choices.onWarning?.(
      `the filesystem uses ${features}; parts of it may be unreadable or misjudged`,
    );
  }
  return volume;
}

async function openSalvaging(
  superblocks: DeviceSuperblocks,
  context: OpenContext,
): Promise<Volume> {
  const { volume, mapping } = lacksOwnSuperblock(superblocks)
    ? await openWithoutSuperblock(superblocks.strangers, superblocks.members, context)
    : await openBySuperblock(superblocks, context);
  leaveOutStrangers(mapping, context);
  mendRoots(volume);
  const problems = [...volume.problems, ...context.problems, ...mapping.problems];
  const evidence = context.rescuing(withChosenRoot(volume, context).with({ problems }));
  evidenceByStore.set(evidence.volume.blocks, evidence);
  return withLostLog(evidence, context);
}

/** What a scan tells of a volume. It is shared with the volume's fallback, so one scan serves both. */
export function evidenceOn(volume: Volume, task: Task): Evidence {
  const known = evidenceByStore.get(volume.blocks);
  return known ?? new OpenContext({}, new Scans([], task), task).rescuing(volume);
}

async function openPlainly(
  { members, strangers }: DeviceSuperblocks,
  context: OpenContext,
): Promise<Volume> {
  if (strangers.length > 0) throw nothingFound(strangers);
  return withChosenRoot(
    await new ChunkRecovery(assemble(members), [], context).byChunkTree(),
    context,
  );
}

async function openBySuperblock(
  { members, strangers }: DeviceSuperblocks,
  context: OpenContext,
): Promise<{ volume: Volume; mapping: ChunkRecovery }> {
  const assembly = assemble(members);
  const hasRoom = members.length < assembly.superblock.fields.deviceCount;
  if (strangers[0] && !hasRoom) throw notBtrfs(strangers[0].device);
  const mapping = new ChunkRecovery(assembly, strangers, context);
  for (;;) {
    const volume = await mapping.completed(await mapping.byChunkTree());
    if (!(await mapping.identifyByRescue(volume))) return { volume, mapping };
  }
}

/** A device beside a whole set of seeds may be the filesystem that grew from them. */
function lacksOwnSuperblock({ members, strangers }: DeviceSuperblocks): boolean {
  const isOfWholeSeed = ({ superblock }: Member): boolean =>
    superblock.hasFlag(SuperFlag.SEEDING) && superblock.fields.deviceCount <= members.length;
  return strangers.length > 0 && members.every(isOfWholeSeed);
}

function leaveOutStrangers({ strangers }: ChunkRecovery, { problems, notify }: OpenContext): void {
  for (const { device } of strangers) {
    const left = problem("device-unrecognised", { name: displayName(device.name) });
    problems.push(left);
    notify(summaryOf(left));
  }
}
