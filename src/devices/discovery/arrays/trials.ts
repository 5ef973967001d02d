/** Where md's records leave a choice, each candidate is opened, and the checksums of btrfs decide. */
import { sameBytes } from "../../../base/bytes.ts";
import { LayerError } from "../../container/layer.ts";
import type { Device } from "../../device.ts";
import { openArray } from "../../md/array.ts";
import type { Roster } from "../../md/roster.ts";
import type { FilesystemCandidate } from "../discoveries.ts";

export interface Tally {
  readonly passed: number;
  readonly failed: number;
}

/** What it takes the layers above to tell. Each list holds the devices of one filesystem. */
export interface Examiner {
  /** Verifies a sample of the tree blocks and data, and the same one for the same filesystem. */
  tally(devices: readonly Device[]): Promise<Tally>;
  haveDiverged(newer: readonly Device[], older: readonly Device[]): Promise<boolean>;
}

/** What came of one candidate. */
export interface Outcome extends Tally {
  /** The devices of the largest filesystem that lies on it, first those that do. */
  readonly found: readonly FilesystemCandidate[];
  /** 0 if there is none. */
  readonly generation: number;
  /** The part of the sample that failed; 1 if nothing passed. */
  readonly failure: number;
}

export class Trials {
  constructor(
    /** Opens the containers in a device without a trace, and lists the btrfs devices in them. */
    private readonly lookInto: (device: Device) => Promise<FilesystemCandidate[]>,
    /** Those that were found elsewhere. */
    private readonly known: readonly FilesystemCandidate[],
    private readonly examiner: Examiner,
  ) {}

  async of(roster: Roster): Promise<Outcome> {
    return this.ofFound(await this.filesystemsOn(roster));
  }

  async ofDevice(device: Device): Promise<Outcome> {
    return this.ofFound(await this.lookInto(device));
  }

  /** Whether all candidates show the same btrfs superblocks, which costs far less than a tally. */
  async showTheSame(rosters: readonly Roster[]): Promise<boolean> {
    const states: Buffer[] = [];
    for (const roster of rosters) {
      const found = await this.filesystemsOn(roster);
      states.push(Buffer.concat(found.map(({ superblock }) => superblock.bytes)));
    }
    return states.every((state) => state.equals(states[0]!));
  }

  async filesystemsOn(roster: Roster): Promise<FilesystemCandidate[]> {
    let device;
    try {
      ({ device } = openArray(roster, () => {}));
    } catch (error) {
      if (!(error instanceof LayerError)) throw error;
    }
    return device ? this.lookInto(device) : [];
  }

  async ofFound(inside: readonly FilesystemCandidate[]): Promise<Outcome> {
    const sizeOf = ({ superblock }: FilesystemCandidate): number =>
      Number(superblock.fields.bytesUsed);
    const [main] = inside.toSorted((a, b) => sizeOf(b) - sizeOf(a));
    if (!main) return { passed: 0, failed: 0, found: [], generation: 0, failure: 1 };
    const found = [main, ...inside, ...this.known]
      .filter((each) => isOfOneFilesystem(each, main))
      .filter((each, index, all) => all.findIndex((other) => isTwin(each, other)) === index);
    const { passed, failed } = await this.examiner.tally(devicesOf({ found }));
    const failure = passed === 0 ? 1 : failed / (passed + failed);
    return { passed, failed, found, generation: main.superblock.generation, failure };
  }

  /** Of two outcomes in which btrfs was found. */
  async haveDiverged(a: Outcome, b: Outcome): Promise<boolean> {
    if (!isOfOneFilesystem(a.found[0]!, b.found[0]!)) return true;
    const [newer, older] = a.generation >= b.generation ? [a, b] : [b, a];
    // Each side must be read alone: devices elsewhere would answer for both.
    const own = ({ found }: Outcome): Device[] =>
      devicesOf({ found: found.filter((each) => !this.known.includes(each)) });
    return this.examiner.haveDiverged(own(newer), own(older));
  }
}

export function devicesOf({ found }: Pick<Outcome, "found">): Device[] {
  return found.map(({ device }) => device);
}

/** Whether both are, or were, the same device of one filesystem. */
export function isTwin(a: FilesystemCandidate, b: FilesystemCandidate): boolean {
  const { devid } = a.superblock.fields.devItem;
  return isOfOneFilesystem(a, b) && devid === b.superblock.fields.devItem.devid;
}

function isOfOneFilesystem(a: FilesystemCandidate, b: FilesystemCandidate): boolean {
  return sameBytes(a.superblock.metadataUuid, b.superblock.metadataUuid);
}
