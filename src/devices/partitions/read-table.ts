import type { Warn } from "../container/layer.ts";
import { windowOn } from "../container/window.ts";
import type { Device } from "../device.ts";
import { foreignFormat } from "../discovery/foreign-formats.ts";
import { PRIMARY_OFFSET, superblockAt } from "../discovery/superblock-probe.ts";
import { readMdMember } from "../md/member.ts";
import { readGpt } from "./gpt.ts";
import { readMbr } from "./mbr.ts";
import type { Partition, PartitionTable } from "./partition.ts";

/**
 * As Linux does, it takes a GPT only where the first sector lists no partitions of its own. The
 * backup at the end of the disk outlives whatever is written over the start.
 */
export function readPartitionTable(device: Device, warn: Warn): PartitionTable | undefined {
  const holdsSomething = (start: number): boolean =>
    contentOf(windowOn(device, start, Infinity)) !== undefined;
  const quiet: Warn = () => {};
  const mbr = readMbr(device, holdsSomething, warn);
  const table = mbr ?? readGpt(device, "primary", warn);
  if (!table) return readGpt(device, "backup", warn);
  const former = (mbr && readGpt(device, "primary", quiet)) ?? readGpt(device, "backup", quiet);
  return { ...table, former };
}

export function partitionDevice(disk: Device, { number, start, size }: Partition): Device {
  return windowOn(disk, start, size, `${disk.name}, partition ${number}`);
}

/** What a device holds, if a header at its start or end tells: "an XFS filesystem". */
export function contentOf(device: Device): string | undefined {
  if (superblockAt(device, PRIMARY_OFFSET)?.hasMagic) return "a btrfs filesystem";
  return foreignFormat(device) ?? (readMdMember(device) && "a member of an md array");
}
