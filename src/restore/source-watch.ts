/**
 * Tells a device that has gone away from one with bad sectors. Going on without it would write the
 * remaining files as damaged, and a second run would keep them.
 */
import { closeSync, constants, openSync, readSync, statSync } from "node:fs";
import { displayName } from "../base/wording.ts";
import type { Device } from "../devices/device.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../ondisk/superblock.ts";
import type { Volume } from "../volume/volume.ts";
import { RestoreStopped } from "./destination.ts";
import { succeeds } from "./host-errors.ts";

/** Node's own typings leave this global out. */
declare const WebAssembly: { Memory: new (pages: object) => { buffer: ArrayBuffer } };

type Probe = () => boolean;

export class SourceWatch {
  /** Only those that passed at the start. */
  private readonly probes: [device: Device, answers: Probe][] = [];

  constructor({ members }: Volume) {
    for (const { device } of members.values()) {
      const answers = probesOf(device).find((probe) => probe());
      if (answers) this.probes.push([device, answers]);
    }
  }

  /** To be called after reads that found damage, before that is taken for the truth. */
  check(): void {
    for (const [device, answers] of this.probes) {
      if (!answers()) throw new RestoreStopped(`${displayName(device.name)} no longer answers`);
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
  const page = new Uint8Array(new WebAssembly.Memory({ initial: 1 }).buffer);
  return () => {
    let count = 0;
    succeeds(() => {
      const descriptor = openSync(path, constants.O_RDONLY | constants.O_DIRECT);
      try {
        count = readSync(descriptor, page, 0, SUPERBLOCK_SIZE, SUPERBLOCK_OFFSETS[0]!);
      } finally {
        closeSync(descriptor);
      }
    });
    return count > 0;
  };
}
