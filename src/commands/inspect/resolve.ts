/** From ids to paths and back: inode-resolve, subvolid-resolve and rootid. */
import { displayName } from "../../base/wording.ts";
import { Browser } from "../../inspect/browser.ts";
import { pathsOf } from "../../inspect/file-facts.ts";
import { LookupError } from "../../inspect/inspection.ts";
import { subvolumeWithId } from "../../inspect/subvolumes.ts";
import { print } from "../terminal/terminal.ts";
import { numberFirst, parseNumber, pathLast } from "./operands.ts";
import { defineQuery } from "./query.ts";
import { relativePath } from "./subvolume-list.ts";

export const inodeResolve = defineQuery({
  name: "inode-resolve",
  operands: numberFirst("INODE"),
  summary: "List the paths of an inode",
  options: {
    subvol: { type: "string", default: "5", requiresArg: true, describe: "The subvolume's id" },
  },
  examples: [
    ["--subvol 256 1204 disk.img", 'Name the file of "root 256 ino 1204" in a kernel log'],
  ],

  ask(inspection, inode, flags) {
    const subvolume = subvolumeWithId(inspection, parseNumber(flags.subvol, "--subvol")).id;
    const paths = pathsOf(inspection, { subvolume, inode });
    if (!paths) throw new LookupError(`subvolume ${subvolume} has no inode ${inode}`);
    if (paths.length === 0) {
      throw new LookupError(`inode ${inode} of subvolume ${subvolume} has no name`);
    }
    return { subvolume, inode, paths: paths.map((path) => ({ path })) };
  },

  print: ({ paths }) => paths.forEach(({ path }) => print(displayName(path))),
});

export const subvolidResolve = defineQuery({
  name: "subvolid-resolve",
  operands: numberFirst("ID"),
  summary: "Give the path of a subvolume",
  options: {},
  examples: [["256 disk.img", "Name subvolume 256"]],
  ask: (inspection, id) => ({ id, path: subvolumeWithId(inspection, id).path! }),
  print: ({ path }) => print(relativePath(path)),
});

export const rootid = defineQuery({
  name: "rootid",
  operands: pathLast,
  summary: "Give the id of the subvolume that a path lies in",
  options: {},
  examples: [["disk.img /home/alice", "Find the tree to give to dump-tree -t"]],
  ask: (inspection, path) => ({ id: new Browser(inspection).resolve(path).subvolume.id }),
  print: ({ id }) => print(String(id)),
});
