/** All that some disks hold, with nothing chosen. It reads their tables, and searches none. */
import { formatUuid } from "../../base/bytes.ts";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { SuperFlag } from "../../ondisk/superblock.ts";
import { DiskGuard } from "../host/disk-guard.ts";
import { Assembler } from "./assembler.ts";
import { describeCandidate, type FilesystemCandidate } from "./discoveries.ts";
import { DiskImages } from "./disk-images.ts";
import { Explorer } from "./explorer.ts";
import type { DeviceOptions } from "./find-devices.ts";
import { FollowUp } from "./follow-up.ts";
import { LockedVolumes } from "./locked-volumes.ts";

type Members = readonly FilesystemCandidate[];

export interface Survey {
  /** The devices of each, with any seeds last. They are closed. */
  readonly filesystems: readonly Members[];
  /** What is not btrfs, or does not open, as sentences. */
  readonly others: readonly string[];
  /** Why a path could not be read at all. */
  readonly failures: readonly string[];
}

export async function surveyDisks(
  paths: readonly string[],
  options: DeviceOptions,
  task: Task,
): Promise<Survey> {
  const { onWarning = () => {}, allowedFolders = [], examiner } = options;
  const images = new DiskImages(new DiskGuard(onWarning), allowedFolders, onWarning, task);
  const failures = [];
  try {
    const locked = new LockedVolumes(options, onWarning, task);
    const explorer = new Explorer({ images, locked, wanted: [], warn: onWarning, task });
    for (const path of new Set(paths)) {
      try {
        const device = images.openFile(path);
        await explorer.explore({ device, sources: [path], route: [], path, isBare: true });
      } catch (error) {
        if (!(error instanceof StartError)) throw error;
        failures.push(error.message);
      }
    }
    await new FollowUp(explorer, new Assembler(explorer, examiner)).run(false);
    locked.finish();
    const { filesystems, obstacles, foreign, unknown } = explorer.discoveries;
    const others = [
      ...obstacles.map(({ message }) => message),
      ...foreign.map((each) => `${describeCandidate(each)} holds ${each.format}`),
      ...unknown.map((each) => `${describeCandidate(each)} holds nothing that is recognised`),
    ];
    const groups = groupsOf(filesystems);
    return { filesystems: groups.map((each) => withSeeds(each, groups)), others, failures };
  } finally {
    images.close();
  }
}

/** A clone has the UUID and the device id of its original, and goes with those of its own age. */
function groupsOf(found: Members): Members[] {
  const groups: FilesystemCandidate[][] = [];
  const uuidOf = ({ superblock }: FilesystemCandidate): string =>
    formatUuid(superblock.metadataUuid);
  const newestFirst = found.toSorted((a, b) => b.superblock.generation - a.superblock.generation);
  for (const member of newestFirst) {
    const fits = (other: FilesystemCandidate): boolean =>
      uuidOf(other) === uuidOf(member) && devidOf(other) !== devidOf(member);
    const group = groups.find((each) => each.every(fits));
    if (group) group.push(member);
    else groups.push([member]);
  }
  const asFound = (a: FilesystemCandidate, b: FilesystemCandidate): number =>
    found.indexOf(a) - found.indexOf(b);
  return groups.map((each) => each.sort(asFound)).sort((a, b) => asFound(a[0]!, b[0]!));
}

/** Seeds have UUIDs of their own, but a sprout counts them among its devices and its bytes. */
function withSeeds(members: Members, groups: readonly Members[]): Members {
  const { deviceCount, totalBytes } = members[0]!.superblock.fields;
  const seeds = groups.filter(
    (each) => each !== members && each[0]!.superblock.hasFlag(SuperFlag.SEEDING),
  );
  const isWhole = (all: Members): boolean =>
    all.length === Number(deviceCount) &&
    new Set(all.map(devidOf)).size === all.length &&
    all.reduce((sum, each) => sum + each.superblock.fields.devItem.totalBytes, 0n) === totalBytes;
  return [...seeds, seeds.flat()].map((more) => [...members, ...more]).find(isWhole) ?? members;
}

function devidOf({ superblock }: FilesystemCandidate): bigint {
  return superblock.fields.devItem.devid;
}
