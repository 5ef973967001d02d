import {
  memberIn,
  mostAlternatives,
  type FilePlace,
  type Origin,
  type ReadPolicy,
} from "../devices/device.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { BlockGroupFlag } from "../ondisk/device-items.ts";
import { addScaled, recoveryFactors } from "../ondisk/parity.ts";
import { MIN_BLOCK_SIZE } from "../ondisk/superblock.ts";
import type { AddressSpace, Route, RouteFailure } from "./address-space.ts";
import type { ChunkMap } from "./chunk-map.ts";
import type { Chunk, DeviceAddress } from "./chunk.ts";
import { isStale, type Assembly } from "./members.ts";

/** Logical addresses as the chunk map lays them on devices, with mirrors and parity. */
export class ChunkSpace implements AddressSpace {
  readonly policy: ReadPolicy | undefined;
  private readonly routesByChunk = new WeakMap<Chunk, Route[]>();
  private readonly staleDevices: ReadonlySet<number>;

  constructor(
    private readonly chunks: ChunkMap,
    private readonly assembly: Assembly,
  ) {
    const members = [...assembly.members.values()];
    this.policy = members[0]?.device.policy;
    const stale = members.filter((each) => isStale(each, assembly.superblock));
    this.staleDevices = new Set(stale.map((member) => member.devid));
  }

  routes(address: Logical): readonly Route[] {
    const chunk = this.chunks.find(address);
    if (!chunk) return [];
    let routes = this.routesByChunk.get(chunk);
    if (!routes) {
      const hasStale = chunk.stripes.some(({ devid }) => this.staleDevices.has(devid));
      const current = routesOf(chunk, false);
      routes = [
        ...current,
        ...this.alternativesTo(current, chunk),
        ...(hasStale ? routesOf(chunk, true) : []),
      ];
      this.routesByChunk.set(chunk, routes);
    }
    return routes;
  }

  read(target: Uint8Array, address: Logical, route: Route): RouteFailure | undefined {
    const chunk = this.chunks.find(address);
    if (!chunk || address + target.length > chunk.end) return "unmapped";
    for (let done = 0; done < target.length;) {
      const at = address + done;
      const length = Math.min(target.length - done, chunk.contiguousFrom(at));
      const piece = length === target.length ? target : target.subarray(done, done + length);
      const failure =
        route.without === undefined
          ? this.readAt(piece, chunk.locate(at, route.copy), route)
          : this.rebuild(piece, at, chunk, route, route.without);
      if (failure) return failure;
      done += length;
    }
    return undefined;
  }

  holderOf(address: Logical, route: Route): { devid: number; name: string } | undefined {
    const chunk = this.chunks.find(address);
    if (!chunk || route.without !== undefined) return undefined;
    const { devid } = chunk.locate(address, route.copy);
    const { member } = this.originOf(address, route);
    const half = chunk.flags & BlockGroupFlag.DUP ? route.copy : 0;
    return member === undefined ? undefined : { devid, name: `${devid} ${half} ${member}` };
  }

  originOf(address: Logical, route: Route): Origin {
    const chunk = this.chunks.find(address);
    const place = route.without === undefined ? chunk?.locate(address, route.copy) : undefined;
    const device = place && this.assembly.members.get(place.devid)?.device;
    if (!device) return { member: undefined };
    const origin = memberIn(device, place.offset, route.alternative);
    let { doubt } = origin;
    const { sectorSize } = this.assembly.superblock;
    for (let at = MIN_BLOCK_SIZE; at < sectorSize; at += MIN_BLOCK_SIZE) {
      doubt ??= memberIn(device, place.offset + at, route.alternative).doubt;
    }
    return doubt === origin.doubt ? origin : { ...origin, doubt };
  }

  placeOf(address: Logical, length: number, copy: number): FilePlace | undefined {
    const chunk = this.chunks.find(address);
    if (!chunk || length > Math.min(chunk.contiguousFrom(address), chunk.end - address)) {
      return undefined;
    }
    const { devid, offset } = chunk.locate(address, copy);
    if (this.staleDevices.has(devid)) return undefined;
    return this.assembly.members.get(devid)?.device.placeOf?.(offset, length);
  }

  private alternativesTo(routes: readonly Route[], { stripes }: Chunk): Route[] {
    const devices = stripes.map(({ devid }) => this.assembly.members.get(devid)?.device);
    return Array.from({ length: mostAlternatives(devices) }).flatMap((_, index) =>
      routes.map((route) => ({ ...route, alternative: index + 1 })),
    );
  }

  private readAt(target: Uint8Array, place: DeviceAddress, route: Route): RouteFailure | undefined {
    const member = this.assembly.members.get(place.devid);
    if (!member) return "missing-device";
    const mayBeStale = route.allowsStale && !member.side;
    if (!mayBeStale && this.staleDevices.has(place.devid)) return "stale-device";
    return member.device.read(target, place.offset, route.alternative);
  }

  private rebuild(
    target: Uint8Array,
    address: Logical,
    chunk: Chunk,
    route: Route,
    without: number,
  ): RouteFailure | undefined {
    const wanted = chunk.columnOf(address);
    // Doing without the wanted column twice over is no route of its own; let it stand for P alone.
    const other = without === wanted ? chunk.dataStripes + 1 : without;
    const factors = recoveryFactors(chunk.dataStripes, wanted, other);
    const source = new Uint8Array(target.length);
    target.fill(0);
    for (const [column, factor] of factors.entries()) {
      if (factor === undefined) continue;
      const failure = this.readAt(source, chunk.locateColumn(address, column), route);
      if (failure) return failure;
      addScaled(target, source, factor);
    }
    return undefined;
  }
}

function routesOf(chunk: Chunk, allowsStale: boolean): Route[] {
  const { copies, parity } = chunk.profile;
  const routes: Route[] = Array.from({ length: copies }, (_, copy) => ({ copy, allowsStale }));
  // RAID5 has no Q, so that is what it does without. RAID6 may do without any one column.
  const q = chunk.dataStripes + 1;
  const lastColumn = parity === 2 ? 0 : q;
  for (let without = q; parity > 0 && without >= lastColumn; without--) {
    routes.push({ copy: 0, without, allowsStale });
  }
  return routes;
}
