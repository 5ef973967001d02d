/**
 * Tells a device that has gone away from one with bad sectors. Going on without it would take all
 * the rest for damaged, and a second run would trust the files or the scan index made that way.
 */
import { closeSync, constants, openSync, readSync, statSync } from "node:fs";
import { errorCode, StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../ondisk/superblock.ts";
import type { Device } from "../device.ts";

/** Node's own typings leave this global out. */
declare const WebAssembly: { Memory: new (pages: object) => { buffer: ArrayBuffer } };

type Probe = () => boolean;

let alignedPage: Uint8Array | undefined;

export class DeviceGone extends StartError {
  override readonly name = "DeviceGone";
}

export class DeviceWatch {
  /** Only those that passed at the start. */
  private readonly probes: [device: Device, answers: Probe][] = [];

  constructor(devices: readonly Device[]) {
    for (const device of devices) {
      const answers = probesOf(device).find((probe) => probe());
      if (answers) this.probes.push([device, answers]);
    }
  }

  /** To be called after reads that found damage, before that is taken for the truth. */
  check(): void {
    for (const [device, answers] of this.probes) {
      if (!answers()) throw new DeviceGone(`${displayName(device.name)} no longer answers`);
    }
  }
}

/** The most telling first. */
function probesOf(device: Device): Probe[] {
  const sector = new Uint8Array(SUPERBLOCK_SIZE);
  const probes = SUPERBLOCK_OFFSETS.map((at) => () => device.read(sector, at) === undefined);
  const { placement } = device;
  const isDisk =
    "path" in placement && statSync(placement.path, { throwIfNoEntry: false })?.isBlockDevice();
  return isDisk && constants.O_DIRECT ? [directProbe(placement.path), ...probes] : probes;
}

/** The page cache goes on answering for a disk that does not. */
function directProbe(path: string): Probe {
  // A direct read needs a buffer that starts on a page, and only this memory is sure to.
  const page = (alignedPage ??= new Uint8Array(new WebAssembly.Memory({ initial: 1 }).buffer));
  return () => {
    try {
      const descriptor = openSync(path, constants.O_RDONLY | constants.O_DIRECT);
      try {
        return readSync(descriptor, page, 0, SUPERBLOCK_SIZE, SUPERBLOCK_OFFSETS[0]!) > 0;
      } finally {
        closeSync(descriptor);
      }
    } catch (error) {
      if (!errorCode(error)) throw error;
      return false;
    }
  };
}
