/** The devices of the running command. What is read after one has gone looks like damage, and is not. */
import type { Device } from "../../devices/device.ts";
import { DeviceWatch } from "../../devices/host/device-watch.ts";

let watch: DeviceWatch | undefined;

export function watchDevices(devices: readonly Device[]): void {
  watch = new DeviceWatch(devices);
}

export function forgetDevices(): void {
  watch = undefined;
}

/** Throws `DeviceGone`. */
export function confirmDevices(): void {
  watch?.check();
}
