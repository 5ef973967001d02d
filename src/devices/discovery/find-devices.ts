/** From the paths that the user gave to the devices of a btrfs filesystem. */
import { IntervalSet } from "../../base/interval-set.ts";
import { GIB, MIB } from "../../base/numbers.ts";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { counted, displayName } from "../../base/wording.ts";
import { summaryOf } from "../../checker/catalogue.ts";
import type { Device } from "../device.ts";
import { DiskGuard } from "../host/disk-guard.ts";
import { pairMapfiles } from "../mapfile-pairs.ts";
import type { Examiner } from "./arrays/trials.ts";
import { Assembler } from "./assembler.ts";
import { chooseSpots } from "./choice.ts";
import { describeCandidate, type Candidate, type Discoveries } from "./discoveries.ts";
import { DiskImages } from "./disk-images.ts";
import { Explorer } from "./explorer.ts";
import { FollowUp } from "./follow-up.ts";
import { LockedVolumes, type KeyOptions } from "./locked-volumes.ts";
import { searchVolumes } from "./search.ts";
import { partitionOf, settledDevice } from "./table-faults.ts";

/** So much of a partition that was named is searched for a filesystem that starts elsewhere. */
const MISPLACEMENT = GIB;
/** Boot and reserved partitions hold nothing that is recognised, and are no larger. */
const RESERVED_SIZE = 128 * MIB;

export interface DeviceOptions extends KeyOptions {
  /** Where btrfs starts on the disk, in bytes: one for all paths, or one for each. */
  readonly offsets?: readonly number[];
  /** Look only in these: partition numbers, and logical volumes as "group/volume". */
  readonly partitions?: readonly string[];
  /** Which of several filesystems. */
  readonly fsid?: string;
  /** ddrescue mapfiles, each as MAP or DEVICE=MAP. */
  readonly mapfiles?: readonly string[];
  /** Where backing and extent files may lie, besides the folder of their image. */
  readonly allowedFolders?: readonly string[];
  /** False never to search a disk for volumes that no table lists. */
  readonly search?: boolean;
  /** Set to get a disk that shows nothing even where the filesystem is whole without it. */
  readonly keepsBlankDisks?: boolean;
  /** Without one, md arrays are taken as their superblocks say. */
  readonly examiner?: Examiner;
  /** Set where other devices belong to the same run. */
  readonly policy?: DiskGuard;
  /** Gets one line about the containers that were opened, if any were. */
  readonly onNotice?: (message: string) => void;
  /** May also be called later, when a read meets damage in a container. */
  readonly onWarning?: (message: string) => void;
}

/**
 * Opens the paths read-only and looks through their containers. A bare device, and a file in which
 * nothing is recognised, come back as they are. The caller closes each device.
 */
export async function findDevices(
  paths: readonly string[],
  options: DeviceOptions,
  task: Task,
): Promise<Device[]> {
  const { offsets = [], partitions = [], mapfiles = [], onWarning = () => {} } = options;
  checkCounts(paths, options);
  const mapfileOf = pairMapfiles(paths, mapfiles, onWarning);
  const policy = options.policy ?? new DiskGuard(onWarning);
  const images = new DiskImages(policy, options.allowedFolders ?? [], onWarning, task);
  try {
    const locked = new LockedVolumes(options, onWarning, task);
    for (const path of new Set(options.headers)) await locked.addHeader(images.openFile(path));
    const explorer = new Explorer({ images, locked, wanted: partitions, warn: onWarning, task });
    for (const [index, path] of paths.entries()) {
      const offset = offsets[index] ?? offsets[0];
      const mapfile = mapfileOf.get(path);
      if (offset === undefined && paths.indexOf(path) < index) continue;
      let candidate: Candidate = {
        device: images.openFile(path),
        sources: [path],
        route: [],
        path,
        isBare: true,
      };
      if (mapfile) {
        candidate = await images.applyMapfile(candidate, mapfile);
      }
      if (offset === undefined) await explorer.explore(candidate);
      else await exploreOffset(explorer, await images.unwrapAll(candidate), offset);
    }
    await new FollowUp(explorer, new Assembler(explorer, options.examiner)).run(
      options.search !== false && offsets.length === 0 && partitions.length === 0,
    );

    if (options.search !== false && partitions.length > 0) await searchChosen(explorer, task);

    locked.finish();
    const { discoveries } = explorer;
    checkPartitions(discoveries, partitions);
    const candidates = chooseSpots(discoveries, paths, options);
    for (const { message } of discoveries.obstacles) onWarning(message);
    for (const { problem } of candidates[0]!.accidents ?? []) {
      if (problem.id === "disk-left-out") onWarning(summaryOf(problem));
    }
    const routes = candidates.filter(({ route }) => route.length > 0).map(describeCandidate);
    if (routes.length > 0) options.onNotice?.(`Reading ${routes.join("; ")}`);
    if (partitions.length === 0) noteUnknown(discoveries, candidates, options.onNotice);
    return await handOver(candidates, images);
  } catch (error) {
    try {
      // A disk that went away meanwhile is the cause, whatever it led to.
      policy.confirm();
    } finally {
      images.close();
    }
    throw error;
  }
}

