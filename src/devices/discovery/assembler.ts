/** Opens what the explorer has left waiting: LUKS volumes, arrays, volume groups and caches. */
import { IntervalSet } from "../../base/interval-set.ts";
import { SECTOR } from "../container/layer.ts";
import { windowOn } from "../container/window.ts";
import type { Device } from "../device.ts";
import { LABEL_SECTORS } from "../lvm/physical-volume.ts";
import { ArrayInquiry } from "./arrays/inquiry.ts";
import { Trials, type Examiner } from "./arrays/trials.ts";
import { inside, type Candidate, type FilesystemCandidate } from "./discoveries.ts";
import { Explorer, isPartitionNumber } from "./explorer.ts";
import type { Unlocking } from "./locked-volumes.ts";
import type { Pool } from "./pool.ts";
import { remainsUnder } from "./remains.ts";

/** Stands for the path of a candidate in a trial. No file has this name. */
const ON_TRIAL = "";

export class Assembler {
  /** Undefined without an examiner, as in a trial. Arrays are then taken as their superblocks say. */
  readonly inquiry: ArrayInquiry | undefined;

  constructor(
    private readonly explorer: Explorer,
    examiner?: Examiner,
  ) {
    if (!examiner) return;
    const { filesystems } = explorer.discoveries;
    const trials = new Trials((device) => this.lookInto(device), filesystems, examiner);
    this.inquiry = new ArrayInquiry(explorer, trials);
  }

  async assemble(): Promise<void> {
    await this.openPools();
    this.recordIdleCaches();
    this.recordStrayVolumes();
  }

  /** Opens the LUKS volumes, but asks for no passphrase while their disks offer something else. */
  async unlock(): Promise<void> {
    const { discoveries, pools, context } = this.explorer;
    const isNeeded = ({ sources }: Candidate): boolean =>
      !sources.some((source) => pools.hasAnyOn(source)) &&
      (!discoveries.hasFilesystemOn(sources[0]!) || context.locked.mayHoldChoice(discoveries));
    const isSettled = ({ sources }: Candidate): boolean => !pools.hasAnyOn(sources[0]!);
    for (let next; (next = context.locked.take(isNeeded, discoveries.unknown.filter(isSettled)));) {
      const unlocking = next;
      await discoveries.attempt(unlocking.candidate, () => this.openLocked(unlocking));
    }
  }

  private async openLocked({ candidate, open }: Unlocking): Promise<void> {
    const { explorer } = this;
    const { filesystems, unknown, foreign } = explorer.discoveries;
    // With its first header lost, it has been taken for something else.
    for (const list of [unknown, foreign]) {
      const index = list.findIndex(({ device }) => device === candidate.device);
      if (index >= 0) list.splice(index, 1);
    }
    explorer.leads.searchable.delete(candidate);
    const remains = await remainsUnder(candidate);
    const plain = await open(remains.length > 0);
    if (plain && (await explorer.explore(plain))) return;
    for (const each of remains) {
      const isKnown = filesystems.some(({ device }) => device.name === each.device.name);
      if (!isKnown) explorer.addFilesystem(each, each.superblock);
    }
  }

  private async openPools(): Promise<void> {
    const { discoveries, pools } = this.explorer;
    await this.unlock();
    for (let next; (next = await pools.take(this.inquiry));) {
      const pool = next;
      await discoveries.attempt(pool.members, () => this.openVolumesOf(pool));
      await this.unlock();
    }
  }

  private async openVolumesOf(pool: Pool): Promise<void> {
    const { explorer } = this;
    const names = explorer.context.wanted.filter((name) => !isPartitionNumber(name));
    for (const { name, isOnRequest, open } of await pool.volumes()) {
      if (name) explorer.discoveries.partitionNames.add(name);
      if (name && (names.length > 0 ? !names.includes(name) : isOnRequest)) continue;
      await explorer.discoveries.attempt(pool.members, async () => explorer.explore(await open()));
    }
  }

  private recordIdleCaches(): void {
    const { filesystems, foreign } = this.explorer.discoveries;
    const { caches } = this.explorer.pools;
    for (const copy of caches.cachedCopies(filesystems)) this.explorer.retract(copy);
    for (const { candidate, served } of caches.given) {
      if (served.size > 0 || foreign.some(({ device }) => device === candidate.device)) continue;
      const format = "a bcache cache; give its backing device too";
      foreign.push({ ...candidate, isBare: false, format });
    }
  }

  /** Without its metadata, a volume that lies in one piece can still be found by its superblock. */
  private recordStrayVolumes(): void {
    const { discoveries, leads, pools, context } = this.explorer;
    for (const [{ layer, damage }, candidate] of pools.takeStrays()) {
      layer.warn("is described by no metadata at hand");
      if (damage) context.warn(damage.message);
      const { size } = candidate.device;
      const device = { ...windowOn(candidate.device, 0, size), placement: layer.placement };
      const stray = inside(candidate, layer.kind, device);
      discoveries.foreign.push({ ...stray, format: "no logical volume that can be found" });
      leads.searchable.set(stray, new IntervalSet([[0, LABEL_SECTORS * SECTOR]]));
    }
  }

  /** Opens a candidate for an array, with all that waits in the pools, and leaves no trace of it. */
  private async lookInto(device: Device): Promise<FilesystemCandidate[]> {
    const { context, pools } = this.explorer;
    const locked = context.locked.forTrial();
    const trial = new Explorer({ ...context, locked, wanted: [], warn: () => {} });
    pools.copyTo(trial.pools);
    await trial.explore({ device, sources: [ON_TRIAL], route: [] });
    await new Assembler(trial).openPools();
    return trial.discoveries.filesystems.filter(({ sources }) => sources.includes(ON_TRIAL));
  }
}
