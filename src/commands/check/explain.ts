import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { manualEntries, nearestIds, type ManualEntry } from "../../checker/manual.ts";
import {
  describeReaction,
  describeRemedy,
  REMEDY_COMMANDS,
} from "../../checker/problem-wording.ts";
import { defineCommand, Exit, formatOption } from "../cli/command.ts";
import { JSON_VERSION } from "../inspect/json.ts";
import { paint, print } from "../terminal/terminal.ts";
import { wrap } from "../terminal/wrap.ts";

const LINE_WIDTH = 80;

export const explain = defineCommand({
  name: "explain",
  operands: "[ID]",
  summary: "Say what a problem that check reported means, and what to do",
  options: formatOption,
  examples: [
    ["key-order", "Explain one problem"],
    ["", "List every problem"],
  ],
  async run([id, ...others], flags) {
    if (others.length > 0) throw new StartError("explain takes one problem id at a time");
    const entry = id === undefined ? undefined : entryOf(id);
    if (flags.format === "json") {
      const result = entry ? toJson(entry) : { problems: manualEntries().map(toJson) };
      print(JSON.stringify({ version: JSON_VERSION, ...result }, null, 2));
    } else if (entry) {
      printEntry(entry);
    } else {
      printList(manualEntries());
    }
    return Exit.OK;
  },
});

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
