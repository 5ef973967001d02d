/** The sections of `filesystem usage`. */
import { counted, displayName } from "../../base/wording.ts";
import type { DeviceFacts } from "../../inspect/devices.ts";
import type { ProfileUsage, SpaceTotals } from "../../inspect/space.ts";
import { print } from "../terminal/terminal.ts";
import { printTable, RULE } from "./table.ts";
import { twoDecimals, type SizeFormat } from "./units.ts";

const SIZE_WIDTH = 10;
const RAW_SIZE_WIDTH = 18;

export function printOverall(
  totals: SpaceTotals,
  pools: readonly ProfileUsage[],
  size: SizeFormat,
  isRaw: boolean,
): void {
  const line = (label: string, value: string, rest = ""): void =>
    print(`    ${label}${value.padStart(isRaw ? RAW_SIZE_WIDTH : SIZE_WIDTH)}${rest}`);
  const repeated = pools.filter(
    (pool) => pools.findLast(({ type }) => type === pool.type) !== pool,
  );
  const mixedTypes = [...new Set(repeated.map(({ type }) => type.toLowerCase()))].join(", ");
  print("Overall:");
  line("Device size:\t\t", size(totals.size));
  line("Device allocated:\t\t", size(totals.allocated));
  line("Device unallocated:\t\t", size(totals.unallocated));
  line("Device missing:\t\t", size(totals.missing));
  line("Device slack:\t\t", size(totals.slack));
  line("Used:\t\t\t", size(totals.used));
  line("Free (estimated):\t\t", size(totals.freeEstimated), `\t(min: ${size(totals.freeMinimum)})`);
  line("Data ratio:\t\t\t", twoDecimals(totals.dataRatio));
  line("Metadata ratio:\t\t", twoDecimals(totals.metadataRatio));
  line("Multiple profiles:\t\t", mixedTypes ? "yes" : "no", mixedTypes && `\t(${mixedTypes})`);
  print();
}

export function printPools(
  devices: readonly DeviceFacts[],
  pools: readonly ProfileUsage[],
  size: SizeFormat,
): void {
  const line = (device: DeviceFacts, bytes: number): void =>
    print(`   ${nameOf(device)}\t${size(bytes).padStart(SIZE_WIDTH)}`);
  for (const pool of pools) {
    const used = `${size(pool.used)} (${twoDecimals((100 * pool.used) / pool.size)}%)`;
    print(`${pool.type},${pool.profile}: Size:${size(pool.size)}, Used:${used}`);
    for (const device of devices) {
      const share = shareOf(pool, device);
      if (share) line(device, share);
    }
    print();
  }
  print("Unallocated:");
  for (const device of devices) line(device, device.unallocated);
}

export function printPoolTable(
  totals: SpaceTotals,
  devices: readonly DeviceFacts[],
  pools: readonly ProfileUsage[],
  size: SizeFormat,
): void {
  const sizeOrDash = (bytes: number): string => (bytes ? size(bytes) : "-");
  const deviceRows = devices.map((device) => [
    String(device.devid),
    nameOf(device),
    ...pools.map((pool) => sizeOrDash(shareOf(pool, device))),
    size(device.unallocated),
    size(device.size),
    sizeOrDash(device.slack),
  ]);
  const sums = [...pools.map((pool) => pool.size), totals.unallocated, totals.size, totals.slack];
  printTable(
    [
      ["", "", ...pools.map((pool) => pool.type)],
      ["Id", "Path", ...pools.map((pool) => pool.profile), "Unallocated", "Total", "Slack"],
      RULE,
      ...deviceRows,
      RULE,
      ["", "Total", ...sums.map((each) => size(each))],
      ["", "Used", ...pools.map((pool) => size(pool.used))],
    ],
    "rlr",
  );
}

export function printRedundancy(pools: readonly ProfileUsage[]): void {
  print();
  print("Redundancy:");
  for (const { type, profile, tolerates } of pools) {
    print(`   ${type},${profile}: ${describeTolerance(tolerates)}`);
  }
}

function describeTolerance(devices: number): string {
  if (devices < 0) return "part of it is out of reach";
  if (devices === 0) return "tolerates no further loss of a device";
  return `tolerates the loss of ${counted(devices, "more device")}`;
}

function shareOf(pool: ProfileUsage, { devid }: DeviceFacts): number {
  return pool.devices.find((each) => each.devid === devid)?.allocated ?? 0;
}

function nameOf({ device }: DeviceFacts): string {
  return displayName(device ?? "missing");
}
