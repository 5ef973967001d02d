/** Finds the chunk map and the part of each device, with no more reading than the damage demands. */
import { sameBytes } from "../../base/bytes.ts";
import { displayName } from "../../base/wording.ts";
import { problem, type Problem } from "../../checker/catalogue.ts";
import type { Device } from "../../devices/device.ts";
import { Incompat } from "../../ondisk/superblock.ts";
import { ChunkMap } from "../../volume/chunk-map.ts";
import type { Chunk } from "../../volume/chunk.ts";
import { fsidsOf, isOfFilesystem, type Assembly } from "../../volume/members.ts";
import { readRange } from "../../volume/tree.ts";
import type { Volume } from "../../volume/volume.ts";
import { withChosenChunkRoot } from "../chosen-roots.ts";
import { liesWhereStated } from "../filesystems.ts";
import type { OpenContext } from "../open-context.ts";
import { superblockFor, type Stranger } from "../superblocks.ts";
import { evidenceWithFallback } from "../trees/fallback.ts";
import { ChunkSurvey, type Devices } from "./chunk-survey.ts";
import {
  bytesUsedBy,
  madeUpDeviceItem,
  withVirtualChunkTree,
  type DeviceItem,
} from "./chunk-tree.ts";
import { FoundSpace, type Sighting } from "./found-space.ts";
import { identify, type Clue } from "./identify.ts";
import { Prober } from "./prober.ts";
import { currentStatements, oldStatements, readAccounts, type Accounts } from "./records.ts";

const NO_ACCOUNTS: Accounts = {
  groups: new Map(),
  extents: new Map(),
  hasAllGroups: false,
  hasAllExtents: false,
};

export class ChunkRecovery {
  /** What chunk trees of any age say of the devices. */
  readonly deviceItems = new Map<number, DeviceItem>();
  /** What is wrong with the chunk tree, by the latest attempt to complete it. */
  problems: Problem[] = [];

  /** Both change as strangers turn out to be members. */
  constructor(
    public assembly: Assembly,
    public strangers: readonly Stranger[],
    private readonly context: OpenContext,
  ) {}

  /** The ordinary open, and for a healthy filesystem all there is to do. */
  async byChunkTree(): Promise<Volume> {
    const bare = await this.context.correcting(this.assembly);
    bare.loadSystemChunks();
    let volume = withChosenChunkRoot(bare, this.context);
    // A chunk tree that the user chose is not the one that the other trees describe.
    // With the remap tree, chunks have forms that the corrector would take for damage.
    const isCorrectable = volume === bare && !bare.superblock.hasIncompat(Incompat.REMAP_TREE);
    const corrector = isCorrectable ? bare.blocks.corrector : undefined;
    if (corrector) {
      const { superblock, problems } = corrector.correctChunks(this.context.task);
      volume = bare.with({ superblock, problems });
    } else {
      volume.loadChunks();
    }
    if (this.strangers.length === 0) return volume;
    // A seed's UUID makes its blocks known, and a device that joins may hold part of the chunk tree.
    if (this.learn(currentStatements(volume, this.context.task).devices)) return this.byChunkTree();
    const clues = volume.chunks.all.map((chunk) => ({ chunk, isOrdered: true }));
    const anyJoined = await this.identifyStrangers(clues, new Prober(volume, this.context.task));
    return anyJoined ? this.byChunkTree() : volume;
  }

