/** Which mapfile goes with which device. On the wrong one, it hides good data and vouches for filler. */
import { statSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { exists } from "../base/exists.ts";
import { StartError } from "../base/start-error.ts";
import { counted, displayName, shellWord } from "../base/wording.ts";
import { orElse } from "./host/in-use.ts";
import { readMapfile, type Mapfile } from "./mapfile.ts";

/** What a copy's name gains or changes when it is compressed or converted. */
const IMAGE_ENDINGS = /(\.(img|raw|dd|bin|iso|gz|xz|zst|qcow2?|vdi|vhdx?|vmdk))+$/i;
const MAPFILE_ENDINGS = /(\.(map|mapfile|log|logfile|txt))+$/i;

interface Given {
  /** Its place among the mapfiles. */
  readonly position: number;
  readonly path: string;
  readonly mapfile: Mapfile;
  /** The device that the user named for it. */
  readonly device: string | undefined;
}

/**
 * Gives each device's mapfile, by its path. A word is MAP or DEVICE=MAP. A plain MAP goes with the
 * copy that its header names, or else with the device at its position, if nothing speaks against that.
 */
export function pairMapfiles(
  devices: readonly string[],
  words: readonly string[],
  warn: (message: string) => void,
  read = readMapfile,
): Map<string, Mapfile> {
  if (words.length > devices.length) {
    const count = counted(devices.length, "device");
    throw new StartError(`${words.length} mapfiles are too many for ${count}`);
  }
  const all = words.map((word, position): Given => {
    const [device, path] = splitWord(word, devices);
    return { position, path, device, mapfile: read(path) };
  });
  const pairs = new Map<string, Given>();
  const pair = (device: string, given: Given): void => {
    const rival = pairs.get(device);
    if (rival && !isSameFile(rival.path, given.path)) {
      throw new StartError(
        `${displayName(rival.path)} and ${displayName(given.path)} are both mapfiles of ` +
          `${displayName(device)}; give one for each device, as --mapfile DEVICE=MAP`,
      );
    }
    pairs.set(device, given);
  };
  for (const given of all) if (given.device !== undefined) pair(given.device, given);

  const unplaced = [];
  for (const given of all.filter(({ device }) => device === undefined)) {
    const copy = copyNamedBy(given, devices);
    if (copy === undefined) unplaced.push(given);
    else pair(copy, given);
  }
  const free = [...new Set(devices)].filter((device) => !pairs.has(device));
  for (const given of unplaced) {
    const device = free.length === 1 ? free[0]! : devices[given.position]!;
    const hasChoice = free.length > unplaced.length;
    const objection = pairs.has(device)
      ? `${displayName(device)}, at its position, has another`
      : free.length > 1 && objectionTo(given, device, free, hasChoice);
    if (objection) {
      throw new StartError(
        `it is not clear which device the mapfile ${displayName(given.path)} is of: ${objection}. ` +
          `Say which, as --mapfile DEVICE=${shellWord(given.path)}`,
      );
    }
    if (hasChoice) {
      warn(
        `only by its position is ${displayName(given.path)} taken for the mapfile of ` +
          `${displayName(device)}; --mapfile DEVICE=MAP gives it to another`,
      );
    }
    pair(device, given);
  }
  return new Map([...pairs].map(([device, { mapfile }]) => [device, mapfile]));
}

/** Either name may hold an equals sign of its own. */
function splitWord(word: string, devices: readonly string[]): [string | undefined, string] {
  if (!word.includes("=") || exists(word)) return [undefined, word];
  for (const { index } of word.matchAll(/=/g)) {
    const device = devices.find((each) => isSameFile(each, word.slice(0, index)));
    if (device !== undefined) return [device, word.slice(index + 1)];
  }
  throw new StartError(
    `--mapfile ${displayName(word)} is no file, nor is what precedes its "=" one of the devices`,
  );
}

/** The one device that fits the header best. Since then, files may have been moved or converted. */
function copyNamedBy({ path, mapfile }: Given, devices: readonly string[]): string | undefined {
  const likenesses: ((device: string, name: string) => boolean)[] = [
    (device, name) => isSameFile(device, resolve(dirname(path), name)),
    isSameFile,
    (device, name) => basename(device) === basename(name),
    (device, name) => stemOf(device) === stemOf(name),
  ];
  for (const isLike of likenesses) {
    const fitting = devices.filter((each) => mapfile.copyNames.some((name) => isLike(each, name)));
    if (fitting.length > 0) return new Set(fitting).size === 1 ? fitting[0] : undefined;
  }
  return undefined;
}

function objectionTo(
  { path, mapfile }: Given,
  device: string,
  free: readonly string[],
  hasChoice: boolean,
): string | undefined {
  const others = free.filter((each) => each !== device);
  const ownStem = stemOf(path.replace(MAPFILE_ENDINGS, ""));
  const namesake = others.find((each) => stemOf(each) === ownStem);
  if (namesake && stemOf(device) !== ownStem) {
    return `its position says ${displayName(device)}, and its name ${displayName(namesake)}`;
  }
  const ofItsSize = others.find((each) => fileSizeOf(each) === mapfile.end);
  if (ofItsSize && mapfile.rescued.overlaps(fileSizeOf(device), Infinity)) {
    return `its position says ${displayName(device)}, and its size ${displayName(ofItsSize)}`;
  }
  const [named] = mapfile.copyNames;
  if (named === undefined || !hasChoice || stemOf(device) === ownStem) return undefined;
  return `its header names the copy ${displayName(named)}, which could be any of them`;
}

function stemOf(path: string): string {
  return basename(path).replace(IMAGE_ENDINGS, "");
}

/** Infinity for what is no plain file. */
function fileSizeOf(path: string): number {
  const status = orElse(() => statSync(path), undefined);
  return status?.isFile() ? status.size : Infinity;
}

export function isSameFile(a: string, b: string): boolean {
  const identityOf = (path: string): string =>
    orElse(() => {
      const { dev, ino } = statSync(path, { bigint: true });
      return `${dev} ${ino}`;
    }, resolve(path));
  return identityOf(a) === identityOf(b);
}
