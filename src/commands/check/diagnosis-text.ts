import { counted, displayName, formatCount } from "../../base/wording.ts";
import { hidesFiles } from "../../devices/accident.ts";
import { suspectDataOf } from "../../fsck/accidents.ts";
import { leadingFindings, type Diagnosis } from "../../fsck/diagnose.ts";
import { affectedFiles, SEVERITIES } from "../../fsck/findings.ts";
import { presentDevices } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";
import { stepLines, type Opening } from "../open/accident-advice.ts";
import { paint, print } from "../terminal/terminal.ts";
import { adviceOn } from "./advice.ts";
import { printFindings } from "./finding-text.ts";

export function printDiagnosis(
  volume: Volume,
  diagnosis: Diagnosis,
  opening: Opening,
  verbose: boolean,
): void {
  print(headline(volume, opening.paths));
  printFindings(diagnosis, verbose);
  print();
  for (const subject of diagnosis.unchecked) print(`Not checked: ${subject}.`);
  print(paint.bold(verdict(diagnosis)));
  if (!diagnosis.isDataVerified) print(describeUnreadData(volume, diagnosis));
  const { remarks, steps } = adviceOn(volume, diagnosis, opening);
  for (const line of [...remarks, ...stepLines(steps)]) print(line);
}

function describeUnreadData(volume: Volume, { isClean }: Diagnosis): string {
  if (volume.superblock.isMetadump) return "File data was not read.";
  if (!suspectDataOf(volume).isEmpty) {
    return "File data was read only where it may be lost; --check-data-csum verifies the rest.";
  }
  return isClean
    ? "File data was not read; --check-data-csum verifies that too."
    : "File data was not read, so any file may still be damaged; --check-data-csum finds out.";
}

export function headline(volume: Volume, paths: readonly string[]): string {
  const { superblock } = volume;
  const label = superblock.label.length > 0 ? ` "${displayName(superblock.label)}"` : "";
  const devices = `${presentDevices(volume)} of ${counted(Number(superblock.fields.deviceCount), "device")}`;
  return `${displayName(paths[0] ?? "")}: btrfs${label}, ${devices}, generation ${superblock.generation}`;
}

function verdict(diagnosis: Diagnosis): string {
  const { isClean, inodeCount } = diagnosis;
  const findings = leadingFindings(diagnosis);
  const [errors, warnings, notes] = SEVERITIES.map(
    (severity) => findings.filter((finding) => finding.severity === severity).length,
  ) as [number, number, number];
  const files = counted(inodeCount, "file or folder", "files and folders");
  if (isClean) return `No damage found in ${files}.${notes ? ` ${counted(notes, "note")}.` : ""}`;
  const counts = `${counted(errors, "error")}, ${counted(warnings, "warning")}.`;
  const affected = affectedFiles(findings).size;
  if (inodeCount === 0 || affected > inodeCount) return `${counts} The files could not be counted.`;
  if (diagnosis.accidents.some(({ accident }) => hidesFiles(accident))) return counts;
  if (affected === 0) return `${counts} None of the ${files} that were found is affected.`;
  return `${counts} ${formatCount(inodeCount - affected)} of ${files} are unaffected.`;
}
