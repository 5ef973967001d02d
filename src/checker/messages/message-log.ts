/** Picks the known messages out of a log, whatever stands before them on their lines. */
import { remembered } from "../../base/once.ts";
import { damageMessages } from "./damage-messages.ts";
import { diskMessages } from "./disk-messages.ts";
import type { MessageKind } from "./message-kind.ts";
import { mountMessages } from "./mount-messages.ts";

/** No message is longer, and the patterns stay quick. */
export const LONGEST_LINE = 1000;
/** A log of junk could name any number of devices. */
const MOST_MESSAGES = 200;

const KINDS = [...diskMessages, ...mountMessages, ...damageMessages].map((kind) => ({
  kind,
  pattern: new RegExp(kind.patterns.map(({ source }) => source).join("|"), "i"),
}));

const DEVICE_PATTERNS = [
  /\bbdev (\/\S+) errs/,
  /\(device ([\w.!-]+)/,
  /error(?:,| on) dev(?:ice)? ([\w.!-]+)/,
  /\[(sd[a-z]+)\]/,
  /\b(nvme\d+): /,
  /(?:found|superblock) on (\/[^\s,]*[^\s,.]|[\w-]+\.\w+)/,
  /(\/dev\/[\w/.:+@-]*\w)/,
];
/** Linux says this of each device that it finds, which tells the members of one filesystem. */
const SCANNED = /btrfs: device (?:fsid|label) (.+?) devid (\d+) transid \d+ (\/\S+)/i;
const CHECKED = /^Checking filesystem on (.+)/;
const TOOL = /^(?:ERROR|WARNING|.*?\bmount(?:\[\d+\])?(?:: .*)?):/;
/** Drives without a medium give read errors at every boot. */
const REMOVABLE = /^\/dev\/(?:fd|sr)\d/;
const COLOUR = new RegExp(`${String.fromCharCode(0x1b)}\\[[\\d;]*m`, "g");
/** What dmesg, syslog and journalctl put before a kernel's message. */
const PREFIX = /^(?:.*?\bkernel: )?(?:<\d+>|\w+ *:\w+ *: )?(?:\[[^\]]*\d\] *)*/;

/** One kind of message about one device. */
export interface Message {
  readonly kind: MessageKind;
  /** The first line that had it. */
  readonly text: string;
  readonly device: string | undefined;
  count: number;
}

export class MessageLog {
  lineCount = 0;
  private readonly found = new Map<MessageKind, Map<string | undefined, Message>>();
  private size = 0;
  /** By filesystem and devid. */
  private readonly scanned = new Map<string, Map<string, string>>();
  /** The device of the last line about btrfs, for the lines that name none. */
  private current: string | undefined;

  /** `isPicked` is for lines that the user chose, which are then all taken to be about btrfs. */
  constructor(private readonly isPicked: boolean) {}

  /** Those of the disks first, and last those that only follow from others. */
  get messages(): Message[] {
    const rank = ({ kind }: Message): number =>
      diskMessages.includes(kind) ? 0 : kind.isEffect ? 2 : 1;
    return [...this.found.values()]
      .flatMap((byDevice) => [...byDevice.values()])
      .sort((a, b) => rank(a) - rank(b));
  }

  /** All the devices of the filesystem that one belongs to, as far as the log tells. */
  membersWith(device: string): string[] {
    const groups = Array.from(this.scanned.values(), (members) => [...new Set(members.values())]);
    return groups.findLast((members) => members.includes(device)) ?? [device];
  }

  add(line: string): void {
    const text = line.slice(0, LONGEST_LINE).replace(COLOUR, "").trim().replace(PREFIX, "");
    if (text === "") return;
    this.lineCount++;
    const [, filesystem, devid, path] = SCANNED.exec(text) ?? [];
    if (filesystem) remembered(this.scanned, filesystem, () => new Map()).set(devid!, path!);
    const isOfBtrfs = /btrfs/i.test(text);
    const named = deviceIn(text);
    this.current = CHECKED.exec(text)?.[1] ?? (isOfBtrfs ? named : undefined) ?? this.current;

    const kind = kindOf(text, this.isPicked || isOfBtrfs);
    if (!kind || REMOVABLE.test(named ?? "")) return;
    this.count(kind, text, named ?? (diskMessages.includes(kind) ? undefined : this.current));
  }

  private count(kind: MessageKind, text: string, device: string | undefined): void {
    const byDevice = remembered(this.found, kind, () => new Map());
    const known = byDevice.get(device);
    if (known) known.count++;
    else if (this.size++ < MOST_MESSAGES) byDevice.set(device, { kind, text, device, count: 1 });
  }
}

function kindOf(text: string, isOfBtrfs: boolean): MessageKind | undefined {
  return KINDS.find(({ kind, pattern }) => {
    const match = pattern.exec(text);
    if (!match || isOfBtrfs || diskMessages.includes(kind)) return match;
    // btrfs-progs and old kernels do not say who speaks, and other drivers do.
    return !kind.needsContext && !text.slice(0, match.index).replace(TOOL, "").includes(":");
  })?.kind;
}

function deviceIn(text: string): string | undefined {
  for (const pattern of DEVICE_PATTERNS) {
    const name = pattern.exec(text)?.[1];
    if (name === undefined) continue;
    // Linux writes a slash in a device's name as "!".
    return /[/.]/.test(name) ? name : `/dev/${name.replaceAll("!", "/")}`;
  }
  return undefined;
}
