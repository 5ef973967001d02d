import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import type { Device } from "../../devices/device.ts";
import { findDevices, type DeviceOptions } from "../../devices/discovery/find-devices.ts";
import { examiner } from "../../files/examiner.ts";
import { parseInteger, type Flags, type OptionTable } from "../cli/command.ts";
import { isAmong, statusOf } from "../restore/output-files.ts";
import { askPassphrase } from "../terminal/passphrase.ts";
import { inform } from "../terminal/quiet.ts";
import { warn } from "../terminal/terminal.ts";
import { readKeyFiles } from "./key-files.ts";
import { watchDevices } from "./watched-devices.ts";

const group = "Finding the filesystem:";
const repeatable = { type: "string", array: true, requiresArg: true, group } as const;

/** The flags of every command that reads devices. */
export const deviceOptions = {
  partition: {
    ...repeatable,
    describe: "Look only in this partition (2) or logical volume (group/volume)",
  },
  offset: {
    ...repeatable,
    describe: "The byte of the disk at which btrfs starts; once, or once for each device",
  },
  fsid: {
    type: "string",
    requiresArg: true,
    group,
    describe: "The UUID of the filesystem, where there are several",
  },
  mapfile: {
    ...repeatable,
    describe: "A ddrescue mapfile, as MAP or DEVICE=MAP; its unread areas count as read errors",
  },
  "key-file": {
    ...repeatable,
    describe: "Unlock LUKS with all the bytes of this file (- is stdin), and ask for no passphrase",
  },
  header: {
    ...repeatable,
    describe: "A detached LUKS header, or a backup of one",
  },
  "allow-folder": {
    ...repeatable,
    describe: "Let virtual disks read backing and extent files from this folder too",
  },
} as const satisfies OptionTable;

/** Opens what the user named, read-only, and says which containers lay on the way. */
export async function openDevices(
  paths: readonly string[],
  flags: Flags<typeof deviceOptions>,
  task: Task,
  settings: DeviceOptions = {},
): Promise<Device[]> {
  const options = {
    offsets: flags.offset?.map((text) => Number(parseInteger(text, "--offset"))),
    partitions: flags.partition,
    fsid: flags.fsid,
    mapfiles: flags.mapfile,
    allowedFolders: flags["allow-folder"],
    keys: readKeyFiles(flags["key-file"] ?? []),
    headers: flags.header,
    askPassphrase,
    examiner,
    onNotice: inform,
    onWarning: warn,
    ...settings,
  };
  const devices = await findDevices(paths, options, task);
  watchDevices(devices);
  refuseStdoutOn([...paths, ...devices.flatMap(({ sources = [] }) => sources)]);
  return devices;
}

/** The shell leaves a device, or a file after >>, whole. It is our output that would harm it. */
function refuseStdoutOn(inputs: readonly string[]): void {
  const stdout = statusOf("/dev/stdout");
  if (!stdout?.isFile() && !stdout?.isBlockDevice()) return;
  const input = inputs.find((path) => isAmong("/dev/stdout", [path]));
  if (input !== undefined) {
    throw new StartError(`stdout leads to ${displayName(input)}, which is to be read`);
  }
}
