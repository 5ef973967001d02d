/** What to run after a check. */
import { REMEDY_COMMANDS } from "../../checker/problem-wording.ts";
import { hidesFiles } from "../../devices/accident.ts";
import { leadingFindings, type Diagnosis } from "../../fsck/diagnose.ts";
import { flippedBit, remedyFor } from "../../fsck/interpretation.ts";
import { faultsOf } from "../../repair/proposal.ts";
import type { Volume } from "../../volume/volume.ts";
import { sourceWords } from "../cli/suggestion.ts";
import { giveUpWords, readingSteps, type Opening, type Step } from "../open/accident-advice.ts";

export interface Advice {
  /** Lines of prose that go before the steps. */
  readonly remarks: readonly string[];
  readonly steps: readonly Step[];
}

const BAD_MEMORY = [
  "A flipped bit points at bad memory. Test this machine's memory, and that of the one that",
  "wrote the filesystem, before any repair: bad memory would damage the repair as well.",
];
const SOUND_LOG =
  "It has a log, which a mount replays. If mounting fails and dmesg blames the log:";

export function adviceOn(volume: Volume, diagnosis: Diagnosis, opening: Opening): Advice {
  const source = sourceWords(opening.paths, opening.flags, opening.options);
  const accidents = diagnosis.accidents.map(({ accident }) => accident);
  const readings = readingSteps(accidents, opening);
  const copyOut = step("Copy the files out first", `restore ${source} recovered/`);
  const writeWords = `--dry-run ${giveUpWords(accidents)}`;
  const dropLog = step(
    "Preview dropping the log",
    `${REMEDY_COMMANDS["zero-log"]} ${writeWords}${source}`,
  );
  if (diagnosis.isClean) {
    // Linux can fail to replay a sound log, and a clean verdict alone would leave that user stranded.
    const hasLog = volume.rootPointers.log && !volume.superblock.isMetadump;
    if (!hasLog) return { remarks: [], steps: readings };
    return { remarks: [SOUND_LOG], steps: [copyOut, dropLog, ...readings] };
  }

  const faults = faultsOf(diagnosis);
  const remedies = new Set(
    [...diagnosis.accidents, ...faults].map((finding) => remedyFor(finding.problem)),
  );
  const isSplit = readings.length > 1 && accidents.some(hidesFiles);
  const steps = isSplit ? readings : [copyOut, ...readings];
  steps.push(...accidents.flatMap(({ command }) => command ?? []));
  if (remedies.has("zero-log")) steps.push(dropLog);
  const repair = (["repair-data", "repair"] as const).find((remedy) => remedies.has(remedy));
  const isPastRepair = [...volume.members.values()].some(
    ({ device }) => "instead" in device.placement,
  );
  if (repair && !isPastRepair) {
    const isDegraded = faults.some(({ problem }) => problem.id === "device-missing");
    const words = `${REMEDY_COMMANDS[repair]} ${writeWords}${isDegraded ? "--degraded " : ""}`;
    const purpose = accidents.some(({ claim }) => claim)
      ? "If the rest may go, preview a repair"
      : isDegraded
        ? "If the device is gone for good"
        : "Then preview a repair";
    steps.push(step(purpose, words + source));
  }
  const first = leadingFindings(diagnosis).find(({ severity }) => severity !== "note")!;
  steps.push(step("To learn more", `explain ${first.problem.id}`));
  const hasFlip = leadingFindings(diagnosis).some((each) => flippedBit(each) !== undefined);
  return { remarks: hasFlip ? BAD_MEMORY : [], steps };
}

function step(purpose: string, words: string): Step {
  return { purpose, line: `btrfs-doctor ${words}` };
}
