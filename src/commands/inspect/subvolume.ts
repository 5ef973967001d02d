import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { ROOT_DIR_INODE } from "../../files/subvolume.ts";
import { Browser } from "../../inspect/browser.ts";
import { LookupError, type Inspection } from "../../inspect/inspection.ts";
import { newExtentsIn, type NewExtent } from "../../inspect/new-extents.ts";
import { quotasOf } from "../../inspect/qgroups.ts";
import {
  defaultSubvolumeId,
  subvolumesOf,
  subvolumeWithId,
  type SubvolumeFacts,
} from "../../inspect/subvolumes.ts";
import { TreeId } from "../../ondisk/key.ts";
import { parseInteger, type CommandGroup } from "../cli/command.ts";
import { print } from "../terminal/terminal.ts";
import { devicesOnly, parseNumber, pathLastOrTop } from "./operands.ts";
import { qgroupFields } from "./qgroup.ts";
import { defineQuery } from "./query.ts";
import { relativePath, subvolumeList } from "./subvolume-list.ts";
import { formatTime, shortUnitOptions, sizeFormat } from "./units.ts";

const show = defineQuery({
  name: "show",
  operands: pathLastOrTop("rootid", "uuid"),
  summary: "Show one subvolume, with its snapshots and its quota group",
  options: {
    rootid: { alias: "r", type: "string", requiresArg: true, describe: "By id, in place of PATH" },
    uuid: {
      alias: "u",
      type: "string",
      requiresArg: true,
      conflicts: "rootid",
      describe: "By UUID, in place of PATH",
    },
    ...shortUnitOptions,
  },
  examples: [
    ["disk.img /home", "Show the subvolume at a path"],
    ["-r 256 disk.img", "Show the one that check named"],
  ],

  ask(inspection, path, { rootid, uuid }) {
    const all = subvolumesOf(inspection).filter((each) => !each.deleted);
    const id =
      rootid !== undefined
        ? parseNumber(rootid, "--rootid")
        : uuid !== undefined
          ? idWithUuid(all, uuid)
          : idAt(inspection, path);
    const subvolume = subvolumeWithId(inspection, id);
    const snapshots = all
      .filter(({ parentUuid }) => parentUuid && parentUuid === subvolume.uuid)
      .map((each) => ({ id: each.id, path: each.path! }));
    const group = quotasOf(inspection)?.groups.get(BigInt(id));
    return { subvolume, snapshots, qgroup: group && qgroupFields(group, subvolume.path) };
  },

  print({ subvolume, snapshots, qgroup }, flags) {
    printSubvolume(subvolume);
    print("\tSnapshot(s):");
    for (const { path } of snapshots) print(`\t\t\t\t${relativePath(path)}`);
    if (!qgroup) return;
    print(`\tQuota group:\t\t${qgroup.qgroupid}`);
    const size = (bytes: bigint | undefined): string =>
      bytes === undefined ? "-" : sizeFormat(flags)(bytes);
    print(`\t  Limit referenced:\t${size(qgroup.maxReferenced)}`);
    print(`\t  Limit exclusive:\t${size(qgroup.maxExclusive)}`);
    print(`\t  Usage referenced:\t${size(qgroup.referenced)}`);
    print(`\t  Usage exclusive:\t${size(qgroup.exclusive)}`);
  },
});

const getDefault = defineQuery({
  name: "get-default",
  operands: devicesOnly,
  summary: "Name the subvolume that a mount opens",
  options: {},
  examples: [["disk.img", "See which snapshot the system boots from"]],
  ask: (inspection) => ({ subvolume: subvolumeWithId(inspection, defaultSubvolumeId(inspection)) }),

  print({ subvolume: { id, generation, parentId, path } }) {
    if (id === TreeId.FS) return print(`ID ${id} (FS_TREE)`);
    print(`ID ${id} gen ${generation} top level ${parentId} path ${relativePath(path!)}`);
  },
});

const findNew = defineQuery({
  name: "find-new",
  operands: {
    usage: "DEV... [PATH] GENERATION",
    split(words, flags) {
      if (words.length < 2) throw new StartError("name the devices, a subvolume and a generation");
      const [devices, path] = pathLastOrTop().split(words.slice(0, -1), flags);
      return [devices, { path, since: parseInteger(words.at(-1)!, "GENERATION") }];
    },
  },
  summary: "List what was written to a subvolume in or after a generation",
  options: {},
  examples: [["disk.img /home 8800", "See what changed since the last backup"]],

  ask(inspection, { path, since }) {
    const { id, generation } = subvolumeWithId(inspection, idAt(inspection, path));
    const extents = newExtentsIn(inspection, inspection.files.subvolume(id)!, since);
    return { id, generation, extents };
  },

  print({ generation, extents }) {
    for (const extent of extents) print(describeNewExtent(extent));
    print(`transid marker was ${generation}`);
  },
});

function describeNewExtent(extent: NewExtent): string {
  const { inode, offset, length, logical = 0, skip, generation, type, algorithm, path } = extent;
  const flags = algorithm === "none" ? [] : ["COMPRESS"];
  if (type === "prealloc" || type === "inline") flags.push(type.toUpperCase());
  return (
    `inode ${inode} file offset ${offset} len ${length} disk start ${logical} offset ${skip} ` +
    `gen ${generation} flags ${flags.join("|") || "NONE"} ${displayName(path)}`
  );
}

function idWithUuid(all: readonly SubvolumeFacts[], uuid: string): number {
  const found = all.find((each) => each.uuid === uuid.toLowerCase());
  if (!found) throw new LookupError(`no subvolume has the UUID ${displayName(uuid)}`);
  return found.id;
}

function idAt(inspection: Inspection, path: string): number {
  const { subvolume, inode } = new Browser(inspection).resolve(path);
  if (inode.number === ROOT_DIR_INODE) return subvolume.id;
  const reason = `it is not a subvolume, but lies in subvolume ${subvolume.id}`;
  throw new LookupError(`${displayName(path)}: ${reason}`, "EINVAL");
}

function printSubvolume(facts: SubvolumeFacts): void {
  const zone = { zone: true };
  print(relativePath(facts.path!) || "/");
  print(`\tName: \t\t\t${facts.id === TreeId.FS ? "<FS_TREE>" : displayName(facts.name ?? "-")}`);
  print(`\tUUID: \t\t\t${facts.uuid ?? "-"}`);
  print(`\tParent UUID: \t\t${facts.parentUuid ?? "-"}`);
  print(`\tReceived UUID: \t\t${facts.receivedUuid ?? "-"}`);
  print(`\tCreation time: \t\t${formatTime(facts.created, zone)}`);
  print(`\tSubvolume ID: \t\t${facts.id}`);
  print(`\tGeneration: \t\t${facts.generation}`);
  print(`\tGen at creation: \t${facts.creationGeneration}`);
  print(`\tParent ID: \t\t${facts.parentId}`);
  print(`\tTop level ID: \t\t${facts.parentId}`);
  print(`\tFlags: \t\t\t${facts.readOnly ? "readonly" : "-"}`);
  print(`\tSend transid: \t\t${facts.sendGeneration}`);
  // For a subvolume that was never sent, btrfs-progs repeats the time of its creation.
  print(`\tSend time: \t\t${formatTime(facts.sent ?? facts.created, zone)}`);
  print(`\tReceive transid: \t${facts.receiveGeneration}`);
  print(`\tReceive time: \t\t${formatTime(facts.received, zone)}`);
}

export const subvolume: CommandGroup = {
  name: "subvolume",
  summary: "List and show subvolumes",
  commands: [subvolumeList, show, getDefault, findNew],
};
