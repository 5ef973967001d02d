/** The devices that a filesystem should have, and what it has recorded about each. */
import { formatUuid } from "../base/bytes.ts";
import { devItem, devStats } from "../ondisk/device-items.ts";
import { key, keysOf, KeyType, ObjectId, onlyKey, TreeId } from "../ondisk/key.ts";
import type { ValueOf } from "../ondisk/layout.ts";
import type { DeviceAddress } from "../volume/chunk.ts";
import { isOfFilesystem, isStale } from "../volume/members.ts";
import type { Volume } from "../volume/volume.ts";
import { LookupError, type Inspection } from "./inspection.ts";

export interface DeviceFacts {
  readonly devid: number;
  readonly uuid: string | undefined;
  /** Undefined if it was not given. */
  readonly device: string | undefined;
  readonly state: "present" | "seed" | "stale" | "truncated" | "missing";
  /** How much of it the filesystem may use. */
  readonly size: number;
  readonly allocated: number;
  readonly unallocated: number;
  /** What the device has beyond `size`. */
  readonly slack: number;
}

export type DeviceErrors = Pick<DeviceFacts, "devid" | "device"> & ValueOf<typeof devStats>;

/** By devid. Superblocks and chunks stand in for the device items that are lost. */
export function devicesOf(inspection: Inspection): DeviceFacts[] {
  const { volume } = inspection;
  const records = new Map<number, ValueOf<typeof devItem> | undefined>();
  for (const { stripes } of volume.chunks.all) {
    for (const { devid } of stripes) records.set(devid, undefined);
  }
  for (const [devid, member] of volume.members) {
    records.set(devid, member.superblock.fields.devItem);
  }
  const range = keysOf(ObjectId.DEV_ITEMS, KeyType.DEV_ITEM);
  for (const item of inspection.items(TreeId.CHUNK, range)) {
    records.set(item.offset, devItem.read(item.view, item.at));
  }
  return Array.from(records, ([devid, record]) => {
    const device = volume.members.get(devid)?.device;
    const size = Number(record?.totalBytes ?? 0);
    const allocated = Number(record?.bytesUsed ?? 0);
    const state = stateOf(volume, devid, size);
    return {
      devid,
      uuid: record && formatUuid(record.uuid),
      device: device?.name,
      state,
      size,
      allocated,
      // Nothing is ever written to a seed.
      unallocated: state === "seed" ? 0 : Math.max(size - allocated, 0),
      slack: Math.max((device?.size ?? 0) - size, 0),
    };
  }).sort((a, b) => a.devid - b.devid);
}

export function deviceWithId(inspection: Inspection, devid: number): DeviceFacts {
  const devices = devicesOf(inspection);
  const found = devices.find((each) => each.devid === devid);
  if (found) return found;
  const ids = devices.map((each) => each.devid).join(", ");
  throw new LookupError(`there is no device ${devid}; the filesystem has ${ids}`);
}

/** For the answers that a missing, stale or truncated device is part of. */
export function noteUnsoundDevices(inspection: Inspection, devices: readonly DeviceFacts[]): void {
  for (const { devid, state } of devices) {
    if (state !== "present" && state !== "seed") inspection.note(`device ${devid} is ${state}`);
  }
}

/** Whether a stripe cannot be relied on: its device is missing, stale or too short for it. */
export function isAbsent(
  volume: Volume,
  { devid, offset }: DeviceAddress,
  length: number,
): boolean {
  const state = stateOf(volume, devid, offset + length);
  return state !== "present" && state !== "seed";
}

/** The kernel's counters as of the last commit. It writes none until it has mounted a device. */
export function errorsOf(inspection: Inspection, { devid, device }: DeviceFacts): DeviceErrors {
  const range = onlyKey(key(ObjectId.DEV_STATS, KeyType.PERSISTENT_ITEM, devid));
  const counters = new Uint8Array(devStats.byteLength);
  for (const item of inspection.items(TreeId.DEV, range)) {
    counters.set(item.data().subarray(0, counters.length));
  }
  return { devid, device, ...devStats.read(new DataView(counters.buffer), 0) };
}

function stateOf(volume: Volume, devid: number, needed: number): DeviceFacts["state"] {
  const { members, superblock } = volume;
  const member = members.get(devid);
  // A metadata dump stands for all the devices, and is smaller than any.
  if (superblock.isMetadump) return "present";
  if (!member) return "missing";
  if (isStale(member, superblock)) return "stale";
  if (member.device.size < needed) return "truncated";
  return isOfFilesystem(member, superblock) ? "present" : "seed";
}
