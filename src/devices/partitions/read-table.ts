import type { Warn } from "../container/layer.ts";
import { windowOn } from "../container/window.ts";
import type { Device } from "../device.ts";
import { foreignFormat } from "../discovery/foreign-formats.ts";
import { PRIMARY_OFFSET, superblockAt } from "../discovery/superblock-probe.ts";
import { readMdMember } from "../md/member.ts";
import { readGpt } from "./gpt.ts";
import { readMbr } from "./mbr.ts";
import type { Partition, PartitionTable } from "./partition.ts";

/** A backup GPT comes last: it outlives a change to MBR, which leaves the end of the disk alone. */
export function readPartitionTable(device: Device, warn: Warn): PartitionTable | undefined {
  const holdsSomething = (start: number): boolean =>
    contentOf(windowOn(device, start, Infinity)) !== undefined;
  return (
    readGpt(device, "primary", warn) ??
    readMbr(device, holdsSomething, warn) ??
    readGpt(device, "backup", warn)
  );
}

export function partitionDevice(disk: Device, { number, start, size }: Partition): Device {
  return windowOn(disk, start, size, `${disk.name}, partition ${number}`);
}

/** What a device holds, if a header at its start or end tells: "an XFS filesystem". */
export function contentOf(device: Device): string | undefined {
  if (superblockAt(device, PRIMARY_OFFSET)?.hasMagic) return "a btrfs filesystem";
  return foreignFormat(device) ?? (readMdMember(device) && "a member of an md array");
}
