/** Finds the places of physical volumes that have lost their labels, and their metadata with them. */
import { unlessDamaged } from "../../container/layer.ts";
import type { Device } from "../../device.ts";
import { Assembly } from "../../lvm/assembly.ts";
import { asUnlabelled } from "../../lvm/physical-volume.ts";
import type { VolumeGroup } from "../../lvm/volume-group.ts";
import type { Candidate, FilesystemCandidate } from "../discoveries.ts";
import { blankLike } from "./adoption.ts";
import { isTwin, type Outcome, type Trials } from "./trials.ts";

const MOST_TRIALS = 24;
/** More than a sample has checksums. */
const GENERATION_WEIGHT = 2 ** 16;

/** By the names that the metadata gives the vacant places. */
type Seating = ReadonlyMap<string, Candidate>;

export class LabelInquiry {
  constructor(
    private readonly group: VolumeGroup,
    private readonly trials: Trials,
    /** The btrfs that was found on a device by itself. */
    private readonly foundOn: (stray: Candidate) => FilesystemCandidate[],
  ) {}

  /** Those of `strays` that have a place, each with that place. */
  async seat(strays: readonly Candidate[]): Promise<Seating> {
    const seating = new Map<string, Candidate>();
    for (const stray of strays) {
      const places = this.placesFor(stray, seating).filter((name) =>
        this.hasHeadersAt(name, stray),
      );
      if (places.length === 1) seating.set(places[0]!, stray);
    }
    const others = strays.filter((stray) => ![...seating.values()].includes(stray));
    const tried = [];
    const fitting = others.filter((stray) => this.placesFor(stray, seating).length > 0);
    for (const each of this.completions(seating, fitting)) {
      if (each.size === seating.size) continue;
      tried.push({ seating: each, score: await this.scoreOf(this.groupWith(each)) });
      if (tried.length === MOST_TRIALS) break;
    }
    for (const best of tried.sort((a, b) => b.score - a.score)) {
      for (const [name, stray] of best.seating) {
        const isFree = !seating.has(name) && ![...seating.values()].includes(stray);
        if (isFree && (await this.isNeeded(best.seating, name))) seating.set(name, stray);
      }
      if (seating.size === best.seating.size) break;
    }
    return seating;
  }

  /** Those that have no proven place, but show the group's own metadata or pieces of its btrfs. */
  async remnants(strays: readonly Candidate[], seating: Seating): Promise<Candidate[]> {
    const suspects = strays.filter(
      (stray) => this.placesFor(stray, seating).length > 0 && this.foundOn(stray).length > 0,
    );
    const hasMembers = this.group.members.size + seating.size > 0;
    const described = strays.filter((stray) => hasMembers && this.hasOwnMetadata(stray));
    if (suspects.length === 0) return described;
    // An outcome also lists devices of the same filesystem that were found elsewhere, after its own.
    const outcomes = await this.outcomesOf(this.groupWith(seating));
    const own = outcomes.flatMap(({ found }) => found.slice(0, 1));
    const showsOwnBtrfs = (stray: Candidate): boolean =>
      this.foundOn(stray).every((each) => own.some((other) => isTwin(each, other)));
    return [...described, ...suspects.filter(showsOwnBtrfs)];
  }

  private hasOwnMetadata({ device }: Candidate): boolean {
    return this.group.isDescribedBy(asUnlabelled(device, () => {}));
  }

  private placesFor({ device }: Candidate, seating: Seating): string[] {
    return this.group.vacanciesFor(device).filter((name) => !seating.has(name));
  }

  /** The ways to seat the strays, those that seat the most first. */
  private *completions(seating: Seating, strays: readonly Candidate[]): Generator<Seating> {
    const [stray, ...rest] = strays;
    if (!stray) return yield seating;
    for (const name of this.placesFor(stray, seating)) {
      yield* this.completions(new Map(seating).set(name, stray), rest);
    }
    yield* this.completions(seating, rest);
  }

  /** Raid legs, thin pools and caches have headers of their own, at places that the metadata gives. */
  private hasHeadersAt(name: string, stray: Candidate): boolean {
    const headersWith = (device: Device): number => {
      const group = this.groupWith(new Map([[name, { ...stray, device }]]));
      const assembly = new Assembly(group, () => {});
      return group.volumes().flatMap((volume) => {
        const legs = unlessDamaged(() => [...assembly.legs(volume.name, volume.source).keys()]);
        const whole = unlessDamaged(() => assembly.volume(volume.source).device);
        const isCertain = whole?.accidents?.every(({ doubt }) => !doubt);
        return [isCertain, ...(legs ?? []).map(({ events }) => events > 0)].filter(Boolean);
      }).length;
    };
    return headersWith(stray.device) > headersWith(blankLike(stray.device));
  }

  /** Whether btrfs fares better with it than with zeros. Half of a mirror shows only without the other. */
  private async isNeeded(seating: Seating, name: string): Promise<boolean> {
    const stray = seating.get(name)!;
    const blank = new Map(seating).set(name, { ...stray, device: blankLike(stray.device) });
    const others = [...this.group.members.keys(), ...seating.keys()].filter(
      (each) => each !== name,
    );
    const spared = this.foundOn(stray).length > 0 || this.hasOwnMetadata(stray) ? others : [];
    for (const without of [undefined, ...spared]) {
      const score = await this.scoreOf(this.groupWith(seating, without));
      if (score > (await this.scoreOf(this.groupWith(blank, without)))) return true;
    }
    return false;
  }

  /** A cache shows by the newer generation that it leads to, and all else by the checksums that pass. */
  private async scoreOf(group: VolumeGroup): Promise<number> {
    return (await this.outcomesOf(group))
      .filter(({ passed }) => passed > 0)
      .reduce((sum, { passed, generation }) => sum + passed + generation * GENERATION_WEIGHT, 0);
  }

  private async outcomesOf(group: VolumeGroup): Promise<Outcome[]> {
    const assembly = new Assembly(group, () => {});
    const outcomes = [];
    for (const { source } of group.volumes().filter(({ origin }) => !origin)) {
      const device = unlessDamaged(() => assembly.volume(source).device);
      if (device) outcomes.push(await this.trials.ofDevice(device));
    }
    return outcomes;
  }

  private groupWith(seating: Seating, without?: string): VolumeGroup {
    const added = [...seating].map(
      ([name, { device }]) => [name, asUnlabelled(device, () => {})] as const,
    );
    return this.group.with([...this.group.members, ...added].filter(([name]) => name !== without));
  }
}
