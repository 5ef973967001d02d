import { StartError } from "../../base/start-error.ts";
import { counted, formatCount, formatSize } from "../../base/wording.ts";
import { CHECKSUM_TYPES } from "../../ondisk/checksum.ts";
import { isSubvolumeId } from "../../ondisk/key.ts";
import { treeTitle } from "../../print-tree/tree-names.ts";
import { filesystemsIn, type FilesystemChoice, type FoundTree } from "../../salvage/filesystems.ts";
import { Scans } from "../../salvage/scan/scans.ts";
import { isNamedBy } from "../../salvage/superblocks.ts";
import { defineCommand, Exit, formatOption } from "../cli/command.ts";
import { sourceWords } from "../cli/suggestion.ts";
import { guardOutputs, scanIndexOptions } from "../open/guard-outputs.ts";
import { deviceOptions, openDevices } from "../open/open-devices.ts";
import { filesystemOptions } from "../open/open-filesystem.ts";
import { ifInterrupted } from "../terminal/interruption.ts";
import { terminalTask } from "../terminal/progress.ts";
import { print } from "../terminal/terminal.ts";
import { printJson } from "./json.ts";
import { printTable, RULE } from "./table.ts";

interface Summary {
  readonly fsid: string;
  readonly nodeSize: number;
  readonly checksum: string;
  readonly inPlace: boolean;
  /** ISO 8601; undefined if no inode was found. */
  readonly lastChange: string | undefined;
  readonly trees: readonly FoundTree[];
}

export const scan = defineCommand({
  name: "scan",
  operands: "DEV...",
  summary: "Search whole devices for tree blocks, and count them by filesystem and tree",
  options: {
    ...scanIndexOptions,
    ...formatOption,
    ...deviceOptions,
  },
  examples: [
    ["disk.img", "See which filesystems have left blocks on a disk"],
    ["--scan-index sdb.index /dev/sdb", "Scan once, for all commands that follow"],
  ],

  async run(paths, flags) {
    ifInterrupted(
      flags["scan-index"] === undefined
        ? "With --scan-index FILE, a scan can go on from where it stopped."
        : "Run the same command again to go on from there.",
    );
    const task = terminalTask();
    const devices = await openDevices(paths, flags, task);
    guardOutputs(devices, flags).onRemains();
    const scans = await Scans.of(devices, flags["scan-index"], task);
    const filesystems = filesystemsIn(await scans.wholeDevices(), scans.devices)
      .filter(({ filesystem }) => isNamedBy(filesystem.fsid, flags.fsid ?? ""))
      .map(summaryOf);
    if (filesystems.length === 0) throw new StartError("no tree block of such a btrfs was found");
    if (flags.format === "json") printJson({ filesystems });
    else {
      for (const [place, summary] of filesystems.entries()) {
        if (place > 0) print();
        printSummary(summary);
        const source = sourceWords(paths, { ...flags, fsid: summary.fsid }, filesystemOptions);
        print(`To get its files:  btrfs-doctor restore ${source} recovered-${place + 1}/`);
      }
    }
    return Exit.OK;
  },
});

function summaryOf({ filesystem, isInPlace, lastChange }: FilesystemChoice): Summary {
  const time = new Date(lastChange * 1000);
  return {
    fsid: filesystem.uuid,
    nodeSize: filesystem.nodeSize,
    checksum: CHECKSUM_TYPES[filesystem.checksumType]!.name,
    inPlace: isInPlace,
    lastChange: time.getTime() > 0 ? time.toISOString() : undefined,
    trees: filesystem.trees(),
  };
}

function printSummary(summary: Summary): void {
  const { fsid, nodeSize, checksum, inPlace, lastChange, trees } = summary;
  const blocks = trees.reduce((sum, tree) => sum + tree.blocks, 0);
  print(`btrfs ${fsid}: ${counted(blocks, "block")} of ${formatSize(nodeSize)}, ${checksum}`);
  if (lastChange) print(`Its files last changed at ${lastChange}.`);
  if (!inPlace) print("It does not start where the device does: it lies in a file or a partition.");
  const rows = trees.map(({ tree, blocks, level, firstGeneration, lastGeneration }) => [
    isSubvolumeId(tree) ? `subvolume ${tree}` : treeTitle(tree),
    formatCount(blocks),
    `${level + 1}`,
    `${firstGeneration} to ${lastGeneration}`,
  ]);
  printTable([["Tree", "Blocks", "Levels", "Generations"], RULE, ...rows], "lrrl");
}
