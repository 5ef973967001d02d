/** Sizes and times as btrfs-progs writes them, and the flags that choose the unit. */
import type { Timestamp } from "../../base/platform.ts";
import type { Flags, OptionTable } from "../cli/command.ts";

const BINARY_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
const DECIMAL_UNITS = ["B", "kB", "MB", "GB", "TB", "PB", "EB"];

function flag(describe: string): { type: "boolean"; group: string; describe: string } {
  return { type: "boolean", group: "Units:", describe };
}

export const unitOptions = {
  raw: flag("Sizes in bytes"),
  "human-readable": flag("The unit that suits each size (the default)"),
  iec: flag("Powers of 1024 (the default)"),
  si: flag("Powers of 1000"),
  kbytes: flag("Sizes in KiB, or kB with --si"),
  mbytes: flag("Sizes in MiB, or MB with --si"),
  gbytes: flag("Sizes in GiB, or GB with --si"),
  tbytes: flag("Sizes in TiB, or TB with --si"),
} satisfies OptionTable;

/** For the commands to which btrfs-progs gives short forms of these flags. */
export const shortUnitOptions = {
  ...unitOptions,
  raw: { ...unitOptions.raw, alias: "b" },
  "human-readable": { ...unitOptions["human-readable"], alias: "h" },
  si: { ...unitOptions.si, alias: "H" },
  kbytes: { ...unitOptions.kbytes, alias: "k" },
  mbytes: { ...unitOptions.mbytes, alias: "m" },
  gbytes: { ...unitOptions.gbytes, alias: "g" },
  tbytes: { ...unitOptions.tbytes, alias: "t" },
} satisfies OptionTable;

export type SizeFormat = (bytes: number | bigint) => string;

export function sizeFormat(flags: Partial<Flags<typeof unitOptions>>): SizeFormat {
  if (flags.raw) return String;
  const [base, units] = flags.si ? [1000, DECIMAL_UNITS] : [1024, BINARY_UNITS];
  const chosen = [flags.kbytes, flags.mbytes, flags.gbytes, flags.tbytes].lastIndexOf(true) + 1;
  return (amount) => {
    const bytes = Number(amount);
    if (chosen) return twoDecimals(Math.fround(bytes / base ** chosen)) + units[chosen];
    let power = 0;
    while (bytes >= base ** (power + 1) && power + 1 < units.length) power++;
    // To the same last digit, what is less than one of the next smaller unit must not count.
    const scaled = power === 0 ? bytes : Math.floor(bytes / base ** (power - 1)) / base;
    return twoDecimals(Math.fround(scaled)) + units[power];
  };
}

/** As C prints it: a value that lies exactly between two goes to the even one. */
export function twoDecimals(value: number): string {
  const isTie = Number.isInteger(value * 8) && !Number.isInteger(value * 4);
  return (isTie ? (2 * Math.round(value * 50)) / 100 : value).toFixed(2);
}

/** "2024-03-01 17:05:09" in local time, and on request " +0100". */
export function formatTime(time: Timestamp | undefined, { zone = false } = {}): string {
  if (!time) return "-";
  const minutesEast = -new Date(time.seconds * 1000).getTimezoneOffset();
  const local = new Date((time.seconds + minutesEast * 60) * 1000);
  if (Number.isNaN(local.getTime())) return `@${time.seconds}`;
  const text = local.toISOString().replace("T", " ").replace(/\..*/, "");
  const minutes = Math.abs(minutesEast);
  const offset = String(Math.floor(minutes / 60) * 100 + (minutes % 60)).padStart(4, "0");
  return zone ? `${text} ${minutesEast < 0 ? "-" : "+"}${offset}` : text;
}
