/** The commands to which an accident leads, ready to be pasted. */
import { shellWord } from "../../base/wording.ts";
import { kindOf, summaryOf } from "../../checker/catalogue.ts";
import type { Accident, Reading } from "../../devices/accident.ts";
import { pairMapfiles } from "../../devices/mapfile-pairs.ts";
import { readMapfile, type Mapfile } from "../../devices/mapfile.ts";
import type { OptionTable } from "../cli/command.ts";
import { sourceWords } from "../cli/suggestion.ts";
import { say } from "../terminal/terminal.ts";

/** How the user opened the filesystem. */
export interface Opening {
  readonly paths: readonly string[];
  readonly flags: Readonly<Record<string, unknown>>;
  /** Those of the flags that another command needs to open it too. */
  readonly options: OptionTable;
}

export interface Step {
  readonly purpose: string;
  readonly line: string;
}

/** A restore for each other way to read the disks, each to a folder of its own. */
export function readingSteps(accidents: readonly Accident[], opening: Opening): Step[] {
  return accidents
    .flatMap(({ readings = [] }) => readings)
    .map((reading, index) => ({
      purpose: `To get ${reading.shows}`,
      line: `btrfs-doctor restore ${wordsFor(reading, opening)} recovered-${index + 1}/`,
    }));
}

export function stepLines(steps: readonly Step[]): string[] {
  const width = Math.max(...steps.map(({ purpose }) => purpose.length)) + 1;
  return steps.map(({ purpose, line }) => `${`${purpose}:`.padEnd(width)}  ${line}`);
}

/** The flags with which a write goes ahead over what else the disks hold. Each ends in a space. */
export function giveUpWords(accidents: readonly Accident[]): string {
  const names = new Set(accidents.flatMap(({ claim }) => claim?.name ?? []));
  return [...names].map((name) => `--give-up ${shellWord(name)} `).join("");
}

/** For the commands that make no diagnosis. Of the notes, only those that lead to files matter there. */
export function sayAccidents(accidents: readonly Accident[], opening: Opening): void {
  for (const { problem, readings } of accidents) {
    const { severity } = kindOf(problem);
    if (severity !== "note" || readings?.length) say(`${problem.id}: ${summaryOf(problem)}`);
  }
  stepLines(readingSteps(accidents, opening)).forEach((line) => say(line));
}

function wordsFor({ without = [], flags: own = {} }: Reading, opening: Opening): string {
  const { paths, flags, options } = opening;
  const isKept = (index: number): boolean => !without.includes(paths[index]!);
  const offsets = [flags.offset ?? []].flat();
  const changed = {
    ...flags,
    offset: offsets.length > 1 ? offsets.filter((_, index) => isKept(index)) : offsets,
    ...(without.length > 0 ? { mapfile: mapfilesOf(opening, without) } : {}),
    // An index is of one set of devices, and --offset does not go with --partition.
    ...(without.length > 0 || own.offset ? { "scan-index": undefined } : {}),
    ...(own.offset ? { partition: undefined, fsid: undefined } : {}),
    ...own,
  };
  return sourceWords(
    paths.filter((_, index) => isKept(index)),
    changed,
    options,
  );
}

/** As DEVICE=MAP, since leaving a device out shifts the positions. */
function mapfilesOf({ paths, flags }: Opening, without: readonly string[]): string[] {
  const files = new Map<Mapfile, string>();
  const read = (path: string): Mapfile => {
    const mapfile = readMapfile(path);
    files.set(mapfile, path);
    return mapfile;
  };
  const pairs = pairMapfiles(paths, [flags.mapfile ?? []].flat().map(String), () => {}, read);
  return [...pairs]
    .filter(([device]) => !without.includes(device))
    .map(([device, mapfile]) => `${device}=${files.get(mapfile)}`);
}
