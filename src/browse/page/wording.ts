import type { FileStatus } from "../protocol.ts";

const SIZE_UNITS = ["bytes", "kB", "MB", "GB", "TB", "PB", "EB"];
const NUMBER = new Intl.NumberFormat("en");
const ROUGHLY = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

export const STATUS_WORDS: Record<FileStatus, { label: string; meaning: string }> = {
  intact: { label: "Intact", meaning: "All of it has been read, and it matches its checksums." },
  unread: {
    label: "Not read yet",
    meaning: "Nothing is known against it, but it is not proven until all of it has been read.",
  },
  suspect: {
    label: "May be damaged",
    meaning: "The check found damage that touches it. Reading all of it will tell.",
  },
  unverified: { label: "Unverified", meaning: "It may well be right, but that cannot be proven." },
  damaged: { label: "Damaged", meaning: "Part of it is wrong or missing." },
  lost: { label: "Lost", meaning: "Its content cannot be brought back from here." },
};

export function count(value: number): string {
  return NUMBER.format(value);
}

export function counted(value: number, noun: string, plural = `${noun}s`): string {
  return `${count(value)} ${value === 1 ? noun : plural}`;
}

/** In powers of 1000, as on the disk's label. */
export function size(bytes: number): string {
  if (bytes < 1000) return counted(bytes, "byte");
  const power = Math.min(Math.floor(Math.log10(bytes * 1.0005) / 3), SIZE_UNITS.length - 1);
  return `${ROUGHLY.format(bytes / 1000 ** power)} ${SIZE_UNITS[power]}`;
}

export function day(seconds: number | undefined): string {
  return dated(DAY, seconds);
}

export function moment(seconds: number | undefined): string {
  return dated(MOMENT, seconds);
}

/** From a lower-case clause. One that opens with a name, such as "disk.img", keeps its case. */
export function sentence(clause: string): string {
  const text = clause.replace(/^(?!btrfs)[a-z](?=[a-z']*,? )/, (first) => first.toUpperCase());
  return text.endsWith(".") ? text : `${text}.`;
}

/** A damaged inode can state any time. */
function dated(format: Intl.DateTimeFormat, seconds = NaN): string {
  const date = new Date(seconds * 1000);
  return Number.isNaN(date.getTime()) ? "" : format.format(date);
}
