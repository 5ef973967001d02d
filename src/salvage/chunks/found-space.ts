import { bisect } from "../../base/numbers.ts";
import type { Device } from "../../devices/device.ts";
import type { Logical, Physical } from "../../ondisk/addresses.ts";
import type { AddressSpace, Route, RouteFailure } from "../../volume/address-space.ts";
import { blockRecord, type BlockIndex } from "../scan/block-index.ts";

/** What belongs at a logical address was seen at this place. */
export interface Sighting {
  readonly address: Logical;
  readonly device: Device;
  readonly offset: Physical;
}

/** Each tree block states its own address, so a scan gives a map of the metadata without any chunk. */
export class FoundSpace implements AddressSpace {
  /** In the order of their addresses. */
  private readonly records: Uint32Array;

  constructor(
    readonly index: BlockIndex,
    private readonly devices: readonly Device[],
    fsids: readonly Uint8Array[],
  ) {
    this.records = index
      .ofFilesystems(fsids)
      .sort((a, b) => index.get(a, blockRecord.address) - index.get(b, blockRecord.address));
  }

  routes(address: Logical): readonly Route[] {
    return this.placesOf(address).map((_, copy) => ({ copy, allowsStale: false }));
  }

  read(target: Uint8Array, address: Logical, { copy }: Route): RouteFailure | undefined {
    const place = this.placesOf(address)[copy];
    return place ? place.device.read(target, place.offset) : "unmapped";
  }

  *sightings(start = 0, end = Infinity): Generator<Sighting> {
    const records = this.records.subarray(this.countBelow(start), this.countBelow(end));
    for (const record of records) yield this.sightingOf(record);
  }

  /**
   * A block with a bad checksum was not found, but may yet be corrected. It most likely lies as far
   * from its neighbours on the devices as it does by address.
   */
  private placesOf(address: Logical): Sighting[] {
    const own = [...this.sightings(address, address + 1)];
    if (own.length > 0) return own;
    const next = this.countBelow(address);
    return [...this.records.subarray(Math.max(next - 1, 0), next + 1)]
      .map((record) => this.index.get(record, blockRecord.address))
      .flatMap((neighbour) => [...this.sightings(neighbour, neighbour + 1)])
      .map(({ device, ...seen }) => ({
        address,
        device,
        offset: seen.offset + address - seen.address,
      }))
      .filter(
        ({ device, offset }, at, all) =>
          offset >= 0 &&
          all.findIndex((other) => other.device === device && other.offset === offset) === at,
      );
  }

  private sightingOf(record: number): Sighting {
    return sightingIn(this.index, record, this.devices);
  }

  private countBelow(address: Logical): number {
    const { records, index } = this;
    return bisect(records.length, (at) => index.get(records[at]!, blockRecord.address) >= address);
  }
}

export function sightingIn(
  index: BlockIndex,
  record: number,
  devices: readonly Device[],
): Sighting {
  return {
    address: index.get(record, blockRecord.address),
    device: devices[index.get(record, blockRecord.device)]!,
    offset: index.get(record, blockRecord.offset),
  };
}
