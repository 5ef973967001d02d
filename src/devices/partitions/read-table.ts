import type { Device } from "../device.ts";
import { encryptionError, foreignFormat } from "../discovery/foreign-formats.ts";
import { SECTOR, type Warn } from "../container/layer.ts";
import { labelAt } from "../lvm/physical-volume.ts";
import { readMdMember } from "../md/member.ts";
import { PRIMARY_OFFSET, superblockAt } from "../discovery/superblock-probe.ts";
import { windowOn } from "../container/window.ts";
import { readGpt } from "./gpt.ts";
import { readMbr } from "./mbr.ts";
import type { Partition, PartitionTable } from "./partition.ts";

/** A backup GPT comes last: it outlives a change to MBR, which leaves the end of the disk alone. */
export function readPartitionTable(device: Device, warn: Warn): PartitionTable | undefined {
  const holdsSomething = (start: number): boolean =>
    isRecognised(windowOn(device, start, Infinity));
  return (
    readGpt(device, "primary", warn) ??
    readMbr(device, holdsSomething, warn) ??
    readGpt(device, "backup", warn)
  );
}

export function partitionDevice(disk: Device, { number, start, size }: Partition): Device {
  return windowOn(disk, start, size, `${disk.name}, partition ${number}`);
}

function isRecognised(device: Device): boolean {
  const sign =
    foreignFormat(device) ??
    encryptionError(device) ??
    labelAt(device, SECTOR) ??
    readMdMember(device);
  return !!sign || !!superblockAt(device, PRIMARY_OFFSET)?.hasMagic;
}