  /** The volume as it is if its chunk tree lacks nothing, and otherwise one with a recovered map. */
  async completed(volume: Volume): Promise<Volume> {
    this.problems = [];
    if ([...volume.members.values()].some(({ device }) => device.readLogical)) return volume;
    // With the remap tree, a chunk need not say where its addresses lie.
    const mayRemap = volume.superblock.hasIncompat(Incompat.REMAP_TREE);
    if (mayRemap && readRange(volume.chunkTree).gaps.length === 0) return volume;
    const current = currentStatements(volume, this.context.task);
    const isUsable =
      current.isWhole && volume.chunks.find(volume.rootPointers.root.address) !== undefined;
    const used = bytesUsedBy(current.chunks);
    const addsUp = [...current.devices].every(
      ([devid, { bytesUsed }]) => Number(bytesUsed) === (used.get(devid) ?? 0),
    );
    if (isUsable && (addsUp || volume.superblock.isMetadump)) return volume;

    this.learn(current.devices);
    let survey = await this.byAccounts(volume, current.chunks, isUsable);
    // A chunk tree that merely does not add up is no reason to read whole devices.
    if (!survey && (isUsable || (current.isWhole && addsUp))) return volume;
    survey ??= await this.byScan(true);
    const { all } = survey.map;
    if (all.length === 0 || (current.isWhole && all.length === current.chunks.length)) {
      return volume;
    }
    return this.replacingChunkTree(
      await this.context.correcting(this.assembly, survey.map),
      survey,
    );
  }

  /**
   * The checksums that would know a device may themselves need salvage. True if a device joins, and
   * the chunks are then to be mapped again.
   */
  async identifyByFallback(volume: Volume): Promise<boolean> {
    if (this.strangers.length === 0) return false;
    const { scans, task } = this.context;
    const evidence = evidenceWithFallback(
      volume,
      () => scans.metadataOf(volume),
      task,
      () => {},
    );
    // The stripes of a rebuilt chunk may be out of order for the very want of this device.
    const clues = volume.chunks.all.map((chunk) => ({ chunk, isOrdered: false }));
    return this.identifyStrangers(clues, new Prober(evidence.volume, task));
  }

  /** Reports that the chunk tree is not what the survey found, and puts a virtual block in its place. */
  replacingChunkTree(volume: Volume, { map, guesses }: ChunkSurvey): Volume {
    this.problems = [problem("chunk-map-lost", { chunks: map.all.length })];
    if (guesses > 0) this.problems.push(problem("chunk-guessed", { chunks: guesses }));
    const proof = guesses > 0 ? ", in part by guessing" : "";
    this.context.notify(
      `the chunk tree is lost or incomplete, so the chunk map was rebuilt${proof}`,
    );
    return withVirtualChunkTree(volume, this.deviceItems);
  }

  /**
   * Reads the trees wherever a scan of the devices found their blocks. Without a superblock to name
   * it, the newest chunk tree that is found need not be the current one.
   */
  async byScan(knowsChunkRoot: boolean): Promise<ChunkSurvey> {
    const { context } = this;
    const { task, scans } = context;
    const index = (await scans.wholeDevices()).committed(this.assembly.superblock.generation);
    const space = new FoundSpace(index, scans.devices, fsidsOf(this.assembly));
    const plain = await context.correcting(this.assembly, new ChunkMap(), space);
    const evidence = evidenceWithFallback(
      plain,
      () => index,
      task,
      () => {},
    );
    const old = oldStatements(evidence);
    if (this.learn(old.devices)) return this.byScan(knowsChunkRoot);
    const prober = new Prober(evidence.volume, task);
    const scanned = { space, catalog: evidence.catalog() };
    const current = knowsChunkRoot ? currentStatements(plain, task).chunks : [];
    // The records of a filesystem that lies in a file of another speak of offsets in that file.
    const survey = liesWhereStated(space, old.chunks)
      ? new ChunkSurvey(current, old.chunks, readAccounts(evidence.volume, task), prober, scanned)
      : new ChunkSurvey([], [], NO_ACCOUNTS, prober, scanned);

    await this.identifyStrangers(survey.clues, prober);
    await this.admitHolders(() => space.sightings());
    await this.admitHolders(() =>
      prober.sweep(
        this.strangers.map(({ device }) => device),
        () => true,
      ),
    );
    survey.addByExtents(this.devices);
    await survey.addBySearch(this.devices);
    return survey;
  }

