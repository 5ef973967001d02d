/**
 * Notes which bytes of the user's own files and disks are needed, by listening below all containers.
 * So it needs to know the layout of none of them.
 */
import { IntervalList, IntervalSet } from "../../base/interval-set.ts";
import { KIB, MIB, roundDown, roundUp } from "../../base/numbers.ts";
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Physical } from "../../ondisk/addresses.ts";
import { compressionOf } from "../compressed/decoders.ts";
import type { Device, ReadFailure } from "../device.ts";
import { diskSizeOf, type Mapfile } from "../mapfile.ts";
import { DiskGuard } from "./disk-guard.ts";
import { PUT_OFF, type Disk } from "./spared-disk.ts";

export const LONGEST_PROBE = 16 * MIB;
const SECTOR = 4 * KIB;
/** One header leads to the next, which is seldom far. */
const HEADER_AREA = 64 * KIB;

/** Ends whatever asked for bytes that ddrescue has yet to try, before that can pass for damage. */
export const NOT_YET_READ = new Error("the copy lacks these bytes so far");
const PROBED = new Error("the probe has reached its end");

/**
 * What becomes of a read of bytes that ddrescue has yet to try. "headers" and "fail" note them and
 * give a read error, "ignore" only gives the error, and "stop" notes them and throws NOT_YET_READ.
 */
export type OnUntried = "headers" | "fail" | "ignore" | "stop";

interface TracedDisk {
  readonly size: number;
  /** Without one, it is the disk itself or a whole copy. */
  readonly mapfile: Mapfile | undefined;
  readonly needed: IntervalList;
}

/** Where the bytes of a read lie, and how they stand. */
export interface Probe {
  readonly places: [disk: TracedDisk, start: Physical, end: Physical][];
  /** How many gave errors, or are on no device that was given. */
  failed: number;
  untried: number;
}

export class ReadTrace extends DiskGuard {
  onUntried: OnUntried = "headers";
  /** How often bytes were needed that ddrescue has yet to try. */
  shortfalls = 0;
  private readonly traced = new Map<string, TracedDisk>();
  private readonly probeBuffer = new Uint8Array(LONGEST_PROBE);
  private probing: { probe: Probe; length: number } | undefined;

  constructor(
    private readonly mapfiles: ReadonlyMap<string, Mapfile>,
    warn: (message: string) => void,
  ) {
    super(warn);
  }

  /** A copy that is at hand then comes before one that is not, as on a failing disk. */
  override get isTroubled(): boolean {
    return this.mapfiles.size > 0 || super.isTroubled;
  }

  override guard(file: Disk): Device {
    const device = super.guard(file);
    const { name } = device;
    const mapfile = this.mapfiles.get(name);
    if (compressionOf(device)) throw refusal(name, "is compressed");
    if (mapfile?.rescued.overlaps(device.size, Infinity)) {
      throw refusal(name, "holds less than its mapfile lists");
    }
    const size = mapfile ? diskSizeOf(device, mapfile) : device.size;
    const disk = { size, mapfile, needed: new IntervalList() };
    this.traced.set(name, disk);
    const read: Device["read"] = (target, offset) => this.read(disk, device, target, offset);
    return { ...device, size, read, placeOf: undefined, holeAt: undefined };
  }

  /** Finds where `read` would fill its target from, and reads only the containers' own tables. */
  probe(length: number, read: (target: Uint8Array) => string | undefined): Probe {
    const probe: Probe = { places: [], failed: 0, untried: 0 };
    this.probing = { probe, length };
    try {
      if (read(this.probeBuffer.subarray(0, length))) {
        probe.failed += length - probe.places.reduce((sum, [, from, to]) => sum + to - from, 0);
        probe.failed ||= 1;
      }
    } catch (error) {
      if (error !== PROBED) throw error;
    } finally {
      this.probing = undefined;
    }
    return probe;
  }

  need({ places }: Probe): void {
    for (const [disk, start, end] of places) this.note(disk, start, end);
  }

  /** Whether ddrescue has tried all of every disk. */
  get isAllTried(): boolean {
    return [...this.traced.values()].every((disk) => untriedIn(disk, 0, disk.size) === 0);
  }

  /** What is needed of a path, less what ddrescue has copied or given up on. */
  domainOf(path: string): { size: number; domain: IntervalSet } {
    const { size = 0, mapfile, needed } = this.traced.get(path) ?? {};
    const all = needed?.toSet() ?? new IntervalSet();
    return { size, domain: mapfile ? all.minus(mapfile.rescued).minus(mapfile.bad) : all };
  }

  private read(
    disk: TracedDisk,
    device: Device,
    target: Uint8Array,
    start: Physical,
  ): ReadFailure | undefined {
    const end = start + target.length;
    if (!(start >= 0 && end <= disk.size)) return "past-end";
    const failed = disk.mapfile?.failed.covered(start, end) ?? 0;
    const untried = untriedIn(disk, start, end);
    if (this.probing && target.buffer === this.probeBuffer.buffer) {
      const { probe, length } = this.probing;
      probe.places.push([disk, start, end]);
      probe.failed += failed;
      probe.untried += untried;
      // That spares a cipher above the work of deciphering nothing.
      if (target.byteOffset + target.length === length) throw PROBED;
      return undefined;
    }
    if (failed + untried === 0) {
      if (!disk.mapfile) this.note(disk, start, end);
      return device.read(target, start);
    }
    if (this.isHurried) throw PUT_OFF;
    if (this.onUntried === "ignore") return "io-error";
    this.note(disk, start, end, untried && this.onUntried === "headers" ? HEADER_AREA : SECTOR);
    if (untried > 0 && this.onUntried === "stop") throw NOT_YET_READ;
    return "io-error";
  }

  private note(disk: TracedDisk, start: Physical, end: Physical, unit = SECTOR): void {
    if (untriedIn(disk, start, end) > 0) this.shortfalls++;
    else if (disk.mapfile && !disk.mapfile.failed.overlaps(start, end)) return;
    disk.needed.add(roundDown(start, unit), Math.min(roundUp(end, unit), disk.size));
  }
}

function untriedIn({ mapfile }: TracedDisk, start: Physical, end: Physical): number {
  if (!mapfile) return 0;
  return end - start - mapfile.rescued.covered(start, end) - mapfile.failed.covered(start, end);
}

function refusal(name: string, predicate: string): StartError {
  return new StartError(
    `${displayName(name)} ${predicate}, so its offsets are not those of a disk; ` +
      "give the disk itself, or the copy just as ddrescue wrote it",
  );
}
