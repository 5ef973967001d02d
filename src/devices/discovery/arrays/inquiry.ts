/** Settles which devices make up an md array, and which of them are believed. */
import { IntervalSet } from "../../../base/interval-set.ts";
import { displayName } from "../../../base/wording.ts";
import { problem } from "../../../checker/catalogue.ts";
import type { Accident } from "../../accident.ts";
import { LayerError } from "../../container/layer.ts";
import type { VolumeGroup } from "../../lvm/volume-group.ts";
import { arrayNameOf } from "../../md/array.ts";
import { MOST_ROLES } from "../../md/level.ts";
import type { MdMember } from "../../md/member.ts";
import { isWholeArray, roleCountOf, rostersOf, type Roster } from "../../md/roster.ts";
import { inside, joined, type Candidate, type FilesystemCandidate } from "../discoveries.ts";
import type { Explorer } from "../explorer.ts";
import type { SettledArray } from "../pool.ts";
import { adoptions, withAdopted } from "./adoption.ts";
import { displacedMembers, hintBeside, hintsFrom, type Hint } from "./displaced.ts";
import { judged } from "./judging.ts";
import { LabelInquiry } from "./lost-labels.ts";
import { rankedSides, splitOf, type Side } from "./split.ts";
import { isTwin, type Trials } from "./trials.ts";

/** A filesystem that fails more than this part of its checksums may be a member seen by itself. */
const SUSPECT_FAILURE = 0.25;

export class ArrayInquiry {
  /** The disks of the sides that are not read. Other arrays on them must choose alike. */
  private readonly setAside = new Set<string>();

  constructor(
    private readonly explorer: Explorer,
    private readonly trials: Trials,
  ) {}

  async settle(given: ReadonlyMap<MdMember, Candidate>): Promise<SettledArray> {
    const candidates = new Map(given);
    const accidents: Accident[] = [];
    let rosters = rostersOf([...given.keys()]);
    if (rosters.length === 1 && roleCountOf(rosters[0]!.leader) <= MOST_ROLES) {
      // The legs of an LVM volume are no whole devices, and are found with their physical volumes.
      const strays = rosters[0]!.leader.isLvm ? [] : this.straysBeside(given);
      const adopted = await adoptions(rosters[0]!, strays, this.trials);
      for (const { stray, member } of adopted) {
        this.explorer.retract(stray);
        candidates.set(member, { ...stray, accidents: [] });
        const name = displayName(arrayNameOf(member));
        const facts = { name, member: displayName(member.device.name), role: member.role };
        accidents.push({ problem: problem("array-superblock-lost", facts) });
      }
      rosters = await this.judged(withAdopted(rosters[0]!, adopted));
      if (!isWholeArray([...candidates.keys()])) await this.dropRemnants(rosters[0]!, strays);
    }
    let roster = rosters[0]!;
    if (rosters.length > 1) {
      const sourcesOf = (member: MdMember): readonly string[] => candidates.get(member)!.sources;
      const sides = this.inLine(await rankedSides(rosters, this.trials), sourcesOf);
      accidents.push(splitOf(sides, sourcesOf));
      roster = sides[0]!.roster;
    }
    const members = joined([...candidates.values()]);
    return { roster, members: { ...members, accidents: [...accidents, ...members.accidents!] } };
  }

  /** The disks without a label that prove to be what a volume group lacks, by their places in it. */
  async completeGroup(
    group: VolumeGroup,
    unlabelled: readonly Candidate[],
  ): Promise<ReadonlyMap<string, Candidate>> {
    const { filesystems, unknown } = this.explorer.discoveries;
    const foundOn = ({ sources }: Candidate): FilesystemCandidate[] =>
      filesystems.filter((each) => each.sources.includes(sources[0]!));
    const inquiry = new LabelInquiry(group, this.trials, foundOn);
    const strays = [...unlabelled, ...unknown];
    const seating = await inquiry.seat(strays);
    const spent = await inquiry.remnants(strays, seating);
    for (const stray of [...seating.values(), ...spent]) this.explorer.retract(stray);
    return seating;
  }

  adoptCaches(): void {
    const { pools, discoveries } = this.explorer;
    for (const stray of pools.caches.adopt(discoveries.unknown)) this.explorer.retract(stray);
  }

  /** Looks where the superblocks of displaced members are likely to be, if there is a sign of any. */
  async findDisplaced(): Promise<void> {
    const { filesystems } = this.explorer.discoveries;
    const arrays = this.explorer.pools.waitingArrays().filter((each) => !isWholeArray(each));
    const hints = arrays.flat().map(hintBeside);
    const hasTwins = filesystems.some((a) => filesystems.some((b) => a !== b && isTwin(a, b)));
    if (this.sourceCount() > 1 && (hasTwins || this.hasBarrenSource())) {
      hints.push(...this.strays().flatMap(({ device }) => hintsFrom(device)));
    }
    if (hints.length > 0) await this.takeDisplaced(hints);
  }

