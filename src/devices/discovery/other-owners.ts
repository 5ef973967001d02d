/** Asks whose bytes a device's are, besides those of the btrfs that is read from it. */
import { formatUuid, sameBytes } from "../../base/bytes.ts";
import { displayName, shellWord } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import type { Accident } from "../accident.ts";
import { hasMagic, SECTOR } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { contentOf, partitionDevice, readPartitionTable } from "../partitions/read-table.ts";
import { signaturesOn, type Signature } from "./signatures.ts";
import { primarySuperblock } from "./superblock-probe.ts";

const TABLE_MAGIC = { offset: SECTOR - 2, magic: "\x55\xaa" };

/** `uuid` is the one that the blocks of that btrfs carry. */
export async function otherOwners(device: Device, uuid: Uint8Array): Promise<Accident[]> {
  if (device.superblockPlaces) return [];
  const first = await primarySuperblock(device);
  const isOurs = !!first && sameBytes(first.metadataUuid, uuid);
  const marks = [...signaturesOn(device), ...tableOn(device)];
  // Whoever formats a device erases the superblock that makes it btrfs, so a lone header counts then.
  const owners = marks.filter(({ isWhole }) => !isOurs || (isWhole?.(device) ?? true));
  const name = displayName(device.name);
  if (first && !isOurs) {
    const format = `another btrfs (${formatUuid(first.fields.fsid)})`;
    return [ownedBy(device, { name: "btrfs", format }, false)];
  }
  if (owners[0]) return [ownedBy(device, owners[0], isOurs)];
  return marks.map(({ format, offset, alsoAt = [] }) => ({
    problem: problem("stray-signature", { name, format, offset }),
    command: wipeCommand(device, [offset, ...alsoAt]),
  }));
}

export function ownedBy(
  device: Device,
  { name: word, format }: Pick<Signature, "name" | "format">,
  isShared: boolean,
): Accident {
  const name = displayName(device.name);
  return {
    problem: problem("foreign-format", { name, format, isShared }),
    claim: { name: word, what: `${format} on ${name}`, headerOn: device.name },
    explains: "all",
    endangersData: true,
  };
}

/** A table on a device that is btrfs as a whole. It counts if one of its partitions is in use. */
function tableOn(device: Device): Signature[] {
  if (!hasMagic(device, TABLE_MAGIC.offset, TABLE_MAGIC.magic)) return [];
  const table = readPartitionTable(device, () => {});
  if (!table || table.isBackup) return [];
  const contents = table.partitions.flatMap(
    (each) => contentOf(partitionDevice(device, each)) ?? [],
  );
  const format = ["a partition table", ...new Set(contents)].join(" with ");
  const gptHeaders = [table.sectorSize, device.size - table.sectorSize];
  const alsoAt = gptHeaders.filter((offset) => hasMagic(device, offset, "EFI PART"));
  return [
    { name: "partitions", format, ...TABLE_MAGIC, alsoAt, isWhole: () => contents.length > 0 },
  ];
}

/** wipefs knows a signature by its offset in the volume, so a partition of an image needs a loop device. */
function wipeCommand({ placement }: Device, offsets: readonly number[]): Accident["command"] {
  if (!("path" in placement)) return undefined;
  const path = shellWord(placement.path);
  const target =
    placement.offset === 0
      ? path
      : `"$(losetup --find --show --offset ${placement.offset} ${path})"`;
  const flags = offsets.map((offset) => `-o 0x${offset.toString(16)}`).join(" ");
  return { purpose: "To erase the signature", line: `wipefs ${flags} --backup --force ${target}` };
}
