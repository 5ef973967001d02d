/** Times: the seconds since 1970, and then the date and time of day where the user is. */
import { timespec } from "../ondisk/file-items.ts";
import type { U64 } from "../ondisk/layout.ts";
import { blank, repetitive, type Blank } from "./blanks.ts";
import { putDecimal64, putTwoDigits } from "./numerals.ts";
import { Literal, text } from "./text-memory.ts";

const DAY = 24 * 60 * 60;
/** The calendar repeats after 400 years. */
const CYCLE = { years: 400, seconds: 146_097 * DAY };
/** A Date reaches a little further, to the year 275,760. */
const MOST_CYCLES = 600;
const [DOT, COLON, CLOSE] = [0x2e, 0x3a, 0x29];
const NO_DATE = new Literal(" (out of range)");

/** Seconds from `first` up to `end` have the same date, and lie that long after `midnight`. */
interface LocalDay {
  readonly first: number;
  readonly end: number;
  readonly midnight: number;
  /** " (2014-12-15 ". */
  readonly date: Literal;
}

/** Asking a Date costs more than all the rest of an inode. So days are kept, by a hash of the time. */
const days = new Array<LocalDay | undefined>(2 ** 13);

/** "1418605661.5 (2014-12-15 01:07:41)": the nanoseconds are a count, with no leading zeros. */
export const time: (field: typeof timespec) => Blank = repetitive((next, view, at) => {
  const high = timespec.seconds.high(view, at) | 0;
  const low = timespec.seconds.low(view, at) | 0;
  next = putDecimal64(next, high, low);
  text.setUint8(next, DOT);
  next = putDecimal64(next + 1, 0, timespec.nanoseconds.get(view, at) | 0);
  return putDate(next, high, low);
});

/** A time without nanoseconds. */
export function wholeSeconds(field: U64): Blank {
  return blank(field, (next, view, at) => {
    const [high, low] = [field.high(view, at) | 0, field.low(view, at) | 0];
    return putDate(putDecimal64(next, high, low), high, low);
  });
}

function putDate(next: number, high: number, low: number): number {
  const seconds = high * 2 ** 32 + (low >>> 0);
  const place = (low >>> 14) & (days.length - 1);
  let day = days[place];
  if (!day || seconds < day.first || seconds >= day.end) day = days[place] = dayOf(seconds);
  if (!day) return NO_DATE.put(next);
  const ofDay = (seconds - day.midnight) | 0;
  const minutes = (ofDay / 60) | 0;
  const hours = (minutes / 60) | 0;
  next = putTwoDigits(day.date.put(next), hours);
  text.setUint8(next, COLON);
  next = putTwoDigits(next + 1, minutes - hours * 60);
  text.setUint8(next, COLON);
  next = putTwoDigits(next + 1, ofDay - minutes * 60);
  text.setUint8(next, CLOSE);
  return next + 1;
}

function dayOf(seconds: number): LocalDay | undefined {
  if (!Number.isSafeInteger(seconds)) return undefined;
  const cycles = Math.trunc(seconds / CYCLE.seconds);
  const skipped = Math.sign(cycles) * Math.max(Math.abs(cycles) - MOST_CYCLES, 0);
  const near = seconds - skipped * CYCLE.seconds;
  const passed = secondOfDay(near);
  const midnight = seconds - passed;
  // On a day when the clocks change, each second stands for itself.
  const isEven =
    secondOfDay(near - passed) === 0 && secondOfDay(near - passed + DAY - 1) === DAY - 1;
  const [first, end] = isEven ? [midnight, midnight + DAY] : [seconds, seconds + 1];
  const local = new Date(near * 1000);
  const year = local.getFullYear() + skipped * CYCLE.years;
  const [month, day] = [local.getMonth() + 1, local.getDate()].map((each) =>
    String(each).padStart(2, "0"),
  );
  return { first, end, midnight, date: new Literal(` (${year}-${month}-${day} `) };
}

function secondOfDay(seconds: number): number {
  const local = new Date(seconds * 1000);
  return (local.getHours() * 60 + local.getMinutes()) * 60 + local.getSeconds();
}
