/** A device's id and UUID are stated by its item, by its own superblock and by each stripe on it. */
import { sameBytes, viewOf } from "../../base/bytes.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import {
  chunkItem,
  chunkItemSize,
  chunkStripe,
  devItem,
  REPLACEMENT_DEVID,
} from "../../ondisk/device-items.ts";
import { key, KeyType, ObjectId } from "../../ondisk/key.ts";
import { SuperFlag } from "../../ondisk/superblock.ts";
import type { DeviceAddress } from "../../volume/chunk.ts";
import type { Volume } from "../../volume/volume.ts";
import { isNearUuid } from "./bits.ts";

export class DeviceRoll {
  /** The DEV_ITEMs as they should be, in the order in which they were given. */
  readonly settled: readonly Item[];

  constructor(
    private readonly volume: Volume,
    items: readonly Item[],
    private readonly stripes: readonly Stripe[],
  ) {
    this.settled = items.map((item) => this.settle(item));
  }

  /** The items of the devices that are in use and have none, from their own superblocks. */
  missing(): Item[] {
    const { members, superblock } = this.volume;
    const isOneShort = this.settled.length + 1 === Number(superblock.fields.deviceCount);
    return [...members.values()]
      .filter(
        ({ devid }) =>
          devid !== REPLACEMENT_DEVID &&
          !this.settled.some((item) => item.key.offset === BigInt(devid)),
      )
      .filter((member) => {
        const { uuid } = member.superblock.fields.devItem;
        const isCurrent = member.superblock.generation === superblock.generation;
        return this.devidByStripes(uuid) === member.devid || (isOneShort && isCurrent);
      })
      .map((member) => ({
        key: keyOfDevice(member.devid),
        data: devItem.encode(member.superblock.fields.devItem),
      }));
  }

  devidOf(uuid: Uint8Array): number | undefined {
    const item = this.settled.find(({ data }) => sameBytes(uuidIn(data), uuid));
    return item ? Number(item.key.offset) : this.devidByMembers(uuid);
  }

  /** The UUID that a stripe on this device should state. */
  uuidFor(devid: number, stated: Uint8Array): Uint8Array {
    const item = this.settled.find((each) => each.key.offset === BigInt(devid));
    const own = item && uuidIn(item.data);
    if (!own) return stated;
    const isSeconded = this.devidByMembers(own) === devid || this.devidByStripes(own) === devid;
    return isSeconded && this.devidOf(stated) === undefined ? own : stated;
  }

  private settle(item: Item): Item {
    const data = new Uint8Array(item.data);
    const view = viewOf(data);
    const stated = devItem.read(view, 0);
    const isUndisputed = stated.devid === item.key.offset;
    const byUuid =
      this.devidByMembers(stated.uuid) ??
      (isUndisputed ? undefined : this.devidByStripes(stated.uuid));
    const devid = byUuid ?? (isUndisputed ? Number(stated.devid) : undefined);
    if (devid === undefined || !Number.isSafeInteger(devid)) return item;
    devItem.devid.write(view, 0, devid);

    const own = this.volume.members.get(devid)?.superblock;
    // A device that has been replaced has the id of its successor, and another UUID.
    const uuid = own?.fields.devItem.uuid;
    if (uuid && (isNearUuid(uuid, stated.uuid) || this.devidByStripes(uuid) === devid)) {
      devItem.uuid.write(view, 0, uuid);
    }
    const fsid = (own ?? this.volume.superblock).metadataUuid;
    // The device's own superblock settles it, unless btrfstune is in the midst of changing it.
    const isSettled =
      own &&
      sameBytes(own.fields.devItem.uuid, stated.uuid) &&
      !own.hasFlag(SuperFlag.CHANGING_FSID | SuperFlag.CHANGING_FSID_V2);
    if (isSettled || isNearUuid(fsid, stated.fsid)) devItem.fsid.write(view, 0, fsid);
    return { key: keyOfDevice(devid), data };
  }

  private devidByMembers(uuid: Uint8Array): number | undefined {
    return [...this.volume.members.values()].find(
      ({ devid, superblock }) =>
        devid !== REPLACEMENT_DEVID && sameBytes(superblock.fields.devItem.uuid, uuid),
    )?.devid;
  }

  private devidByStripes(uuid: Uint8Array): number | undefined {
    return this.stripes.find((stripe) => sameBytes(stripe.uuid, uuid))?.devid;
  }
}

function keyOfDevice(devid: number): Item["key"] {
  return key(ObjectId.DEV_ITEMS, KeyType.DEV_ITEM, devid);
}

function uuidIn(data: Uint8Array): Uint8Array {
  return devItem.uuid.read(viewOf(data), 0);
}

export interface Stripe extends DeviceAddress {
  readonly uuid: Uint8Array;
}

export function stripesOf(data: Uint8Array): Stripe[] {
  const view = viewOf(data);
  const { devid, offset, deviceUuid } = chunkStripe;
  return Array.from({ length: chunkItem.stripeCount.get(view, 0) }, (_, index) => {
    const at = chunkItemSize(index);
    return {
      devid: devid.get(view, at),
      offset: offset.get(view, at),
      uuid: deviceUuid.read(view, at),
    };
  });
}
