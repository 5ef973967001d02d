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
    const length = this.countBelow(address + 1) - this.countBelow(address);
    return Array.from({ length }, (_, copy) => ({ copy, allowsStale: false }));
  }

  read(target: Uint8Array, address: Logical, { copy }: Route): RouteFailure | undefined {
    const record = this.records[this.countBelow(address) + copy];
    const sighting = record === undefined ? undefined : this.sightingOf(record);
    return sighting?.address === address
      ? sighting.device.read(target, sighting.offset)
      : "unmapped";
  }

  *sightings(start = 0, end = Infinity): Generator<Sighting> {
    const records = this.records.subarray(this.countBelow(start), this.countBelow(end));
    for (const record of records) yield this.sightingOf(record);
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