  /** The last resort reads a whole disk. Every member has a superblock, so one will show. */
  async scanForDisplaced(): Promise<void> {
    const { discoveries, pools } = this.explorer;
    if (this.sourceCount() < 2 || !pools.isEmpty) return;
    const [stray] = discoveries.unknown.toSorted((a, b) => b.device.size - a.device.size);
    if (!stray || !this.hasBarrenSource()) return;
    if ((await this.trials.ofFound(discoveries.filesystems)).failure <= SUSPECT_FAILURE) return;
    const members = await displacedMembers(
      stray.device,
      [[0, stray.device.size]],
      this.explorer.context.task,
    );
    if (members.length > 0) await this.takeDisplaced(members.map(hintBeside), true);
  }

  private async takeDisplaced(hints: readonly Hint[], mayScan = false): Promise<void> {
    const { pools, discoveries } = this.explorer;
    const arrays = new Map<string, Map<Candidate, MdMember>>();
    for (const stray of this.strays()) {
      const { device } = stray;
      let found = await displacedMembers(
        device,
        new IntervalSet(hints),
        this.explorer.context.task,
      );
      if (found.length === 0 && mayScan) {
        found = await displacedMembers(device, [[0, device.size]], this.explorer.context.task);
      }
      for (const member of found.sort((a, b) => a.events - b.events)) {
        const members = arrays.get(member.arrayUuid) ?? new Map<Candidate, MdMember>();
        arrays.set(member.arrayUuid, members.set(stray, member));
      }
    }
    for (const [uuid, members] of arrays) {
      // A superblock may be left from an earlier use of a disk that now holds btrfs by itself.
      if (!pools.waitingArrays().some(([first]) => first!.arrayUuid === uuid)) {
        const { failure } = await this.trials.of(rostersOf([...members.values()])[0]!);
        const asItIs = await this.trials.ofFound(discoveries.filesystems);
        if (failure === 1 || failure > asItIs.failure) continue;
      }
      for (const [stray, member] of members) {
        if (!this.explorer.leads.strays.has(stray)) continue;
        this.explorer.retract(stray);
        const { name, size } = member.device;
        const facts = { member: displayName(name), size };
        const accidents = [{ problem: problem("array-superblock-misplaced", facts) }];
        const step = `its first ${size} bytes`;
        pools.addMember(member, inside(stray, step, { ...member.device, accidents }));
      }
    }
  }

  /** A member that has found no place may still show a superblock of the array's btrfs. */
  private async dropRemnants(roster: Roster, strays: readonly Candidate[]): Promise<void> {
    const { filesystems } = this.explorer.discoveries;
    for (const stray of strays) {
      const shown = filesystems.filter(({ sources }) => sources.includes(stray.sources[0]!));
      if (shown.length === 0 || shown.some(({ isPooled }) => isPooled)) continue;
      const own = await this.trials.filesystemsOn(roster);
      const isRemnant = (each: FilesystemCandidate): boolean =>
        own.some(
          (other) =>
            isTwin(each, other) && each.superblock.generation <= other.superblock.generation,
        );
      if (shown.every(isRemnant)) this.explorer.retract(stray);
    }
  }

  /** An array that cannot be opened says why when it is. */
  private async judged(roster: Roster): Promise<Roster[]> {
    try {
      return await judged(roster, this.trials);
    } catch (error) {
      if (error instanceof LayerError) return [roster];
      throw error;
    }
  }

  private inLine(sides: Side[], sourcesOf: (member: MdMember) => readonly string[]): Side[] {
    const pathsOf = ({ roster }: Side): string[] => roster.current.flatMap(sourcesOf);
    const isAside = (side: Side): number =>
      Number(pathsOf(side).some((path) => this.setAside.has(path)));
    sides.sort((a, b) => isAside(a) - isAside(b));
    const read = pathsOf(sides[0]!);
    for (const path of sides.flatMap(pathsOf)) if (!read.includes(path)) this.setAside.add(path);
    return sides;
  }

  /** A partition comes before its disk. */
  private strays(): Candidate[] {
    return [...this.explorer.leads.strays].reverse();
  }

  /** No two members of an array share a disk. */
  private straysBeside(members: ReadonlyMap<MdMember, Candidate>): Candidate[] {
    const used = [...members.values()].flatMap(({ sources }) => sources);
    const isElsewhere = ({ sources }: Candidate): boolean =>
      !sources.some((source) => used.includes(source));
    return this.strays().filter(isElsewhere);
  }

  private sourceCount(): number {
    return new Set(this.strays().flatMap(({ sources }) => sources)).size;
  }

  private hasBarrenSource(): boolean {
    const { discoveries, pools } = this.explorer;
    const isFertile = (source: string): boolean =>
      pools.hasAnyOn(source) || discoveries.hasFilesystemOn(source);
    return discoveries.unknown.some(({ sources }) => !sources.some(isFertile));
  }
}
