/** Small samples, each for a few features of the format. */
import { appendFileSync, linkSync, renameSync, rmSync, symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { fsync, put, Random, writeAt } from "../content.ts";
import {
  btrfs,
  commit,
  copyDevices,
  hasLog,
  makeFilesystem,
  mounted,
  writesV1Cache,
} from "../kernel.ts";
import { fallocate, fallocateMode, removeXattr, setXattr } from "../system-calls.ts";
import { type Recipe, writeCommonFiles, writeSmallFiles } from "./recipe.ts";

export const legacy: Recipe = (folder) => {
  const random = new Random("legacy");
  const mkfs = "-L legacy -n 4096 --csum xxhash -O ^skinny-metadata,^no-holes -R ^free-space-tree";
  // The kernel caches only block groups of 100 MiB or more, and makes them a tenth of the device.
  const devices = makeFilesystem(folder, { mkfs, deviceSize: 1152 * MIB });
  mounted(devices, "space_cache=v1", (top) => {
    if (!writesV1Cache(top)) {
      throw new Error("This kernel writes no v1 space cache; use an older one");
    }
    writeCommonFiles(top);
    writeSmallFiles(`${top}/many`, 30, random);
    writeAt(`${top}/data/sparse.bin`, 64 * KIB, random.pattern(8 * KIB));
    truncateSync(`${top}/data/sparse.bin`, MIB);
    // More than the first data block group holds, so that a large one is made.
    fallocate(`${top}/data/prealloc.bin`, fallocateMode.extend, 0, 9 * MIB);
    commit(top);
    btrfs("subvolume", "create", `${top}/home`);
    writeSmallFiles(`${top}/home`, 5, random);
    commit(top);
  });
  return { devices };
};

export const mixed: Recipe = (folder) => {
  const random = new Random("mixed");
  const mkfs = "-L mixed --mixed --csum sha256";
  const devices = makeFilesystem(folder, { mkfs, deviceSize: 96 * MIB });
  mounted(devices, "", (top) => {
    writeCommonFiles(top);
    btrfs("subvolume", "create", `${top}/home`);
    writeSmallFiles(`${top}/home`, 20, random);
    // Each fills most of a leaf. Only a tree of three levels has nodes that snapshots share.
    for (let number = 0; number < 130; number++) {
      put(`${top}/home/wide/${number}.txt`, `${number}\n`.padStart(2000, "-"));
    }
    btrfs("subvolume", "snapshot", `${top}/home`, `${top}/snapshot`);
    btrfs("balance", "start", "--full-balance", top);
    put(`${top}/home/new.txt`, random.prose(5000));
  });
  return { devices };
};

export const node64k: Recipe = (folder) => {
  const random = new Random("node64k");
  const devices = makeFilesystem(folder, {
    mkfs: "-L node64k -n 65536 --csum blake2",
    deviceSize: 256 * MIB,
  });
  mounted(devices, "", (top) => {
    writeCommonFiles(top);
    writeSmallFiles(`${top}/many`, 20, random);
    // A leaf, less its header, one slot and the entry's header, holds the name and the value.
    const room = 64 * KIB - 101 - 25 - 30;
    const name = "user.largest";
    put(`${top}/meta/xattrs`, "Has the largest xattr that fits a leaf.\n");
    setXattr(`${top}/meta/xattrs`, name, random.pattern(room - name.length));
  });
  return { devices };
};

function writeBeforeLog(folder: string, random: Random): void {
  for (const name of ["appended", "overwritten", "truncated", "punched", "old-name", "unlinked"]) {
    put(`${folder}/${name}`, random.pattern(20_000));
  }
  put(`${folder}/xattrs`, random.prose(100));
  setXattr(`${folder}/xattrs`, "user.removed", "only before the log");
}

function writeIntoLog(folder: string, random: Random): void {
  appendFileSync(`${folder}/appended`, random.pattern(10_000));
  writeAt(`${folder}/overwritten`, 4 * KIB, random.pattern(8 * KIB));
  truncateSync(`${folder}/truncated`, 5000);
  fallocate(`${folder}/punched`, fallocateMode.punchHole, 4 * KIB, 8 * KIB);
  removeXattr(`${folder}/xattrs`, "user.removed");
  setXattr(`${folder}/xattrs`, "user.added", "only in the log");
  renameSync(`${folder}/old-name`, `${folder}/new-name`);
  rmSync(`${folder}/unlinked`);
  put(`${folder}/new.bin`, random.pattern(30_000));
  put(`${folder}/new-folder/inline.txt`, random.prose(200));
  linkSync(`${folder}/new.bin`, `${folder}/new-link`);
  symlinkSync("new.bin", `${folder}/new-symlink`);
  const changed = ["appended", "overwritten", "truncated", "punched", "xattrs", "new-name"];
  for (const name of [...changed, "new.bin", "new-folder/inline.txt", "."]) {
    fsync(join(folder, name));
  }
}

export const log: Recipe = (folder) => {
  const random = new Random("log");
  const live = makeFilesystem(join(folder, "live"), { mkfs: "-L log -n 4096" });
  const devices = mounted(live, "commit=300", (top) => {
    const folders = [`${top}/work`, `${top}/home/work`];
    writeCommonFiles(top);
    btrfs("subvolume", "create", `${top}/home`);
    for (const path of folders) writeBeforeLog(path, random);
    commit(top);
    for (const path of folders) writeIntoLog(path, random);
    return copyDevices(live, folder);
  });
  if (!hasLog(devices)) throw new Error("The kernel committed a transaction instead of logging");
  return { devices };
};
