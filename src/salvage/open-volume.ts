import { StartError } from "../base/start-error.ts";
import type { Task } from "../base/task.ts";
import { displayName } from "../base/wording.ts";
import { problem, summaryOf } from "../checker/catalogue.ts";
import { unfamiliarFeatures } from "../checker/features.ts";
import type { Device, Surroundings } from "../devices/device.ts";
import { TreeId } from "../ondisk/key.ts";
import { SuperFlag } from "../ondisk/superblock.ts";
import type { Chunk } from "../volume/chunk.ts";
import { assemble, notBtrfs, type Member } from "../volume/members.ts";
import { withoutStrayFeatures } from "../volume/stray-features.ts";
import { Volume } from "../volume/volume.ts";
import { accidentsOf } from "./accidents/accidents.ts";
import { rejoined } from "./accidents/half-moved.ts";
import { sortOutReplace, type Roster } from "./accidents/replace.ts";
import { withFormerSeeds } from "./accidents/seeds.ts";
import { withSides } from "./accidents/split.ts";
import type { OpenChoices } from "./choices.ts";
import { withChosenRoot } from "./chosen-roots.ts";
import { ChunkRecovery } from "./chunks/chunk-recovery.ts";
import { withLostLog } from "./lost-log.ts";
import { OpenContext } from "./open-context.ts";
import { Scans } from "./scan/scans.ts";
import { readSuperblocks, withoutReformatted, type DeviceSuperblocks } from "./superblocks.ts";
import type { Evidence } from "./trees/evidence.ts";
import { nothingFound, openWithoutSuperblock } from "./without-superblock.ts";

/** A volume with the evidence on its past. Its fallback has the same, so one scan serves both. */
export class SalvagedVolume extends Volume {
  constructor(
    volume: Volume,
    readonly evidence: Evidence,
  ) {
    super(volume);
  }
}

/**
 * Opens a filesystem, climbing the ladder of docs/internals/salvage.md as far as its damage demands. The
 * superblock and the chunk map are settled here; lost tree blocks are replaced when they are read.
 */
export async function openVolume(
  given: readonly Device[],
  choices: OpenChoices,
  task: Task,
): Promise<SalvagedVolume> {
  if (choices.fsid !== undefined && !/^[\da-f][\da-f-]*$/i.test(choices.fsid)) {
    throw new StartError(`"${displayName(choices.fsid)}" is no UUID, nor the start of one`);
  }
  const devices = choices.salvage === false ? given : await rejoined(given, task);
  const context = new OpenContext(
    choices,
    await Scans.of(devices, choices.scanIndex, task, choices.onScan),
    task,
  );
  const found = await readSuperblocks(devices, context);
  const { members, strangers } = withoutReformatted(
    await withFormerSeeds(found.members),
    found.strangers,
    choices.fsid,
  );
  const roster = await sortOutReplace(members);
  const superblocks = { members: await withSides(roster.members), strangers };
  const open = choices.salvage === false ? openPlainly : openSalvaging;
  const volume = await withAccidents(await open(superblocks, context), roster);
  const narrowed = devices.map((device) => withinPartition(device, volume));
  if (narrowed.some((device) => !devices.includes(device))) {
    return openVolume(narrowed, choices, task);
  }
  const features = unfamiliarFeatures(withoutStrayFeatures(volume)).join(", ");
  if (features) {
    choices.onWarning?.(
      `the filesystem uses ${features}; parts of it may be unreadable or misjudged`,
    );
  }
  return volume;
}

/** A partition that is too short is read past its end only if a chunk lies there. */
function withinPartition(device: Device, { members, chunks }: Volume): Device {
  const listed = device.surroundings?.asListed;
  const devid = [...members.values()].find((member) => member.device === device)?.devid;
  const isBeyond = ({ stripes, stripeSize }: Chunk): boolean =>
    stripes.some((stripe) => stripe.devid === devid && stripe.offset + stripeSize > listed!.size);
  return listed && !chunks.all.some(isBeyond) ? { ...device, ...listed } : device;
}

async function withAccidents(volume: SalvagedVolume, roster: Roster): Promise<SalvagedVolume> {
  const { abandonedTarget } = roster;
  const accidents = [...(await accidentsOf(volume.with({ abandonedTarget }))), ...roster.accidents];
  const reason =
    accidents.find((accident) => accident.doubt !== undefined)?.doubt ?? doubtAboutPlace(volume);
  const doubt = reason === undefined ? volume.doubt : ({ kind: "guess", reason } as const);
  return new SalvagedVolume(volume.with({ accidents, doubt, abandonedTarget }), volume.evidence);
}

/**
 * A filesystem that no table lists, and that does not lie as its records say, may be in the pieces of
 * a thin pool. The superblock that a search met first may then be that of an earlier snapshot.
 */
function doubtAboutPlace({ members, problems }: Volume): string | undefined {
  const isUnlisted = ({ start, table, isChosen }: Surroundings): boolean =>
    start > 0 && !isChosen && !table?.partitions.some((partition) => partition.start === start);
  const places = [...members.values()].flatMap(({ device }) => device.surroundings ?? []);
  return places.some(isUnlisted) && problems.some(({ id }) => id === "chunk-guessed")
    ? "its filesystem was found in pieces, and may have a later state elsewhere on the disk"
    : undefined;
}

async function openSalvaging(
  superblocks: DeviceSuperblocks,
  context: OpenContext,
): Promise<SalvagedVolume> {
  const { volume, mapping } = lacksOwnSuperblock(superblocks)
    ? await openWithoutSuperblock(superblocks.strangers, superblocks.members, context)
    : await openBySuperblock(superblocks, context);
  leaveOutStrangers(mapping, context);
  volume.blocks.corrector?.correctRootItems();
  const problems = [...volume.problems, ...context.problems, ...mapping.problems];
  const evidence = context.withFallback(withChosenRoot(volume, context).with({ problems }));
  if (lacksOwnSuperblock(superblocks) || !isOutdated(evidence, context)) {
    return new SalvagedVolume(withLostLog(evidence, context), evidence);
  }
  context.notify(
    "the devices hold later commits than any superblock names, so the superblocks are left aside",
  );
  context.problems.length = 0;
  const strangers = [...superblocks.strangers, ...superblocks.members];
  return openSalvaging({ members: [], strangers }, context);
}

/**
 * One generation beyond the superblock's may be a commit that never finished. But a device that has
 * lost its superblocks may have gone on without the others, and a disk may have lost their writes.
 */
function isOutdated({ plain, catalog, generation }: Evidence, context: OpenContext): boolean {
  const { choices, problems } = context;
  if (choices.backup || (choices.treeRoot ?? choices.superblock) !== undefined) return false;
  const hasStranger = problems.some(({ id }) => id === "superblocks-lost");
  if (!hasStranger && plain.blocks.read(plain.rootPointers.root).ok) return false;
  return catalog().tally(TreeId.ROOT).lastGeneration > generation + (hasStranger ? 0 : 1);
}

async function openPlainly(
  { members, strangers }: DeviceSuperblocks,
  context: OpenContext,
): Promise<SalvagedVolume> {
  if (strangers.length > 0) throw nothingFound(strangers);
  const mapped = await new ChunkRecovery(assemble(members), [], context).byChunkTree();
  const volume = withChosenRoot(mapped, context);
  return new SalvagedVolume(volume, context.withFallback(volume));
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
    if (!(await mapping.identifyByFallback(volume))) return { volume, mapping };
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
