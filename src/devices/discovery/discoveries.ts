import { displayName } from "../../base/wording.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import type { Accident } from "../accident.ts";
import { LayerError } from "../container/layer.ts";
import { windowOn } from "../container/window.ts";
import type { Device, Surroundings } from "../device.ts";
import { readPartitionTable } from "../partitions/read-table.ts";

/** A device, and how it was reached. */
export interface Candidate {
  readonly device: Device;
  /** The user's paths that it lies on. */
  readonly sources: readonly string[];
  /** The layers on the way, outermost first. */
  readonly route: readonly string[];
  /** Whether it is what the user gave, byte for byte. */
  readonly isBare?: boolean;
  /** The file whose folder it may read backing files from: its own, or the one it was unpacked from. */
  readonly path?: string;
  /** Whether a partition table lies on the way. */
  readonly isPartitioned?: boolean;
  /** Whether md, LVM or bcache lies on the way. */
  readonly isPooled?: boolean;
  /** Set if LUKS lies on the way: the command with which the system would open that. */
  readonly cryptsetup?: string;
  /** Set if it is a stretch of a disk, with no other layer between. */
  readonly surroundings?: Surroundings;
  /** Set if tree blocks show that btrfs starts here, though no superblock does. */
  readonly isLikely?: boolean;
  /** What the layers on the way have shown. */
  readonly accidents?: readonly Accident[];
}

export interface FilesystemCandidate extends Candidate {
  readonly superblock: Superblock;
}

/** What lies at the bottom of all containers. */
export class Discoveries {
  readonly filesystems: FilesystemCandidate[] = [];
  /** Nothing is recognised in these, so they may be btrfs that lost its superblocks. */
  readonly unknown: Candidate[] = [];
  readonly foreign: (Candidate & { readonly format: string })[] = [];
  /** Containers that cannot be opened. */
  readonly obstacles: { readonly sources: readonly string[]; readonly message: string }[] = [];
  /** The partitions and logical volumes that were met, as --partition names them. */
  readonly partitionNames = new Set<string>();

  hasFilesystemOn(source: string): boolean {
    return this.filesystems.some(({ sources }) => sources.includes(source));
  }

  /** Runs `open`, and records it as an obstacle if a container cannot be opened. */
  async attempt({ sources }: Candidate, open: () => Promise<unknown>): Promise<void> {
    try {
      await open();
    } catch (error) {
      if (!(error instanceof LayerError)) throw error;
      this.obstacles.push({ sources, message: error.message });
    }
  }

  forget(isMeant: (candidate: Candidate) => boolean): void {
    for (const list of [this.filesystems, this.unknown, this.foreign] as Candidate[][]) {
      list.splice(0, list.length, ...list.filter((candidate) => !isMeant(candidate)));
    }
  }
}

/** One layer further in. */
export function inside(outer: Candidate, step: string, device: Device): Candidate {
  const { sources, route, isPartitioned, isPooled, cryptsetup } = outer;
  const accidents = [...new Set([...(outer.accidents ?? []), ...(device.accidents ?? [])])];
  return {
    device,
    sources,
    route: [...route, step],
    isPartitioned,
    isPooled,
    cryptsetup,
    accidents,
  };
}

/** A volume's place on a disk, as something other than the disk's table gives it. */
export interface Stretch extends Pick<Surroundings, "start" | "isChosen"> {
  readonly size: number;
  /** How it was found. */
  readonly step: string;
}

export function stretchOf(disk: Candidate, { start, size, step, isChosen }: Stretch): Candidate {
  const device = windowOn(disk.device, start, size, `${disk.device.name}, from byte ${start}`);
  const table = readPartitionTable(disk.device, () => {});
  return {
    ...inside(disk, step, device),
    surroundings: { disk: disk.device, start, table, isChosen },
  };
}

/** Where members come together. The route is that of the first. */
export function joined(members: readonly Candidate[]): Candidate {
  return {
    ...members[0]!,
    isPooled: true,
    cryptsetup: members.find(({ cryptsetup }) => cryptsetup)?.cryptsetup,
    sources: [...new Set(members.flatMap(({ sources }) => sources))],
    accidents: [...new Set(members.flatMap(({ accidents }) => accidents ?? []))],
  };
}

/** "disk.img: GPT partition 2 > LVM volume vg/data" */
export function describeCandidate({ sources, route }: Candidate): string {
  const names = sources.map((source) => displayName(source)).join(", ");
  return route.length === 0 ? names : `${names}: ${route.join(" > ")}`;
}
