import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { kindOf } from "../../checker/catalogue.ts";
import type { Entry } from "../../files/namespace.ts";
import { BlockDump } from "../../inspect/block-dump.ts";
import { Browser } from "../../inspect/browser.ts";
import { Inspection, LookupError } from "../../inspect/inspection.ts";
import { keysOf } from "../../ondisk/key.ts";
import { textOptionsOf } from "../../print-tree/item-printer.ts";
import { defineCommand, Exit, formatOption } from "../cli/command.ts";
import { threadsOption, workersOf } from "../cli/threads.ts";
import { filesystemOptions, openFilesystem } from "../open/open-filesystem.ts";
import { terminalTask } from "../terminal/progress.ts";
import { printBytes } from "../terminal/terminal.ts";
import { parseAddress, parseKeys, parseTree } from "./choices.ts";
import { JsonWriter, TextWriter } from "./dump-writer.ts";
import { dumpFilesystem, dumpKeys } from "./filesystem-dump.ts";
import { LeafQueue } from "./leaf-queue.ts";
import manifest from "../../../package.json" with { type: "json" };

const OTHER_CHOICES = ["extents", "device", "roots", "backups", "uuid", "block"];

export const dumpTree = defineCommand({
  name: "dump-tree",
  operands: "DEV...",
  summary: "Print the trees as btrfs-progs does, with damage marked",
  options: {
    extents: { alias: "e", type: "boolean", describe: "Only the extent and device trees' leaves" },
    device: { alias: "d", type: "boolean", describe: "Only the root, chunk and device trees" },
    roots: { alias: "r", type: "boolean", describe: "One line for each tree" },
    backups: { alias: "R", type: "boolean", describe: "As --roots, with the backup roots" },
    uuid: { alias: "u", type: "boolean", describe: "Only the UUID tree" },
    block: {
      alias: "b",
      type: "string",
      array: true,
      requiresArg: true,
      describe: "Only the block at this logical address; can be repeated",
    },
    tree: {
      alias: "t",
      type: "string",
      requiresArg: true,
      describe: "Only this tree, by number or name",
    },
    key: {
      type: "string",
      requiresArg: true,
      conflicts: OTHER_CHOICES,
      describe: "Only the leaves that hold OBJECTID[,TYPE[,OFFSET]], in any tree or in --tree",
    },
    path: {
      type: "string",
      requiresArg: true,
      conflicts: [...OTHER_CHOICES, "tree", "key"],
      describe: "Only the leaves that hold this file's items",
    },
    hex: { type: "boolean", conflicts: "hide-names", describe: "Also print each item's bytes" },
    follow: { type: "boolean", describe: "With --block, also the blocks below it" },
    noscan: { type: "boolean", describe: "Use only the devices given (always so)" },
    bfs: { type: "boolean", describe: "Print a tree level by level (the default)" },
    dfs: { type: "boolean", conflicts: "bfs", describe: "Print each node's subtrees in turn" },
    "hide-names": { type: "boolean", describe: "Print HIDDEN for names and xattr values" },
    "csum-headers": { type: "boolean", describe: "Print the checksum of each block" },
    "csum-items": { type: "boolean", describe: "Print the checksums of data" },
    ...formatOption,
    ...threadsOption,
    ...filesystemOptions,
  },
  examples: [
    ["-t fs disk.img", "Print the top-level subvolume"],
    ["-b 30539776 disk.img", "Print the block that check named"],
    ["-t 5 --key 257,INODE_ITEM disk.img", "Print the leaf that holds an inode"],
    ["--hide-names disk.img", "Make a dump to send to someone"],
  ],
  async run(paths, flags) {
    const tree = flags.tree === undefined ? undefined : parseTree(flags.tree);
    const addresses = [...new Set(flags.block?.map(parseAddress))].sort((a, b) => a - b);
    const keys = flags.key === undefined ? undefined : parseKeys(flags.key);
    const workers = workersOf(flags);
    const task = terminalTask();
    const volume = await openFilesystem(paths, flags, task);
    const { sectorSize } = volume.superblock;
    const unaligned = addresses.find((address) => address % sectorSize !== 0);
    if (unaligned !== undefined) {
      throw new StartError(`no block starts at ${unaligned}: it is no multiple of ${sectorSize}`);
    }

    const options = {
      ...textOptionsOf(volume.superblock),
      hideNames: flags["hide-names"],
      headerChecksums: flags["csum-headers"],
      itemChecksums: flags["csum-items"],
      hex: flags.hex,
      depthFirst: flags.dfs || flags.extents,
      leavesOnly: flags.extents && addresses.length === 0,
    };
    const out =
      flags.format === "json"
        ? new JsonWriter(options, addresses.length > 0)
        : new TextWriter(options, printBytes);
    if (out instanceof TextWriter) out.heading(`${manifest.name} ${manifest.version}`);
    const queue =
      out instanceof TextWriter ? new LeafQueue(out, volume, options, task, workers) : undefined;
    const dump = new BlockDump(out, volume, options, task, queue);
    task.begin("Printing");
    try {
      if (flags.path !== undefined) {
        const file = fileAt(new Inspection(volume, task), flags.path, flags["hide-names"]);
        dumpKeys(out, volume, dump, keysOf(file.inode.number), BigInt(file.subvolume.id));
      } else if (keys) {
        if (!dumpKeys(out, volume, dump, keys, tree) && !dump.foundDamage) {
          const where = tree === undefined ? "any tree" : `tree ${flags.tree}`;
          throw new StartError(`there is no key ${displayName(flags.key!)} in ${where}`);
        }
      } else if (addresses.length > 0) {
        for (const address of addresses) await dump.printAt(address, flags.follow ?? false);
      } else {
        const roots = flags.roots || flags.backups;
        await dumpFilesystem(out, volume, dump, { ...flags, tree, roots });
      }
    } finally {
      await queue?.close();
    }
    out.flush();
    const neededSalvage = volume.problems.some((problem) => kindOf(problem).severity !== "note");
    return dump.foundDamage || neededSalvage ? Exit.DAMAGE : Exit.OK;
  },
});

function fileAt(inspection: Inspection, path: string, hideNames?: boolean): Entry {
  try {
    return new Browser(inspection).resolve(path, { follow: false });
  } catch (error) {
    // The reason spells out the path, and the targets of symlinks on the way.
    const isRevealing = hideNames && error instanceof LookupError;
    throw isRevealing ? new StartError("--path leads to no file") : error;
  }
}
