/** filesystem show, df, usage and label. */
import { existsSync } from "node:fs";
import { formatUuid } from "../../base/bytes.ts";
import { displayName } from "../../base/wording.ts";
import { isRawDisk } from "../../devices/host/raw-disk.ts";
import { devicesOf, noteUnsoundDevices, type DeviceFacts } from "../../inspect/devices.ts";
import type { Inspection } from "../../inspect/inspection.ts";
import { poolsOf, totalsOf, type ProfileUsage } from "../../inspect/space.ts";
import type { CommandGroup } from "../cli/command.ts";
import { refuseIfListed } from "../cli/refusals.ts";
import { print } from "../terminal/terminal.ts";
import { devicesOnly } from "./operands.ts";
import { defineQuery } from "./query.ts";
import { shortUnitOptions, sizeFormat, unitOptions } from "./units.ts";
import { printOverall, printPools, printPoolTable, printRedundancy } from "./usage-text.ts";

function spaceOf(inspection: Inspection): { devices: DeviceFacts[]; pools: ProfileUsage[] } {
  const devices = devicesOf(inspection);
  noteUnsoundDevices(inspection, devices);
  return { devices, pools: poolsOf(inspection) };
}

function isUnsound({ state }: DeviceFacts): boolean {
  return state !== "present" && state !== "seed";
}

const show = defineQuery({
  name: "show",
  operands: devicesOnly,
  summary: "List the devices, and say which are missing",
  options: unitOptions,
  examples: [["a.img b.img", "See whether these are all the devices"]],

  ask(inspection) {
    const { label, fields } = inspection.volume.superblock;
    const { generation, bytesUsed: used, deviceCount } = fields;
    const uuid = formatUuid(fields.fsid);
    return { label, uuid, generation, used, deviceCount, ...spaceOf(inspection) };
  },

  print({ label, uuid, used, deviceCount, devices, pools }, flags) {
    const size = sizeFormat(flags);
    print(`Label: ${label.length > 0 ? `'${displayName(label)}'` : "none"}  uuid: ${uuid}`);
    print(`\tTotal devices ${deviceCount} FS bytes used ${size(used)}`);
    for (const each of devices) {
      const sizes = `size ${size(each.size)} used ${size(each.allocated)}`;
      const path = displayName(each.device ?? "<missing disk>");
      const mark = isUnsound(each) ? ` ${each.state.toUpperCase()}` : "";
      print(`\tdevid ${String(each.devid).padStart(4)} ${sizes} path ${path}${mark}`);
    }
    if (devices.some(({ state }) => state === "missing")) print("\t*** Some devices missing");
    if (devices.some(isUnsound)) printRedundancy(pools);
    print();
  },
});

const df = defineQuery({
  name: "df",
  operands: devicesOnly,
  summary: "Show the space of each type and profile",
  options: shortUnitOptions,
  examples: [["disk.img", "See whether the metadata chunks are full"]],
  ask: spaceOf,

  print({ devices, pools }, flags) {
    const size = sizeFormat(flags);
    for (const pool of pools) {
      print(`${pool.type}, ${pool.profile}: total=${size(pool.size)}, used=${size(pool.used)}`);
    }
    if (devices.some(isUnsound)) printRedundancy(pools);
  },
});

const usage = defineQuery({
  name: "usage",
  operands: devicesOnly,
  summary: "Show the space on each device, and how many devices may fail",
  options: {
    tabular: { alias: "T", type: "boolean", describe: "As a table of devices" },
    ...shortUnitOptions,
  },
  examples: [["-T a.img b.img", "See what is on which device"]],

  ask(inspection) {
    const { devices, pools } = spaceOf(inspection);
    return { totals: totalsOf(devices, pools), devices, pools };
  },

  print({ totals, devices, pools: unordered }, flags) {
    const pools = unordered.toSorted(
      (a, b) => Number(a.type === "System") - Number(b.type === "System"),
    );
    printOverall(totals, pools, sizeFormat(flags), flags.raw ?? false);
    if (flags.tabular) printPoolTable(totals, devices, pools, sizeFormat(flags));
    else printPools(devices, pools, sizeFormat(flags));
    printRedundancy(pools);
  },
});

const label = defineQuery({
  name: "label",
  operands: {
    usage: devicesOnly.usage,
    split(words) {
      const last = words.length > 1 ? words.at(-1)! : undefined;
      if (last !== undefined && !existsSync(last) && !isRawDisk(last)) {
        refuseIfListed(["filesystem", "label", "DEV"], "LABEL");
      }
      return [words, undefined];
    },
  },
  summary: "Show the label",
  options: {},
  examples: [["disk.img", "See which filesystem this is"]],
  ask: ({ volume }) => ({ label: volume.superblock.label }),
  print: (answer) => print(displayName(answer.label)),
});

export const filesystem: CommandGroup = {
  name: "filesystem",
  summary: "Show devices and space",
  commands: [show, df, usage, label],
};
