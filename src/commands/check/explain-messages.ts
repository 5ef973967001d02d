/** What the messages of Linux and btrfs-progs mean, and the commands that they call for. */
import { counted, displayName, jsonText, shellWord } from "../../base/wording.ts";
import type { Action } from "../../checker/messages/message-kind.ts";
import { LONGEST_LINE, MessageLog, type Message } from "../../checker/messages/message-log.ts";
import { JSON_VERSION } from "../inspect/json.ts";
import { stepLines, type Step } from "../open/accident-advice.ts";
import { paint, print } from "../terminal/terminal.ts";
import { wrap } from "../terminal/wrap.ts";

const LINE_WIDTH = 80;
const ANY_DEVICE = "/dev/sdX";

/** In the order in which to run them. `%` stands for the devices. */
const COMMANDS: Record<Action, readonly (readonly [purpose: string, line: string])[]> = {
  smart: [["Ask the drive about its health", "smartctl -x %"]],
  "copy-disk": [
    ["Copy it to another disk", "ddrescue --sparse % @.img @.map"],
    ["Get the files from the copy", "btrfs-doctor restore --mapfile @.map @.img recovered-@/"],
  ],
  "show-devices": [["See which devices it has", "btrfs-doctor filesystem show %"]],
  check: [["See what is wrong", "btrfs-doctor check %"]],
  "check-data": [["Find the damaged files", "btrfs-doctor check --check-data-csum %"]],
  restore: [["Copy the files out", "btrfs-doctor restore % recovered/"]],
  "zero-log": [["Preview dropping the log", "btrfs-doctor rescue zero-log --dry-run %"]],
  "super-recover": [["Preview new superblocks", "btrfs-doctor rescue super-recover --dry-run %"]],
  "chunk-recover": [["Preview a new chunk tree", "btrfs-doctor rescue chunk-recover --dry-run %"]],
  "fix-device-size": [["Preview new sizes", "btrfs-doctor rescue fix-device-size --dry-run %"]],
  "clear-space-cache": [
    ["If it keeps coming back", "btrfs-doctor rescue clear-space-cache v1 --dry-run %"],
  ],
  rebuild: [["Preview removing them", "btrfs-doctor check --init-extent-tree --dry-run %"]],
  repair: [["Preview a repair", "btrfs-doctor check --repair --dry-run %"]],
  "repair-data": [
    ["Preview a repair", "btrfs-doctor check --repair --check-data-csum --dry-run %"],
  ],
};
/** These are for one drive, and the others for all the devices of a filesystem. */
const FOR_DRIVE: readonly Action[] = ["smart", "copy-disk"];
const INCLUDED_IN: Partial<Record<Action, Action>> = { check: "check-data", repair: "repair-data" };

export function logOfText(text: string): MessageLog {
  const log = new MessageLog(true);
  for (const line of text.split(/[\r\n]/)) log.add(line);
  return log;
}

/** Keeps no more than a line, so the log may be of any size. */
export async function logOfStream(stream: NodeJS.ReadableStream): Promise<MessageLog> {
  const log = new MessageLog(false);
  let rest = "";
  for await (const piece of stream.setEncoding("utf8")) {
    const lines = `${rest}${piece}`.split(/[\r\n]/);
    rest = lines.pop()!.slice(0, LONGEST_LINE);
    for (const line of lines) log.add(line);
  }
  log.add(rest);
  return log;
}

export function printMessages(log: MessageLog, format: string): void {
  const { messages } = log;
  const steps = stepsFor(log);
  if (format === "json") {
    const commands = steps.map(({ purpose, line }) => ({ purpose, command: line }));
    return print(jsonText({ version: JSON_VERSION, messages: messages.map(toJson), commands }));
  }
  if (messages.length === 0) {
    return print(`No error of btrfs or of a disk is in ${counted(log.lineCount, "line")}.`);
  }
  for (const kind of new Set(messages.map((message) => message.kind))) {
    for (const { text, count } of messages.filter((message) => message.kind === kind)) {
      const more = count > 1 ? ` (and ${counted(count - 1, "more like it", "more like it")})` : "";
      print(`${paint.bold(displayName(text))}${more}`);
    }
    print(wrap(`  ${kind.meaning}`, LINE_WIDTH));
    if (kind.problems) {
      print(wrap(`  A check may call it: ${kind.problems.join(", ")}.`, LINE_WIDTH));
    }
    print();
  }
  const isUnnamed = steps.some(({ line }) => line.includes(ANY_DEVICE));
  if (isUnnamed) print(`The message names no device, so put yours in the place of ${ANY_DEVICE}.`);
  print("Unmount it first. If it has further devices, give them all.");
  for (const line of stepLines(steps)) print(line);
}

function toJson({ kind: { meaning, problems = [] }, text, device, count }: Message): object {
  return { text, count, device: device ?? null, meaning, problems };
}

function stepsFor(log: MessageLog): Step[] {
  const { messages } = log;
  const failing = messages.flatMap(({ kind, device }) =>
    kind.actions.includes("copy-disk") ? (device ?? []) : [],
  );
  const wanted = new Map<Action, Set<string>>();
  for (const { kind, device } of messages) {
    // A message without a device most likely is about one that the others name.
    if (device === undefined && messages.some((other) => other.device !== undefined)) continue;
    const named = device ?? ANY_DEVICE;
    const members = log.membersWith(named);
    const drive = failing.find((each) => liesOn(named, each)) ?? named;
    for (const action of kind.actions) {
      const isForDrive = FOR_DRIVE.includes(action);
      // What lies on a failing drive alone is to be read from its copy.
      if (!isForDrive && members.length === 1 && failing.includes(drive)) continue;
      const words = (isForDrive ? [drive] : members).map(shellWord).join(" ");
      wanted.set(action, (wanted.get(action) ?? new Set()).add(words));
    }
  }
  return (Object.keys(COMMANDS) as Action[]).flatMap((action) =>
    [...(wanted.get(action) ?? [])]
      .filter((words) => !wanted.get(INCLUDED_IN[action]!)?.has(words))
      .flatMap((words) => stepsOf(action, words)),
  );
}

/** `@` stands for a name for the copy of a drive. */
function stepsOf(action: Action, devices: string): Step[] {
  const name = /[\w-]+(?=\W*$)/.exec(devices)?.[0] ?? "disk";
  return COMMANDS[action].map(([purpose, line]) => ({
    purpose,
    line: line.replace(/[%@]/g, (mark) => (mark === "%" ? devices : name)),
  }));
}

/** Whether a device is a drive, or one of its partitions: sdb1 of sdb, nvme0n1p2 of nvme0n1. */
function liesOn(device: string, drive: string): boolean {
  const suffix = /\d$/.test(drive) ? /^(?:p\d+)?$/ : /^\d*$/;
  return device.startsWith(drive) && suffix.test(device.slice(drive.length));
}
