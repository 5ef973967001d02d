/** What it takes for a line that was typed for btrfs-progs to mean the same here. */

/** The stand-alone tools, and the commands that do their work. Their names are never cut short. */
export const TOOLS: ReadonlyMap<string, readonly string[]> = new Map([
  ["btrfsck", ["check"]],
  ["btrfs-find-root", ["inspect-internal", "find-root", "--as-tool"]],
  ["find-root", ["inspect-internal", "find-root"]],
  ["btrfs-image", ["image"]],
  ["btrfs-map-logical", ["inspect-internal", "map-logical"]],
  ["map-logical", ["inspect-internal", "map-logical"]],
  ["btrfs-select-super", ["rescue", "super-recover"]],
  ["select-super", ["rescue", "super-recover"]],
  ["version", ["--version"]],
]);

/** A short name that fits one of these and one other command has always meant the other. */
export const YIELDING_COMMANDS: ReadonlySet<string> = new Set([
  "cat",
  "completion",
  "disks",
  "dump-tree",
  "image",
  "inspect-internal map-swapfile",
  "inspect-internal rescue-map",
  "inspect-internal scan",
]);

/** Those whose answer -q leaves out, so that a script gets the exit code alone. */
export function isSilencedByQuiet([group, command = ""]: readonly string[]): boolean {
  if (group === "filesystem" || group === "subvolume" || group === "device") return true;
  return /^((inode|logical|subvolid)-resolve|rootid|min-dev-size)$/.test(command);
}

const UNITS = "raw human-readable iec si kbytes mbytes gbytes tbytes";

/** By the command's last name. A short form that fits one of them means it, whatever we have added. */
const LONG_FLAGS: Readonly<Record<string, string>> = {
  check:
    "super backup tree-root chunk-root readonly repair force mode init-csum-tree " +
    "init-extent-tree check-data-csum skip-qgroup-accounting qgroup-report subvol-extents " +
    "progress clear-space-cache clear-ino-cache",
  restore:
    "dry-run ignore-errors overwrite metadata symlinks snapshots xattr path-regex list-roots " +
    "root super verbose",
  send: "no-data proto compressed-data verbose quiet",
  "dump-tree":
    "extents device roots backups uuid block tree follow noscan bfs dfs hide-names " +
    "csum-headers csum-items",
  "dump-super": "full all super force bytenr",
  "fix-data-checksum": "readonly interactive mirror",
  "map-logical": "logical copy output bytes",
  "map-swapfile": "resume-offset",
  "super-recover": "super",
  stats: "check reset offline",
};

export function longFlagsOfProgs(command: string): string[] {
  return (LONG_FLAGS[command] ?? `${UNITS} sort sync rootid uuid all-devices mounted id`).split(
    " ",
  );
}
