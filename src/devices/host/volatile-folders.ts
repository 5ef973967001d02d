/** Whether files in a folder outlast a restart. On a live system, most do not. */
import { readFileSync, statfsSync } from "node:fs";
import { totalmem } from "node:os";
import { orElse } from "./in-use.ts";

/** What statfs calls tmpfs and ramfs; and overlayfs and aufs. */
const MEMORY_FILESYSTEMS = [0x01021994, 0x858458f6];
const OVERLAYS = [0x794c7630, 0x61756673];
/** RAM disks, and the snapshot in memory that some live systems run from. */
const MEMORY_DEVICES = /^\/dev\/(z?ram\d+|mapper\/live-rw)$/;

const IN_MEMORY = "would be held in memory only";
const ON_OVERLAY = "would lie on an overlay, which a live system holds in memory only";

/** What the host says of its mounts. */
export interface MountFacts {
  /** The text of /proc/self/mounts. */
  readonly table: string;
  /** What statfs calls the filesystem of a path; undefined if the path cannot be reached. */
  typeAt(path: string): number | undefined;
  /** Whether the filesystem of a path is larger than all memory. An overlay has its upper layer's size. */
  exceedsMemory(path: string): boolean;
}

/** For a real path, a predicate that says why not; undefined if they do. */
export function volatilityOf(folder: string, facts = hostMounts()): string | undefined {
  const type = facts.typeAt(folder) ?? 0;
  if (MEMORY_FILESYSTEMS.includes(type)) return IN_MEMORY;
  const [source = "", , , options = ""] = mountEntryOf(folder, facts.table);
  if (!OVERLAYS.includes(type)) return MEMORY_DEVICES.test(source) ? IN_MEMORY : undefined;
  // The layer that takes the writes is often out of sight, under the root that it became.
  const upper = upperFolderIn(options);
  const upperType = upper && facts.typeAt(upper);
  if (upperType && !OVERLAYS.includes(upperType)) return volatilityOf(upper, facts);
  return facts.exceedsMemory(folder) ? undefined : ON_OVERLAY;
}

/** Where an overlay puts what is written to it, by its mount options. */
export function upperFolderIn(options: string): string | undefined {
  return /(?:^|,)upperdir=([^,]+)/.exec(options)?.[1];
}

/** Source, mount point, type and options. The last mount over a folder hides those before it. */
export function mountEntryOf(folder: string, table: string): string[] {
  const unescaped = (field: string): string =>
    field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  const entries = table.split("\n").map((line) => line.split(" ").map(unescaped));
  const covers = ([, point]: string[]): boolean =>
    point === "/" || `${folder}/`.startsWith(`${point}/`);
  const depth = (entry: string[]): number => entry[1]!.length;
  return (
    entries
      .filter(covers)
      .sort((a, b) => depth(a) - depth(b))
      .at(-1) ?? []
  );
}

function hostMounts(): MountFacts {
  return {
    table: orElse(() => readFileSync("/proc/self/mounts", "utf8"), ""),
    typeAt: (path) => orElse(() => statfsSync(path).type, undefined),
    exceedsMemory(path) {
      const { bsize = 0, blocks = 0 } = orElse(() => statfsSync(path), undefined) ?? {};
      return bsize * blocks > totalmem();
    },
  };
}
