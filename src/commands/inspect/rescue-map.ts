import { fromText } from "../../base/byte-string.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { KIB } from "../../base/numbers.ts";
import { StartError } from "../../base/start-error.ts";
import { displayName, formatSize } from "../../base/wording.ts";
import { DeviceGone } from "../../devices/host/device-watch.ts";
import { ReadTrace } from "../../devices/host/read-trace.ts";
import { isSameFile, pairMapfiles } from "../../devices/mapfile-pairs.ts";
import { domainLines, readMapfileIfBegun } from "../../devices/mapfile.ts";
import type { RescueSurvey, Stage } from "../../inspect/rescue-map/rescue-survey.ts";
import { defineCommand, Exit, formatOption, type ExitCode, type Flags } from "../cli/command.ts";
import { deviceOptions, openDevices } from "../open/open-devices.ts";
import { displayPath } from "../restore/summary.ts";
import { terminalTask } from "../terminal/progress.ts";
import { print, say, warn } from "../terminal/terminal.ts";
import { printJson } from "./json.ts";

/** A partition table, or the first superblock. Once ddrescue has run, its mapfile tells the disk's size. */
const FIRST_BYTES = 128 * KIB;

const SUBJECTS: Record<Stage, string> = {
  headers: "headers and superblocks",
  metadata: "metadata",
  data: "file data",
  salvage: "the metadata chunks, in which salvage looks for what is lost",
};

const options = {
  metadata: { type: "boolean", describe: "Leave out file data" },
  path: {
    type: "string",
    array: true,
    requiresArg: true,
    describe: "Only what restoring this file or folder needs; repeatable",
  },
  snapshots: { type: "boolean", alias: "s", describe: "With --path, the snapshots inside it too" },
  device: {
    type: "string",
    requiresArg: true,
    describe: "Which of several devices the map is for",
  },
  ...formatOption,
  ...deviceOptions,
} as const;

export const rescueMap = defineCommand({
  name: "rescue-map",
  operands: "DEV...",
  summary: "Print a ddrescue domain mapfile of what is worth reading from a failing disk",
  options,
  examples: [
    ["/dev/sdb", "All that is in use"],
    ["--path photos --mapfile disk.map disk.img", "What a copy still lacks for one folder"],
    ["--metadata --device /dev/sdc /dev/sdb /dev/sdc", "The metadata on one disk of two"],
  ],

  async run(paths, flags) {
    if (paths.length === 0) throw new StartError("name the disk, or the copy that ddrescue makes");
    if (flags.path?.includes("")) throw new StartError("--path is empty; / stands for everything");
    const mapfiles = pairMapfiles(paths, flags.mapfile ?? [], warn, readMapfileIfBegun);
    const target = targetOf(paths, flags.device, [...mapfiles.keys()]);
    const unbegun = paths.filter((path) => mapfiles.get(path)?.end === 0);
    if (unbegun.length > 0) {
      const domain = new IntervalSet(unbegun.includes(target) ? [[0, FIRST_BYTES]] : []);
      printDomain(target, domain, FIRST_BYTES, flags);
      say(
        `Nothing is copied yet to ${unbegun.map(displayName).join(", ")}, so the start comes first.`,
      );
      return Exit.OK;
    }

    const trace = new ReadTrace(mapfiles, warn);
    const survey = await surveyOf(paths, flags, trace, mapfiles.has(target));
    const [miss] = survey.misses;
    if (miss !== undefined) throw new StartError(`"${displayPath(miss)}" matches nothing`);
    const { domain, size } = trace.domainOf(target);
    printDomain(target, domain, size, flags);
    if (!mapfiles.has(target)) return endOnlyRound(survey, trace, domain, size);
    const wanted = [...mapfiles.keys()].map((path) => [path, trace.domainOf(path).domain] as const);
    return endRound(survey, wanted);
  },
});

function targetOf(
  paths: readonly string[],
  named: string | undefined,
  copies: readonly string[],
): string {
  const unnamed = copies.length === 1 ? copies : paths;
  const fitting = named === undefined ? unnamed : paths.filter((path) => isSameFile(path, named));
  if (new Set(fitting).size === 1) return fitting[0]!;
  throw new StartError(
    `a map is for one device; name one of ${paths.map(displayName).join(", ")} with --device`,
  );
}

async function surveyOf(
  paths: readonly string[],
  flags: Flags<typeof options>,
  trace: ReadTrace,
  isLoop: boolean,
): Promise<RescueSurvey> {
  const { RescueSurvey } = await import("../../inspect/rescue-map/rescue-survey.ts");
  const task = terminalTask();
  const { fsid, metadata, snapshots, path = [] } = flags;
  const wishes = { fsid, metadata, snapshots, paths: path.map(fromText), isLoop };
  const survey = new RescueSurvey(trace, wishes, task);
  // Complaints count only once the copy lacks nothing that they could be due to.
  const warnings: string[] = [];
  const onWarning = (message: string): void => void warnings.push(message);
  const settings = { policy: trace, mapfiles: [], search: false, onWarning, onNotice: undefined };
  try {
    await survey.run(await openDevices(paths, flags, task, settings));
  } catch (error) {
    const isComplaint = error instanceof StartError && !(error instanceof DeviceGone);
    if (!isComplaint || trace.shortfalls === 0) throw error;
  }
  if (trace.shortfalls === 0) warnings.forEach(warn);
  return survey;
}

function printDomain(
  device: string,
  domain: IntervalSet,
  size: number,
  { format }: Flags<typeof options>,
): void {
  if (format === "json") {
    printJson({ device, ranges: Array.from(domain, ([start, end]) => ({ start, end })) });
  } else {
    for (const line of domainLines(domain, size)) print(line);
  }
}

function endOnlyRound(
  { needsSalvage }: RescueSurvey,
  { shortfalls }: ReadTrace,
  domain: IntervalSet,
  size: number,
): ExitCode {
  say(`To be read: ${formatSize(domain.total)} of ${formatSize(size)}.`);
  if (!needsSalvage && shortfalls === 0) return Exit.OK;
  const cause = needsSalvage ? "tree blocks are lost" : "the copy of another disk is unfinished";
  warn(
    `${cause}, so the map may lack part of what is needed. ` +
      "Once this is copied, run the command on the copy, with --mapfile",
  );
  return Exit.DAMAGE;
}

function endRound(
  { stage, lostBytes }: RescueSurvey,
  wanted: readonly (readonly [path: string, domain: IntervalSet])[],
): ExitCode {
  const amounts = wanted
    .filter(([, domain]) => !domain.isEmpty)
    .map(([path, domain]) => `${formatSize(domain.total)} for ${displayName(path)}`);
  if (amounts.length > 0) {
    say(`To be read next, of ${SUBJECTS[stage]}: ${amounts.join(", ")}.`);
    return Exit.OK;
  }
  say("Nothing is left to read.");
  if (lostBytes === 0) return Exit.OK;
  warn(`${formatSize(lostBytes)} could not be read from any copy; restore names the files`);
  return Exit.DAMAGE;
}
