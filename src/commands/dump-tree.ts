import manifest from "../../package.json" with { type: "json" };
import { StartError } from "../base/start-error.ts";
import { displayName } from "../base/wording.ts";
import { kindOf } from "../checker/catalogue.ts";
import { unsigned } from "../ondisk/key.ts";
import { TextBuffer } from "../print-tree/text-buffer.ts";
import { treeIdOf } from "../print-tree/tree-names.ts";
import { defineCommand, Exit, parseInteger } from "./command.ts";
import { BlockDump } from "./dump/block-dump.ts";
import { dumpFilesystem } from "./dump/filesystem-dump.ts";
import { filesystemOptions, openFilesystem } from "./open-filesystem.ts";
import { terminalTask } from "./progress.ts";
import { printBytes } from "./terminal.ts";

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
    follow: { type: "boolean", describe: "With --block, also the blocks below it" },
    noscan: { type: "boolean", describe: "Use only the devices given (always so)" },
    bfs: { type: "boolean", describe: "Print a tree level by level (the default)" },
    dfs: { type: "boolean", conflicts: "bfs", describe: "Print each node's subtrees in turn" },
    "hide-names": { type: "boolean", describe: "Print HIDDEN for names and xattr values" },
    "csum-headers": { type: "boolean", describe: "Print the checksum of each block" },
    "csum-items": { type: "boolean", describe: "Print the checksums of data" },
    ...filesystemOptions,
  },
  examples: [
    ["-t fs disk.img", "Print the top-level subvolume"],
    ["-b 30539776 disk.img", "Print the block that check named"],
    ["--hide-names disk.img", "Make a dump to send to someone"],
  ],
  async run(paths, flags) {
    const tree = flags.tree === undefined ? undefined : parseTree(flags.tree);
    const addresses = [...new Set(flags.block?.map(parseAddress))].sort((a, b) => a - b);
    const task = terminalTask();
    const volume = await openFilesystem(paths, flags, task);
    const { sectorSize } = volume.superblock;
    const unaligned = addresses.find((address) => address % sectorSize !== 0);
    if (unaligned !== undefined) {
      throw new StartError(`no block starts at ${unaligned}: it is no multiple of ${sectorSize}`);
    }

    const out = new TextBuffer(printBytes);
    const options = {
      sectorSize,
      checksumSize: volume.checksum.size,
      hideNames: flags["hide-names"],
      headerChecksums: flags["csum-headers"],
      itemChecksums: flags["csum-items"],
      depthFirst: flags.dfs || flags.extents,
      leavesOnly: flags.extents && addresses.length === 0,
    };
    const dump = new BlockDump(out, volume, options, task);
    task.begin("Printing");
    out.line(`${manifest.name} ${manifest.version}`);
    for (const address of addresses) await dump.printAt(address, flags.follow ?? false);
    if (addresses.length === 0) {
      const roots = flags.roots || flags.backups;
      await dumpFilesystem(out, volume, dump, { ...flags, tree, roots });
    }
    out.flush();
    const neededSalvage = volume.problems.some((problem) => kindOf(problem).severity !== "note");
    return dump.foundDamage || neededSalvage ? Exit.DAMAGE : Exit.OK;
  },
});

function parseTree(text: string): bigint {
  if (/^-\d{1,3}$/.test(text)) return unsigned(BigInt(text));
  if (/^\d/.test(text)) return parseInteger(text, "--tree");
  const id = treeIdOf(text);
  if (id !== undefined) return unsigned(id);
  throw new StartError(
    `no tree is called "${displayName(text)}"; give a number, or a name such as root, extent or fs`,
  );
}

function parseAddress(text: string): number {
  const address = Number(parseInteger(text, "--block"));
  if (Number.isSafeInteger(address)) return address;
  throw new StartError(`no block starts at ${text}: addresses lie below 2^53`);
}
