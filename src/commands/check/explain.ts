import { isatty } from "node:tty";
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { manualEntries, nearestIds, type ManualEntry } from "../../checker/manual.ts";
import type { MessageLog } from "../../checker/messages/message-log.ts";
import {
  describeReaction,
  describeRemedy,
  REMEDY_COMMANDS,
} from "../../checker/problem-wording.ts";
import { defineCommand, Exit, formatOption } from "../cli/command.ts";
import { JSON_VERSION } from "../inspect/json.ts";
import { paint, print } from "../terminal/terminal.ts";
import { wrap } from "../terminal/wrap.ts";
import { logOfStream, logOfText, printMessages } from "./explain-messages.ts";

const LINE_WIDTH = 80;

export const explain = defineCommand({
  name: "explain",
  operands: "[ID|MESSAGE...]",
  summary: "Say what a problem, a message or the dmesg on stdin means, and what to run",
  options: formatOption,
  examples: [
    ["key-order", "Explain a problem that check reported"],
    ["'parent transid verify failed on 30408704'", "Explain a message of Linux or btrfs-progs"],
    ["< dmesg.txt", "Explain all the errors in a log"],
    ["", "List every problem"],
  ],
  async run(words, { format }) {
    const ids = new Set(manualEntries().map(({ id }) => id));
    if (words.length > 1 && words.every((word) => ids.has(word))) {
      throw new StartError("explain takes one problem id at a time");
    }
    const text = words.join(" ");
    const log = ids.has(text) ? undefined : await logIn(text);
    if (log) printMessages(log, format);
    else printProblems(text === "" ? undefined : entryOf(text), format);
    return Exit.OK;
  },
});

/** Undefined if there is neither a message nor any input. */
async function logIn(text: string): Promise<MessageLog | undefined> {
  if (text === "-") return logOfStream(process.stdin);
  if (text === "") {
    const log = isatty(0) ? undefined : await logOfStream(process.stdin);
    return log?.lineCount ? log : undefined;
  }
  const log = logOfText(text);
  if (log.messages.length > 0) return log;
  if (!/\s/.test(text) || nearestIds(text).length > 0) return undefined;
  throw new StartError(
    "that is no error of btrfs or of a disk that is known here; " +
      "btrfs-doctor check says whether a filesystem is damaged",
  );
}

function printProblems(entry: ManualEntry | undefined, format: string): void {
  if (format === "json") {
    const result = entry ? toJson(entry) : { problems: manualEntries().map(toJson) };
    print(JSON.stringify({ version: JSON_VERSION, ...result }, null, 2));
  } else if (entry) {
    printEntry(entry);
  } else {
    printList(manualEntries());
  }
}

function entryOf(id: string): ManualEntry {
  const entry = manualEntries().find((each) => each.id === id);
  if (entry) return entry;
  const near = nearestIds(id);
  const advice =
    near.length > 0 ? `did you mean ${near.join(" or ")}?` : "btrfs-doctor explain lists them all";
  throw new StartError(`there is no problem "${displayName(id)}"; ${advice}`);
}

function toJson({ id, severity, kernel, explanation, remedy }: ManualEntry): object {
  const command = typeof remedy === "string" ? REMEDY_COMMANDS[remedy] : null;
  return { id, severity, kernel, explanation, remedy: { command, advice: describeRemedy(remedy) } };
}

function printEntry({ id, severity, kernel, explanation, remedy }: ManualEntry): void {
  print(`${paint.bold(id)} (${severity})`);
  for (const paragraph of [explanation, describeReaction(kernel), describeRemedy(remedy)]) {
    print();
    print(wrap(paragraph, LINE_WIDTH));
  }
}

function printList(entries: readonly ManualEntry[]): void {
  const width = Math.max(...entries.map(({ id }) => id.length));
  for (const { id, severity } of entries) print(`${id.padEnd(width)}  ${severity}`);
}
