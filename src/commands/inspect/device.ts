import { displayName } from "../../base/wording.ts";
import {
  devicesOf,
  errorsOf,
  noteUnsoundDevices,
  type DeviceErrors,
} from "../../inspect/devices.ts";
import { allocationsOn } from "../../inspect/space.ts";
import type { CommandGroup } from "../cli/command.ts";
import { print } from "../terminal/terminal.ts";
import { devicesOnly } from "./operands.ts";
import { defineQuery } from "./query.ts";
import { printTable, RULE } from "./table.ts";
import { shortUnitOptions, sizeFormat } from "./units.ts";

const COUNTERS = [
  { field: "writeErrors", label: "write_io_errs", heading: "Write errors" },
  { field: "readErrors", label: "read_io_errs", heading: "Read errors" },
  { field: "flushErrors", label: "flush_io_errs", heading: "Flush errors" },
  { field: "corruptionErrors", label: "corruption_errs", heading: "Corruption errors" },
  { field: "generationErrors", label: "generation_errs", heading: "Generation errors" },
] as const;

const LABEL_WIDTH = 16;
/** Of a label and its size together. */
const USAGE_WIDTH = 30;

const stats = defineQuery({
  name: "stats",
  operands: devicesOnly,
  summary: "Show the errors that the kernel has counted on each device",
  options: {
    check: { alias: "c", type: "boolean", describe: "Exit 1 if any counter is not zero" },
    tabular: { alias: "T", type: "boolean", describe: "As a table" },
    offline: { type: "boolean", describe: "Accepted; they always come from the devices" },
  },
  examples: [["-T a.img b.img", "See which device was failing"]],

  ask(inspection, _, flags) {
    const devices = devicesOf(inspection).map((each) => errorsOf(inspection, each));
    for (const errors of flags.check ? devices : []) {
      if (COUNTERS.every(({ field }) => errors[field] === 0n)) continue;
      inspection.note(`the kernel has counted errors on device ${errors.devid}`);
    }
    return { devices };
  },

  print({ devices }, flags) {
    if (flags.tabular) return printCounterTable(devices);
    for (const errors of devices) {
      for (const { field, label } of COUNTERS) {
        print(`[${nameOf(errors)}].${label.padEnd(LABEL_WIDTH)} ${errors[field]}`);
      }
    }
  },
});

const usage = defineQuery({
  name: "usage",
  operands: devicesOnly,
  summary: "Show what each device holds, by type and profile",
  options: shortUnitOptions,
  examples: [["a.img b.img", "See which device is full"]],

  ask(inspection) {
    const devices = devicesOf(inspection);
    noteUnsoundDevices(inspection, devices);
    return {
      devices: devices.map((each) => ({
        ...each,
        allocations: allocationsOn(inspection, each.devid),
      })),
    };
  },

  print({ devices }, flags) {
    const line = (label: string, bytes: number): void =>
      print(`   ${label}: ${sizeFormat(flags)(bytes).padStart(USAGE_WIDTH - label.length)}`);
    for (const { device, devid, size, slack, allocations, unallocated } of devices) {
      print(`${displayName(device ?? "missing")}, ID: ${devid}`);
      line("Device size", size + slack);
      line("Device slack", slack);
      for (const { type, profile, stripes, allocated } of allocations) {
        line(`${type},${profile}${stripes ? `/${stripes}` : ""}`, allocated);
      }
      line("Unallocated", unallocated);
      print();
    }
  },
});

function printCounterTable(devices: readonly DeviceErrors[]): void {
  const rows = devices.map((errors) => [
    String(errors.devid),
    nameOf(errors),
    ...COUNTERS.map(({ field }) => String(errors[field])),
  ]);
  printTable([["Id", "Path", ...COUNTERS.map(({ heading }) => heading)], RULE, ...rows], "rlr");
}

function nameOf({ devid, device }: DeviceErrors): string {
  return displayName(device ?? `devid:${devid}`);
}

export const device: CommandGroup = {
  name: "device",
  summary: "Show error counters, and space",
  commands: [stats, usage],
};
