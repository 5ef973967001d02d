import { bisect } from "../../base/numbers.ts";
import type { Device } from "../../devices/device.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { BlockGroupFlag } from "../../ondisk/device-items.ts";
import { TreeId } from "../../ondisk/key.ts";
import { ChunkMap } from "../../volume/chunk-map.ts";
import type { Chunk } from "../../volume/chunk.ts";
import type { Catalog } from "../trees/catalog.ts";
import type { FoundSpace, Sighting } from "./found-space.ts";
import { fragmentsOf } from "./fragments.ts";
import type { Clue } from "./identify.ts";
import type { Prober } from "./prober.ts";
import type { Accounts } from "./records.ts";
import { arrange, shapesOf, type Arrangement, type Fix } from "./stripes.ts";

/** By devid. */
export type Devices = ReadonlyMap<number, Device>;

/** Builds a chunk map from the best source that there is for each chunk. */
export class ChunkSurvey {
  readonly map: ChunkMap;
  /** The chunks of which something could not be proven. */
  guesses = 0;

  /** Takes the `current` chunks as they are, and those `old` ones that the accounts bear out. */
  constructor(
    current: readonly Chunk[],
    old: readonly Chunk[],
    private readonly accounts: Accounts,
    private readonly prober: Prober,
    /** What a scan of whole devices found, if there was one. */
    private readonly scanned?: { space: FoundSpace; catalog: Catalog },
  ) {
    this.map = new ChunkMap(current);
    for (const chunk of old) if (this.isBorneOut(chunk)) this.add(chunk);
  }

  /** The chunks that the accounts list and the map lacks. */
  get unmapped(): Logical[] {
    const { groups, extents, hasAllGroups } = this.accounts;
    const starts = new Set([...groups.keys(), ...(hasAllGroups ? [] : extents.keys())]);
    return [...starts].filter((start) => !this.map.find(start)).sort((a, b) => a - b);
  }

  get clues(): Clue[] {
    const shapes = this.unmapped.flatMap((start) => this.shapesAt(start, 0));
    return [
      ...this.map.all.map((chunk) => ({ chunk, isOrdered: true })),
      ...shapes.map((chunk) => ({ chunk, isOrdered: false })),
    ];
  }

  /** Device extents give the stripes. In a striped chunk, a few probes give their order. */
  addByExtents(devices: Devices): void {
    for (const start of this.unmapped) {
      const shapes = this.shapesAt(start, 0);
      const isPlain = shapes.length === 1 && !shapes[0]!.profile.striped;
      const probe = (shape: Chunk): Sighting[] =>
        shape.stripes.flatMap(({ devid, offset }) =>
          devices.has(devid) ? this.prober.sight(shape, devices.get(devid)!, offset) : [],
        );
      this.addBest(
        shapes.map((shape) => arrange(shape, isPlain ? [] : fixesOf(probe(shape), devices))),
      );
    }
  }

  /** What no device extent places is looked for all over the devices. Needs the scan. */
  async addBySearch(devices: Devices): Promise<void> {
    const { space } = this.scanned!;
    const { groups, hasAllGroups, hasAllExtents } = this.accounts;
    const knowsAll = hasAllGroups || hasAllExtents;
    if (knowsAll && this.unmapped.length === 0) return;
    const isUnmapped = (address: Logical): boolean => !this.map.find(address);
    const data = fixesOf(await this.prober.sweep([...devices.values()], isUnmapped), devices);
    const sorted = data.toSorted((a, b) => a.address - b.address);
    const placeOf = (address: Logical): number =>
      bisect(sorted.length, (index) => sorted[index]!.address >= address);
    for (const start of this.unmapped.filter((each) => groups.has(each))) {
      const end = start + groups.get(start)!.length;
      const blocks = fixesOf(space.sightings(start, end), devices);
      const fixes = blocks.concat(sorted.slice(placeOf(start), placeOf(end)));
      const shapes = this.shapesAt(start, Math.max(...devices.keys(), 1));
      const found = shapes.map((shape) => arrange(shape, fixes));
      this.addBest(found.filter(({ support }) => support > 0));
    }
    if (hasAllGroups) return;
    const blocks = fixesOf(space.sightings(), devices).filter(({ address }) => isUnmapped(address));
    for (const fragment of fragmentsOf(blocks, data, this.map)) {
      this.map.add(fragment);
      this.guesses++;
    }
  }

  /** With a `deviceCount` of 0, only shapes whose stripes the device extents give. */
  private shapesAt(start: Logical, deviceCount: number): Chunk[] {
    const group = this.accounts.groups.get(start);
    const extents = deviceCount === 0 ? this.accounts.extents.get(start) : undefined;
    if (deviceCount === 0 && !extents) return [];
    const content = group?.flags ?? this.contentAt(start, extents![0]!.length);
    const shapes = shapesOf(start, group, extents, content, deviceCount).filter(
      (shape) => !extents || extents.every(({ length }) => length === shape.stripeSize),
    );
    return group ? shapes : this.likeliestFirst(shapes);
  }

  /** No chunk reaches into the next one, and a chunk mostly has the profile of its fellows. */
  private likeliestFirst(shapes: readonly Chunk[]): Chunk[] {
    const starts = [...this.accounts.extents.keys()];
    const fellowsOf = ({ flags }: Chunk): number =>
      this.map.all.filter((chunk) => chunk.flags === flags).length;
    return shapes
      .filter(({ start, end }) => !starts.some((next) => next > start && next < end))
      .sort((a, b) => fellowsOf(b) - fellowsOf(a));
  }

  private contentAt(start: Logical, length: number): number {
    const [first] = this.scanned?.space.sightings(start, start + length) ?? [];
    if (!first) return BlockGroupFlag.DATA;
    const isSystem = this.scanned!.catalog.find(first.address)?.owner === TreeId.CHUNK;
    return isSystem ? BlockGroupFlag.SYSTEM : BlockGroupFlag.METADATA;
  }

  private addBest(arrangements: readonly Arrangement[]): void {
    const [best] = arrangements.toSorted((a, b) => b.support - a.support);
    if (!best || !this.add(best.chunk)) return;
    const group = this.accounts.groups.get(best.chunk.start);
    const hasSureProfile =
      group !== undefined || best.chunk.stripes.length === 1 || best.support > 0;
    if (!hasSureProfile || !(best.isCertain || group?.isEmpty)) this.guesses++;
  }

  private add(chunk: Chunk): boolean {
    const fits = !this.map.overlaps(chunk.start, chunk.end);
    if (fits) this.map.add(chunk);
    return fits;
  }

  /** A chunk may have been removed since, and its addresses or its space used again. */
  private isBorneOut({ start, length, flags, stripes }: Chunk): boolean {
    const { groups, extents, hasAllGroups, hasAllExtents } = this.accounts;
    const group = groups.get(start);
    const own = extents.get(start);
    const fitsGroup = group ? group.length === length && group.flags === flags : !hasAllGroups;
    const fitsExtents = own
      ? own.every((extent) =>
          stripes.some(({ devid, offset }) => devid === extent.devid && offset === extent.offset),
        )
      : !hasAllExtents;
    return fitsGroup && fitsExtents;
  }
}

function fixesOf(sightings: Iterable<Sighting>, devices: Devices): Fix[] {
  const devids = new Map([...devices].map(([devid, device]) => [device, devid]));
  const fixes: Fix[] = [];
  for (const { address, device, offset } of sightings) {
    const devid = devids.get(device);
    if (devid !== undefined) fixes.push({ address, devid, offset });
  }
  return fixes;
}
