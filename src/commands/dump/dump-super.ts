import { StartError } from "../../base/start-error.ts";
import { displayName, jsonText } from "../../base/wording.ts";
import type { Device } from "../../devices/device.ts";
import { CHECKSUM_FIELD_SIZE, CHECKSUM_TYPES, loadChecksum } from "../../ondisk/checksum.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../ondisk/superblock.ts";
import { superblockFields } from "../../print-tree/item-json.ts";
import {
  printBackupRoots,
  printSuperblock,
  printSystemChunks,
} from "../../print-tree/superblock-text.ts";
import { TextBuffer } from "../../print-tree/text-buffer.ts";
import {
  notBtrfs,
  readSuperblockCopies,
  readSuperblockCopy,
  type SuperblockCopy,
} from "../../volume/members.ts";
import {
  defineCommand,
  Exit,
  formatOption,
  parseInteger,
  type Flags,
  type OptionTable,
} from "../cli/command.ts";
import { JSON_VERSION } from "../inspect/json.ts";
import { deviceOptions, openDevices } from "../open/open-devices.ts";
import { terminalTask } from "../terminal/progress.ts";
import { print, printBytes, warn } from "../terminal/terminal.ts";
import { MARK } from "./dump-writer.ts";

const RULE = "-".repeat(57);

const options = {
  full: { alias: "f", type: "boolean", describe: "Also the system chunks and backup roots" },
  all: { alias: "a", type: "boolean", describe: "Every copy that the device has room for" },
  super: {
    alias: ["s", "i"],
    type: "string",
    requiresArg: true,
    conflicts: ["all", "bytenr"],
    describe: "Which copy: 0, 1 or 2",
  },
  force: { alias: "F", type: "boolean", describe: "Print a copy even if it has no magic" },
  bytenr: {
    type: "string",
    array: true,
    requiresArg: true,
    conflicts: "all",
    describe: "Read the superblock at this byte of the device",
  },
  ...formatOption,
  ...deviceOptions,
} as const satisfies OptionTable;

type DumpFlags = Flags<typeof options>;

export const dumpSuper = defineCommand({
  name: "dump-super",
  operands: "DEV...",
  summary: "Print superblocks as btrfs-progs does",
  options,
  examples: [
    ["-f disk.img", "Print the first copy, with its backup roots"],
    ["-a -F disk.img", "Print every copy, however damaged"],
  ],
  async run(paths, flags) {
    const offset = chosenOffset(flags);
    const out = new TextBuffer(printBytes);
    const superblocks = [];
    let allSound = true;
    for (const device of await openDevices(paths, flags, terminalTask())) {
      for (const copy of await chosenCopies(device, offset, flags)) {
        if (faultIn(copy)) allSound = false;
        if (flags.format === "json") superblocks.push(copyJson(device, copy, flags));
        else await dumpCopy(out, device, copy, flags);
        out.flush();
      }
    }
    if (flags.format === "json") print(jsonText({ version: JSON_VERSION, superblocks }));
    return allSound ? Exit.OK : Exit.DAMAGE;
  },
});

/** As in btrfs-progs, the last offset counts, and a number too large for a copy is an offset. */
function chosenOffset(flags: DumpFlags): number {
  if (flags.bytenr) return Number(parseInteger(flags.bytenr.at(-1)!, "--bytenr"));
  const copy = Number(parseInteger(flags.super ?? "0", "--super"));
  return SUPERBLOCK_OFFSETS[copy] ?? copy;
}

async function chosenCopies(
  device: Device,
  offset: number,
  flags: DumpFlags,
): Promise<SuperblockCopy[]> {
  const usual = await readSuperblockCopies(device);
  const chosen = flags.all ? usual : [await readSuperblockCopy(device, offset)];
  const hasMagic = [...usual, ...chosen].some((copy) => copy.superblock.hasMagic);
  if (!hasMagic && (!flags.force || chosen.length === 0)) throw notBtrfs(device);
  if (offset + SUPERBLOCK_SIZE > device.size) {
    throw new StartError(
      `${displayName(device.name)} has ${device.size} bytes, too few for a superblock at ${offset}`,
    );
  }
  return chosen;
}

function faultIn({ offset, superblock, fault }: SuperblockCopy): string | undefined {
  // A superblock inside a partition rightly states another offset than the one it is found at.
  const isExcused = fault === "address" && !SUPERBLOCK_OFFSETS.includes(offset);
  if (fault && !isExcused) return fault;
  return superblock.systemChunks().complete ? undefined : "system-chunks";
}

function copyJson(device: Device, copy: SuperblockCopy, flags: DumpFlags): object {
  const { offset, superblock, fault } = copy;
  const isShown = fault !== "unreadable" && (superblock.hasMagic || flags.force);
  const checksumSize = CHECKSUM_TYPES[superblock.fields.csumType]?.size ?? CHECKSUM_FIELD_SIZE;
  return {
    device: device.name,
    offset: String(offset),
    fault: faultIn(copy) ?? null,
    fields: isShown ? superblockFields(superblock, checksumSize) : null,
  };
}

async function dumpCopy(
  out: TextBuffer,
  device: Device,
  copy: SuperblockCopy,
  flags: DumpFlags,
): Promise<void> {
  const { offset, superblock } = copy;
  const fault = faultIn(copy);
  const name = displayName(device.name);
  if (fault === "unreadable") {
    warn(`the superblock at ${offset} of ${name} gives a read error`);
    return;
  }
  if (!superblock.hasMagic && !flags.force) {
    warn(`the superblock at ${offset} of ${name} has no magic; -F prints it, and -a all copies`);
    return;
  }
  out.line(`superblock: bytenr=${offset}, device=${name}`).line(RULE);
  printSuperblock(out, superblock, await loadChecksum(superblock.fields.csumType));
  const chunksAreWhole = superblock.systemChunks().complete;
  if (flags.full) {
    printSystemChunks(out, superblock);
    if (!chunksAreWhole) out.line(`\t${MARK} the rest of the array is malformed`);
    printBackupRoots(out, superblock);
  } else if (!chunksAreWhole) {
    out.line(`${MARK} the system chunk array is malformed`);
  }
  if (fault === "address") out.line(`${MARK} bytenr is not where this copy lies`);
  if (fault === "block-sizes") out.line(`${MARK} sectorsize or nodesize is impossible`);
  out.line();
}
