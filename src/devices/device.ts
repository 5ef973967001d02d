import type { Logical, Physical } from "../ondisk/addresses.ts";
import type { Accident } from "./accident.ts";
import type { PartitionTable } from "./partitions/partition.ts";

export type ReadFailure = "io-error" | "past-end";

/** Where a device's bytes lie, which decides whether they can be written. */
export type Placement =
  /** End to end in a file or block device, from `offset` on. */
  | { readonly path: string; readonly offset: number }
  /**
   * Behind a layer that moves, encodes or mirrors them, as a noun: "a qcow2 image". Where that is
   * LUKS, `cryptsetup` is the command that presents them as a block device. Where nothing can,
   * `instead` says what to do.
   */
  | { readonly layer: string; readonly cryptsetup?: string; readonly instead?: string };

/** An offset in a file that is open, which any thread can read. */
export interface FilePlace {
  readonly descriptor: number;
  readonly position: number;
}

/**
 * How the disks of one run are spared. A plain `read` insists: it fails only if the disk was asked,
 * now or earlier, and a sector that has failed by itself is never asked for again.
 */
export interface ReadPolicy {
  /** Whether any read has failed or been slow. Until then, `easily` has nothing to avoid. */
  readonly isTroubled: boolean;
  /**
   * Runs `read`, and cuts it short where it fails or comes near a place that failed or was slow.
   * "put-off" says nothing about those bytes: the caller must have them from elsewhere, or insist later.
   */
  easily<Result>(read: () => Result): Result | "put-off";
  /** Throws `DeviceGone` if a disk has stopped answering. It costs no read while none has failed. */
  confirm(): void;
}

/** Where a device lies on its disk. */
export interface Surroundings {
  readonly disk: Device;
  readonly start: number;
  readonly table: PartitionTable | undefined;
  /** Set if the user gave the start. */
  readonly isChosen?: boolean;
  /** Set if the device reaches past the end of its partition: the same device, ending there. */
  readonly asListed?: Device;
}

/**
 * Why bytes of an md array are worth only what a checksum proves: they come from a member that
 * missed writes, or md's records leave open whether they are the right ones.
 */
export type ArrayDoubt = "stale" | "uncertain";

export interface Origin {
  /** The name of the array's member. Empty if there is no array, and undefined for a rebuild. */
  readonly member: string | undefined;
  readonly doubt?: ArrayDoubt;
}

const NO_ARRAY: Origin = { member: "" };

/** Bytes at an offset. Devices stack: one may be a window on another. */
export interface Device {
  /** What the user called it, and which part of that it is: "disk.img, partition 2". */
  readonly name: string;
  readonly size: number;
  readonly placement: Placement;
  /**
   * What a container knows of the disk's past. It sets its own; a device that `findDevices` hands
   * out has those of every layer below it.
   */
  readonly accidents?: readonly Accident[];
  /** The user's paths that it lies on. Set on a device that `findDevices` hands out. */
  readonly sources?: readonly string[];
  /** The containers between those and it, outermost first: "GPT partition 2". Set likewise. */
  readonly route?: readonly string[];
  /** Set on a device that `findDevices` hands out, if it is a stretch of a disk. */
  readonly surroundings?: Surroundings;
  /** That of the disks below it. Set on a device that `findDevices` hands out. */
  readonly policy?: ReadPolicy;
  /**
   * Set where superblocks do not lie at their usual offsets: in a zoned device's rings, or in a
   * dump. It lists every copy that there is, from the offset that it states to where it can be read.
   */
  readonly superblockPlaces?: ReadonlyMap<Physical, Physical>;
  /**
   * Set for a btrfs-image dump, which stands for all devices of its filesystem. It holds blocks by
   * logical address, so no chunk mapping applies, and `read` gives nothing but the superblock.
   */
  readonly readLogical?: (target: Uint8Array, address: Logical) => ReadFailure | undefined;
  /** In such a dump, the first address from this one on that it holds. */
  readonly nextLogical?: (address: Logical) => Logical;
  /** Where these bytes lie, if a `read` of them would be nothing but one read of a file. */
  readonly placeOf?: (offset: Physical, length: number) => FilePlace | undefined;
  /** How many bytes from `offset` on are zeros for certain, so that a scan may skip them. */
  readonly holeAt?: (offset: Physical) => number;
  /**
   * In how many other ways the same bytes can be had: from the mirrors or the parity of an md array.
   * md has no checksums, so only a caller that has them can tell which way is right.
   */
  readonly alternatives?: number;
  /** Set on and above an md array: where a read of the sector at `offset` takes it from. */
  readonly memberAt?: (offset: Physical, alternative?: number) => Origin | undefined;
  /**
   * Fills all of `target`, or says why not; `target` then holds nothing of use. Alternatives count
   * from 1, and one that there is not fails or reads as usual.
   */
  read(target: Uint8Array, offset: Physical, alternative?: number): ReadFailure | undefined;
  close(): void;
}

/** The alternatives of what is spread over these devices, some of which may be missing. */
export function mostAlternatives(devices: readonly (Device | undefined)[]): number {
  return devices.reduce((most, device) => Math.max(most, device?.alternatives ?? 0), 0);
}

export function memberIn(
  source: Pick<Device, "memberAt">,
  offset: Physical,
  alternative?: number,
): Origin {
  return source.memberAt?.(offset, alternative) ?? NO_ARRAY;
}
