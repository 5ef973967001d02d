import { counted, displayName, formatCount } from "../../base/wording.ts";
import { REMEDY_COMMANDS } from "../../checker/problem-wording.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import { affectedFiles, SEVERITIES, type Finding } from "../../fsck/findings.ts";
import { flippedBit, remedyFor } from "../../fsck/interpretation.ts";
import type { Volume } from "../../volume/volume.ts";
import { paint, print } from "../terminal/terminal.ts";
import { printFindings } from "./finding-text.ts";

export interface Presentation {
  /** The devices, as the user named them. */
  readonly paths: readonly string[];
  /** The words with which another command opens the same filesystem. */
  readonly source: string;
  readonly verbose: boolean;
}

type Step = readonly [purpose: string, words: string];

export function printDiagnosis(volume: Volume, diagnosis: Diagnosis, how: Presentation): void {
  print(headline(volume, how.paths));
  printFindings(diagnosis, how.verbose);
  print();
  for (const subject of diagnosis.unchecked) print(`Not checked: ${subject}.`);
  print(paint.bold(verdict(diagnosis)));
  if (!diagnosis.isDataVerified) print(describeUnreadData(volume, diagnosis));
  if (!diagnosis.isClean) return printAdvice(diagnosis.findings, how);
  if (volume.rootPointers.log && !volume.superblock.isMetadump) printLogAdvice(how);
}

function describeUnreadData({ superblock }: Volume, { isClean }: Diagnosis): string {
  if (superblock.isMetadump) return "File data was not read.";
  return isClean
    ? "File data was not read; --check-data-csum verifies that too."
    : "File data was not read, so any file may still be damaged; --check-data-csum finds out.";
}

/** Linux can fail to replay a sound log, and a clean verdict alone would leave that user stranded. */
function printLogAdvice({ source: devices }: Presentation): void {
  print("It has a log, which a mount replays. If mounting fails and dmesg blames the log:");
  printSteps([copyOutStep(devices), dropLogStep(devices)]);
}

export function headline({ superblock, members }: Volume, paths: readonly string[]): string {
  const label = superblock.label.length > 0 ? ` "${displayName(superblock.label)}"` : "";
  const devices = `${members.size} of ${counted(Number(superblock.fields.deviceCount), "device")}`;
  return `${displayName(paths[0] ?? "")}: btrfs${label}, ${devices}, generation ${superblock.generation}`;
}

function verdict({ findings, isClean, inodeCount }: Diagnosis): string {
  const [errors, warnings, notes] = SEVERITIES.map(
    (severity) => findings.filter((finding) => finding.severity === severity).length,
  ) as [number, number, number];
  const files = counted(inodeCount, "file or folder", "files and folders");
  if (isClean) return `No damage found in ${files}.${notes ? ` ${counted(notes, "note")}.` : ""}`;
  const counts = `${counted(errors, "error")}, ${counted(warnings, "warning")}.`;
  const affected = affectedFiles(findings).size;
  if (inodeCount === 0 || affected > inodeCount) return `${counts} The files could not be counted.`;
  if (affected === 0) return `${counts} None of the ${files} that were found is affected.`;
  return `${counts} ${formatCount(inodeCount - affected)} of ${files} are unaffected.`;
}

function printAdvice(all: readonly Finding[], { source: devices }: Presentation): void {
  const findings = all.filter((finding) => finding.severity !== "note");
  const remedies = new Set(findings.map((finding) => remedyFor(finding.problem)));
  if (findings.some((finding) => flippedBit(finding) !== undefined)) {
    print(
      "A flipped bit points at bad memory. Test this machine's memory, and that of the one that",
    );
    print("wrote the filesystem, before any repair: bad memory would damage the repair as well.");
  }
  const steps = [copyOutStep(devices)];
  const repair = (["repair-data", "repair"] as const).find((remedy) => remedies.has(remedy));
  if (remedies.has("zero-log")) steps.push(dropLogStep(devices));
  if (repair) {
    const isDegraded = findings.some(({ problem }) => problem.id === "device-missing");
    const words = `${REMEDY_COMMANDS[repair]} --dry-run ${isDegraded ? "--degraded " : ""}${devices}`;
    steps.push([isDegraded ? "If the device is gone for good:" : "Then preview a repair:", words]);
  }
  steps.push(["To learn more:", `explain ${findings[0]!.problem.id}`]);
  printSteps(steps);
}

function copyOutStep(devices: string): Step {
  return ["Copy the files out first:", `restore ${devices} recovered/`];
}

function dropLogStep(devices: string): Step {
  return ["Preview dropping the log:", `${REMEDY_COMMANDS["zero-log"]} --dry-run ${devices}`];
}

function printSteps(steps: readonly Step[]): void {
  const width = Math.max(...steps.map(([purpose]) => purpose.length));
  for (const [purpose, words] of steps) print(`${purpose.padEnd(width)}  btrfs-doctor ${words}`);
}
