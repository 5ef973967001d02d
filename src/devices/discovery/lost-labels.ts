/** Finds the places of physical volumes that have lost their labels, and their metadata with them. */
import { unlessDamaged } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { Assembly } from "../lvm/assembly.ts";
import { asUnlabelled } from "../lvm/physical-volume.ts";
import type { VolumeGroup } from "../lvm/volume-group.ts";
import { blankLike } from "./arrays/adoption.ts";
import type { Trials } from "./arrays/trials.ts";
import type { Candidate } from "./discoveries.ts";

const MOST_TRIALS = 24;
/** More than a sample has checksums. */
const GENERATION_WEIGHT = 2 ** 16;

/** By the names that the metadata gives the vacant places. */
type Seating = ReadonlyMap<string, Candidate>;

export class LabelInquiry {
  constructor(
    private readonly group: VolumeGroup,
    private readonly trials: Trials,
    /** Whether btrfs was found on a device by itself. */
    private readonly holdsBtrfs: (stray: Candidate) => boolean,
  ) {}

  /** Those of `strays` that have a place, each with that place. */
  async seat(strays: readonly Candidate[]): Promise<Seating> {
    const seating = new Map<string, Candidate>();
    for (const stray of strays) {
      const places = this.placesFor(stray, seating).filter((name) => this.hasLegAt(name, stray));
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

  /** A leg of a raid volume has a superblock. The checksums then judge it, as they do each leg. */
  private hasLegAt(name: string, stray: Candidate): boolean {
    const superblocksWith = (device: Device): number => {
      const assembly = new Assembly(
        this.groupWith(new Map([[name, { ...stray, device }]])),
        () => {},
      );
      return this.group
        .volumes()
        .flatMap(
          (volume) =>
            unlessDamaged(() => [...assembly.legs(volume.name, volume.source).keys()]) ?? [],
        )
        .filter(({ events }) => events > 0).length;
    };
    return superblocksWith(stray.device) > superblocksWith(blankLike(stray.device));
  }

  /** Whether btrfs fares better with it than with zeros. Half of a mirror shows only without the other. */
  private async isNeeded(seating: Seating, name: string): Promise<boolean> {
    const stray = seating.get(name)!;
    const blank = new Map(seating).set(name, { ...stray, device: blankLike(stray.device) });
    const spared = this.holdsBtrfs(stray) ? [...this.group.members.keys()] : [];
    for (const without of [undefined, ...spared]) {
      const score = await this.scoreOf(this.groupWith(seating, without));
      if (score > (await this.scoreOf(this.groupWith(blank, without)))) return true;
    }
    return false;
  }

  /** A cache shows by the newer generation that it leads to, and all else by the checksums that pass. */
  private async scoreOf(group: VolumeGroup): Promise<number> {
    const assembly = new Assembly(group, () => {});
    let score = 0;
    for (const { source } of group.volumes().filter(({ origin }) => !origin)) {
      const device = unlessDamaged(() => assembly.volume(source).device);
      const outcome = device && (await this.trials.ofDevice(device));
      if (outcome?.passed) score += outcome.passed + outcome.generation * GENERATION_WEIGHT;
    }
    return score;
  }

  private groupWith(seating: Seating, without?: string): VolumeGroup {
    const own = [...this.group.members].filter(([name]) => name !== without);
    const added = [...seating].map(
      ([name, { device }]) => [name, asUnlabelled(device, () => {})] as const,
    );
    return this.group.with([...own, ...added]);
  }
}