function checkCounts(paths: readonly string[], options: DeviceOptions): void {
  const { offsets = [], partitions = [] } = options;
  const devices = counted(paths.length, "device");
  if (paths.length === 0) throw new StartError("name the devices or image files of the filesystem");
  if (offsets.length > 0 && partitions.length > 0) {
    throw new StartError("give either --offset or --partition");
  }
  if (offsets.length > 1 && offsets.length !== paths.length) {
    throw new StartError(
      `${offsets.length} offsets do not fit ${devices}; give one, or one for each`,
    );
  }
}

async function exploreOffset(explorer: Explorer, disk: Candidate, offset: number): Promise<void> {
  const { name, size } = disk.device;
  if (!(Number.isSafeInteger(offset) && offset >= 0 && offset < size)) {
    throw new StartError(
      `the offset ${offset} lies outside ${displayName(name)}, of ${size} bytes`,
    );
  }
  await explorer.exploreAt(disk, { start: offset, size, step: `offset ${offset}`, isChosen: true });
}

/** A partition that was named and shows nothing may start in the wrong place. */
async function searchChosen(explorer: Explorer, task: Task): Promise<void> {
  const { filesystems, unknown } = explorer.discoveries;
  for (const partition of [...unknown]) {
    const { device, surroundings, sources, route } = partition;
    if (!surroundings?.isChosen || filesystems.some((each) => each.sources.includes(sources[0]!))) {
      continue;
    }
    const { volumes, blocksStart } = await searchVolumes(
      device,
      new IntervalSet([[MISPLACEMENT, Math.max(device.size, MISPLACEMENT)]]),
      task,
    );
    // A small one is more likely an image among the files.
    const found = volumes.find(({ uuid, size }) => uuid && size > device.size / 2);
    if (!found || blocksStart === 0) continue;
    const start = surroundings.start + found.start;
    const disk = { ...partition, device: surroundings.disk, route: route.slice(0, -1) };
    await explorer.exploreAt(disk, {
      start,
      size: found.size,
      step: `a search (found at byte ${start})`,
    });
  }
}

/** The filesystem that the user wants may be the one that is not recognised, beside one that is. */
function noteUnknown(
  { unknown }: Discoveries,
  chosen: readonly Candidate[],
  onNotice: DeviceOptions["onNotice"],
): void {
  for (const { device, surroundings } of unknown) {
    const isPassedOver = chosen.some(
      (each) =>
        each.surroundings?.disk === surroundings?.disk &&
        partitionOf(each.surroundings) &&
        each.device !== device,
    );
    const partition = partitionOf(surroundings);
    if (!partition || !isPassedOver || partition.size <= RESERVED_SIZE) continue;
    onNotice?.(
      `Nothing is recognised in ${displayName(device.name)}; --partition ${partition.number} looks for btrfs there`,
    );
  }
}

function checkPartitions(
  { partitionNames, obstacles }: Discoveries,
  wanted: readonly string[],
): void {
  const absent = wanted.find((name) => !partitionNames.has(name));
  if (absent === undefined) return;
  const names = [...partitionNames].join(", ");
  const rest = names
    ? `choose from ${names}`
    : (obstacles[0]?.message ?? "no partition table was found");
  throw new StartError(`there is no partition ${displayName(absent)}; ${rest}`);
}

/** Devices may share files, so those stay open until the last device is closed. */
async function handOver(candidates: readonly Candidate[], images: DiskImages): Promise<Device[]> {
  const open = new Set(candidates);
  const devices = [];
  for (const candidate of candidates) {
    const { device, sources, route, cryptsetup } = candidate;
    const bound = {
      ...device,
      read: device.read.bind(device),
      holeAt: device.holeAt?.bind(device),
      placeOf: device.placeOf?.bind(device),
    };
    const settled = await settledDevice({ ...candidate, device: bound });
    devices.push({
      ...settled,
      placement: cryptsetup ? { layer: "LUKS", cryptsetup } : settled.placement,
      sources,
      route,
      policy: images.policy,
      close() {
        if (open.delete(candidate) && open.size === 0) images.close();
      },
    });
  }
  return devices;
}
