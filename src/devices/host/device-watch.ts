import { StartError } from "../../base/start-error.ts";
import type { Device } from "../device.ts";

export class DeviceGone extends StartError {
  override readonly name = "DeviceGone";
}

/**
 * Going on without a device that has gone away would take all the rest for damaged, and a second
 * run would trust the files or the scan index made that way.
 */
export class DeviceWatch {
  constructor(private readonly devices: readonly Device[]) {}

  /** To be called after reads that found damage, before that is taken for the truth. Throws `DeviceGone`. */
  check(): void {
    for (const { policy } of this.devices) policy?.confirm();
  }
}