  /**
   * Old chunk leaves, which lie in the system chunks, mostly lead to the current device extents and
   * block groups. Undefined unless those can be read in full, and settle every chunk.
   */
  private async byAccounts(
    volume: Volume,
    current: readonly Chunk[],
    isUsable: boolean,
  ): Promise<ChunkSurvey | undefined> {
    const { context } = this;
    const old = isUsable ? undefined : oldStatements(context.withFallback(volume));
    if (old) this.learn(old.devices);
    const candidates = [...volume.chunks.all, ...(old?.chunks ?? [])];
    const provisional = new ChunkMap();
    for (const chunk of candidates) {
      if (!provisional.overlaps(chunk.start, chunk.end)) provisional.add(chunk);
    }
    const view = await context.correcting(this.assembly, provisional);
    const accounts = readAccounts(view, context.task);
    if (!accounts.hasAllGroups || !accounts.hasAllExtents) return undefined;
    const prober = new Prober(view, context.task);
    const survey = new ChunkSurvey(current, candidates, accounts, prober);
    await this.identifyStrangers(survey.clues, prober);
    survey.addByExtents(this.devices);
    return survey.unmapped.length === 0 && survey.guesses === 0 ? survey : undefined;
  }

  private get devices(): Devices {
    return new Map([...this.assembly.members].map(([devid, { device }]) => [devid, device]));
  }

  /** True if the items tell of a seed that was not known. */
  private learn(items: ReadonlyMap<number, DeviceItem>): boolean {
    const before = this.assembly;
    for (const [devid, item] of items) {
      if (this.deviceItems.has(devid)) continue;
      this.deviceItems.set(devid, item);
      const isVacant = this.strangers.length > 0 && !this.assembly.members.has(devid);
      if (!isVacant || fsidsOf(this.assembly).some((fsid) => sameBytes(fsid, item.fsid))) continue;
      this.assembly = {
        ...this.assembly,
        seedUuids: [...(this.assembly.seedUuids ?? []), item.fsid],
      };
    }
    return this.assembly !== before;
  }

  private async identifyStrangers(clues: readonly Clue[], prober: Prober): Promise<boolean> {
    const devids = clues.flatMap(({ chunk }) => chunk.stripes.map(({ devid }) => devid));
    const vacant = new Set(devids.filter((devid) => !this.assembly.members.has(devid)));
    const devices = this.strangers.map(({ device }) => device);
    const identified = identify(devices, vacant, clues, prober);
    for (const [devid, device] of identified) await this.admit(device, devid);
    return identified.size > 0;
  }

  /** With no record to tell them apart, the devices on which anything is seen take the free ids. */
  private async admitHolders(look: () => Iterable<Sighting> | Promise<Sighting[]>): Promise<void> {
    if (this.strangers.length === 0) return;
    const holders = new Set<Device>();
    for (const { device } of await look()) holders.add(device);
    const { superblock, members } = this.assembly;
    const isInferred = ![...members.values()].some((member) => isOfFilesystem(member, superblock));
    const room = isInferred ? Infinity : Number(superblock.fields.deviceCount) - members.size;
    const joining = this.strangers.filter(({ device }) => holders.has(device));
    for (const { device } of joining.slice(0, Math.max(room, 0))) {
      let devid = 1;
      while (this.assembly.members.has(devid)) devid++;
      await this.admit(device, devid);
    }
  }

  private async admit(device: Device, devid: number): Promise<void> {
    const { superblock: leader, members } = this.assembly;
    const { copies } = this.strangers.find((stranger) => stranger.device === device)!;
    const devItem = this.deviceItems.get(devid) ?? madeUpDeviceItem(leader, devid, device.size);
    const superblock = await superblockFor(leader, devItem);
    const member = { devid, device, superblock, copies };
    this.assembly = { ...this.assembly, members: new Map([...members, [devid, member]]) };
    this.strangers = this.strangers.filter((stranger) => stranger.device !== device);
    const name = displayName(device.name);
    this.context.problems.push(problem("superblocks-lost", { name }, { device: devid }));
    if (this.context.scans.devices.length > 1) {
      this.context.notify(`${name} has no superblock, but holds what device ${devid} should`);
    }
  }
}
