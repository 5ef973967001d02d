import type { Device } from "../devices/device.ts";
import { findDevices } from "../devices/discovery/find-devices.ts";
import { unlocked } from "../devices/discovery/locked-volumes.ts";
import { DiskGuard } from "../devices/host/disk-guard.ts";
import { SourceGuard } from "../devices/host/source-guard.ts";
import { examiner } from "../files/examiner.ts";
import { Views } from "../inspect/views.ts";
import type { OpenChoices } from "../salvage/choices.ts";
import { openVolume } from "../salvage/open-volume.ts";
import { Calls } from "./calls.ts";
import { OpenFilesystem } from "./filesystem.ts";
import { checkOptions, pathOf } from "./options.ts";
import type * as Public from "./api.ts";

export async function openForLibrary(
  given: readonly (string | URL | Public.Device)[],
  options: Public.OpenOptions,
): Promise<Public.Filesystem> {
  const onNotice = checkOptions("open", options);
  const { fsid, mapfiles, headers, salvage } = options;
  const sources = given.map(pathOf);
  const listeners = { onNotice, onWarning: onNotice };
  const paths = sources.filter((source) => typeof source === "string");
  const policy = new DiskGuard(onNotice);
  const devices = sources
    .filter((source) => typeof source !== "string")
    .map((own) => policy.guard(adapt(own)));
  if (mapfiles?.length && paths.length === 0) {
    throw new TypeError("a mapfile is for a device that is a path");
  }
  if (headers?.length && paths.length === 0) {
    throw new TypeError("a LUKS header is for a device that is a path");
  }
  const keys = [options.key ?? []].flat().map(keyBytes);
  const close = (): void => devices.forEach((device) => device.close());
  const guard = new SourceGuard(devices);
  const calls = new Calls();
  try {
    const views = await calls.run(options, async (task) => {
      for (const [index, device] of devices.entries()) {
        const plain = await unlocked(device, keys, onNotice ?? (() => {}), task);
        devices[index] = { ...plain, policy };
      }
      if (paths.length > 0 || devices.length === 0) {
        const choices = { fsid, mapfiles, keys, headers, policy, examiner, ...listeners };
        devices.push(...(await findDevices(paths, choices, task)));
      }
      const choices: OpenChoices = {
        fsid,
        salvage,
        onNotice(notice) {
          onNotice?.(notice);
          guard.onRemains();
        },
        onScan: guard.onRemains,
        onWarning: onNotice,
      };
      const volume = await openVolume(devices, choices, calls.backgroundTask);
      if (volume.accidents.some(({ claim }) => claim)) guard.onRemains();
      const views = new Views(volume, calls.backgroundTask);
      if (options.deleted) await views.includeDeleted();
      return views;
    });
    return new OpenFilesystem(views, calls, { paths, guard, close, onNotice });
  } catch (error) {
    close();
    throw error;
  }
}

function keyBytes(key: string | Uint8Array): Uint8Array {
  if (typeof key === "string" || key instanceof Uint8Array) return Buffer.from(key);
  throw new TypeError("a key is a string or a Uint8Array");
}

function adapt(device: Public.Device): Device {
  if (typeof device?.read !== "function" || !Number.isSafeInteger(device.size) || device.size < 0) {
    throw new TypeError("a device is a path, or an object with a name, a size and a read method");
  }
  const { name, size } = device;
  return {
    name,
    size,
    placement: { layer: "a device of the caller's own" },
    read(target, offset) {
      if (!(offset >= 0 && offset + target.length <= size)) return "past-end";
      let result: unknown;
      try {
        result = device.read(target, offset);
      } catch {
        return "io-error";
      }
      if (result instanceof Promise) throw new TypeError("a device's read must not be async");
      return undefined;
    },
    close() {},
  };
}
