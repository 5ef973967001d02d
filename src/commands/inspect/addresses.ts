/** What lies at an address: logical-resolve, map-logical and physical-resolve. */
import { displayName } from "../../base/wording.ts";
import { usersOf, type FileUser, type TreeUser } from "../../inspect/address-users.ts";
import { placementAt, type CopyLocation } from "../../inspect/copies.ts";
import { devicesOf, deviceWithId } from "../../inspect/devices.ts";
import { LookupError } from "../../inspect/inspection.ts";
import { unsigned } from "../../ondisk/key.ts";
import { describeTree } from "../../print-tree/tree-names.ts";
import { print } from "../terminal/terminal.ts";
import { numberFirst, parseNumber } from "./operands.ts";
import { defineQuery } from "./query.ts";

const PLACES: Record<CopyLocation["role"], string> = {
  superblock: "a superblock",
  reserved: "reserved space, which btrfs does not use",
  unallocated: "unallocated space",
  outside: "past the end of the device",
  copy: "logical",
  parity: "parity of logical",
};

export const logicalResolve = defineQuery({
  name: "logical-resolve",
  operands: numberFirst("LOGICAL"),
  summary: "Name the files, or the tree, at a logical address",
  options: {
    P: { type: "boolean", describe: "Inode, offset and subvolume in place of paths" },
    o: { type: "boolean", describe: "Also the files that use other parts of the extent" },
    s: { type: "string", requiresArg: true, describe: "Accepted; the list is never cut short" },
  },
  examples: [["13631488 disk.img", "Name the file of a checksum error in a kernel log"]],

  async ask(inspection, logical, flags) {
    const users = await usersOf(inspection, logical, { wholeExtent: flags.o });
    if (users.files.length + users.trees.length > 0) return { logical, ...users };
    throw new LookupError(`no file or tree uses the logical address ${logical}`);
  },

  print({ files, trees }, flags) {
    for (const file of files) {
      if (flags.P) {
        print(`inode ${file.inode} offset ${file.offset} root ${unsigned(file.subvolume)}`);
      } else namesOf(file).forEach((name) => print(name));
    }
    for (const tree of trees) print(describeBlock(tree));
  },
});

export const physicalResolve = defineQuery({
  name: "physical-resolve",
  operands: numberFirst("OFFSET"),
  summary: "Name the file or tree at a byte of a device",
  options: {
    devid: {
      type: "string",
      requiresArg: true,
      describe: "Which device; by default, each in turn",
    },
  },
  examples: [["--devid 2 $((123456 * 512)) a.img b.img", "See what bad sector 123456 held"]],

  async ask(inspection, offset, flags) {
    const devices =
      flags.devid === undefined
        ? devicesOf(inspection)
        : [deviceWithId(inspection, parseNumber(flags.devid, "--devid"))];
    const places = [];
    for (const device of devices) places.push(await placementAt(inspection, device, offset));
    if (places.some(({ role }) => role !== "outside")) return { places };
    throw new LookupError(`the offset ${offset} lies past the end of the device`);
  },

  print({ places }) {
    for (const { devid, device, physical, role, type, profile, addresses } of places) {
      const where = `device ${devid} (${displayName(device ?? "missing")}) offset ${physical}`;
      if (addresses.length === 0) print(`${where}: ${PLACES[role]}`);
      for (const { logical, files, trees } of addresses) {
        print(`${where}: ${PLACES[role]} ${logical} (${type}/${profile})`);
        const lines = [...files.flatMap(describeFile), ...trees.map(describeBlock)];
        for (const line of lines.length > 0 ? lines : ["not in use"]) print(`\t${line}`);
      }
    }
  },
});

/** A line for each name. */
export function describeFile(file: FileUser): string[] {
  return namesOf(file).map((name) => `${name} at offset ${file.offset}`);
}

export function describeBlock({ tree, block, level }: TreeUser): string {
  return `${level === 0 ? "leaf" : "node"} ${block} of ${describeTree(tree)}`;
}

function namesOf({ subvolume, inode, paths }: FileUser): string[] {
  if (paths.length === 0) return [`<inode ${inode} of ${describeTree(subvolume)}>`];
  return paths.map(({ path }) => displayName(path));
}
