/** Which volumes of an LVM group are looked into, and how. */
import { sameBytes } from "../../base/bytes.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import type { Accident } from "../accident.ts";
import { Layer, LayerError, unlessDamaged, type Warn } from "../container/layer.ts";
import { Assembly } from "../lvm/assembly.ts";
import type { PhysicalVolume } from "../lvm/physical-volume.ts";
import { firstSegment, typeOf } from "../lvm/segment.ts";
import type { LogicalVolume, VolumeGroup } from "../lvm/volume-group.ts";
import { inside, joined, type Candidate } from "./discoveries.ts";
import type { Pool, PooledVolume, Settle } from "./pool.ts";
import { primarySuperblock } from "./superblock-probe.ts";

const MOST_NAMED_SNAPSHOTS = 5;

export class GroupPool implements Pool {
  readonly members: Candidate;
  private readonly assembly: Assembly;

  constructor(
    private readonly group: VolumeGroup,
    private readonly candidates: ReadonlyMap<PhysicalVolume, Candidate>,
    private readonly settle: Settle,
    private readonly warn: Warn,
  ) {
    const members = joined([...group.members.values()].map((each) => candidates.get(each)!));
    this.members = { ...members, accidents: [...members.accidents!, ...this.lostLabels()] };
    this.assembly = new Assembly(group, warn);
  }

  /** A snapshot holds the btrfs of its origin once more, so it is left alone unless it is named. */
  async volumes(): Promise<PooledVolume[]> {
    const volumes = this.group.volumes();
    const byName = new Map(volumes.map((volume) => [volume.name, volume]));
    const snapshots = new Map<LogicalVolume, LogicalVolume[]>();
    const earlier = new Set<LogicalVolume>();
    for (const volume of volumes) {
      let origin = byName.get(volume.origin ?? "");
      if (!origin || !(await this.isEarlierState(volume, origin))) continue;
      // LVM lists an origin before its snapshots.
      while (earlier.has(origin)) origin = byName.get(origin.origin!)!;
      if (origin === volume) continue;
      earlier.add(volume);
      snapshots.set(origin, [...(snapshots.get(origin) ?? []), volume]);
    }
    return volumes.map((volume) => ({
      name: this.nameOf(volume.name),
      isOnRequest: earlier.has(volume),
      open: () => this.openWith(volume, snapshots.get(volume) ?? []),
    }));
  }

  /** Its snapshots matter most where it fails. */
  private async openWith(volume: LogicalVolume, snapshots: LogicalVolume[]): Promise<Candidate> {
    if (snapshots.length === 0) return this.open(volume);
    const hint = `--partition ${this.nameOf(snapshots.at(-1)!.name)} reads a snapshot of it`;
    const candidate = await this.open(volume).catch((error: unknown) => {
      throw error instanceof LayerError ? new LayerError(`${error.message}; ${hint}`) : error;
    });
    const { route, device, accidents = [] } = candidate;
    return {
      ...candidate,
      route: (await primarySuperblock(device))
        ? route
        : route.with(-1, `${route.at(-1)} (${hint})`),
      accidents: [...accidents, this.mention(this.nameOf(volume.name), snapshots)],
    };
  }

  private async open(volume: LogicalVolume): Promise<Candidate> {
    const { group, assembly } = this;
    const { name, source, merging } = volume;
    const onDisks = (disks: Iterable<string>): Candidate[] =>
      [...disks].flatMap((disk) => this.candidates.get(group.members.get(disk)!) ?? []);
    const legs = [...assembly.legs(name, source)].map(
      ([leg, disks]) => [leg, joined(onDisks(disks))] as const,
    );
    const settled = legs.length > 0 ? await this.settle(new Map(legs)) : undefined;
    const { device, disks } = assembly.visible(name, source, settled?.roster);
    const layer = new Layer(`LVM volume ${this.nameOf(name)}`, group.holder, this.warn);
    if (!device) throw layer.error("lies on other disks; give those too");

    const accidents = [...device.accidents!];
    if (merging) {
      const [origin, snapshot] = [this.nameOf(name), this.nameOf(merging)];
      accidents.push({ problem: problem("volume-merging", { origin, snapshot }) });
    }
    const present = onDisks(disks).length;
    const lack = present < disks.size ? ` (${present} of ${disks.size} physical volumes)` : "";
    const members = settled ? joined([this.members, settled.members]) : this.members;
    return inside(members, layer.kind + lack, { ...device, accidents });
  }

  /** False for a thin one that has gone on by itself, and so may be the one that is meant. */
  private async isEarlierState(snapshot: LogicalVolume, origin: LogicalVolume): Promise<boolean> {
    if (typeOf(firstSegment(this.group.volume(snapshot.source))) !== "thin") return true;
    const [past, present] = [await this.superblockOf(snapshot), await this.superblockOf(origin)];
    if (!past || !present) return true;
    return (
      sameBytes(past.fields.fsid, present.fields.fsid) && past.generation <= present.generation
    );
  }

  private async superblockOf({ source }: LogicalVolume): Promise<Superblock | undefined> {
    const device = unlessDamaged(() => this.assembly.volume(source).device);
    return device && primarySuperblock(device);
  }

  private mention(origin: string, snapshots: readonly LogicalVolume[]): Accident {
    const names = snapshots.slice(-MOST_NAMED_SNAPSHOTS).map(({ name }) => this.nameOf(name));
    const rest = snapshots.length - names.length;
    const list = names.join(", ") + (rest > 0 ? ` and ${rest} more` : "");
    return {
      problem: problem("volume-snapshots", { origin, snapshots: list }),
      readings: names.map((name) => ({
        shows: `the snapshot ${name}`,
        flags: { partition: name },
      })),
    };
  }

  private lostLabels(): Accident[] {
    const { group } = this;
    return [...group.members].flatMap(([member, { hasLabel, layer }]) => {
      const [name, id] = [layer.source.name, group.idOf(member)].map(displayName) as [
        string,
        string,
      ];
      return hasLabel
        ? []
        : { problem: problem("volume-label-lost", { name, group: group.name, id }) };
    });
  }

  private nameOf(volume: string): string {
    return displayName(`${this.group.name}/${volume}`);
  }
}
