/** The sample with one of everything. */
import {
  appendFileSync,
  chmodSync,
  chownSync,
  linkSync,
  mkdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { put, Random, writeAt } from "../content.ts";
import { btrfs, commit, makeFilesystem, mounted, remount, run } from "../kernel.ts";
import { describeTree, type Manifest, unescapeName } from "../manifest.ts";
import { fallocate, fallocateMode, reflink, setXattr } from "../system-calls.ts";
import { type Recipe, writeCommonFiles, writeSmallFiles } from "./recipe.ts";

/** These have one crc32c, so they share a DIR_ITEM. */
const collidingNames = ["name-5a142a5546", "name-5f9e54009d"];

const oddNames = ["latin1-%e9%ff", "new%0aline", "escape-%1b[31m", "back\\slash 'q'", "caf%c3%a9"];

function writeCompressedFiles(top: string, random: Random): void {
  for (const algorithm of ["zlib", "lzo", "zstd"]) {
    remount(top, `compress-force=${algorithm}`);
    put(`${top}/${algorithm}/book.txt`, random.prose(150_000));
    put(`${top}/${algorithm}/inline.txt`, random.prose(1500));
    commit(top);
  }
  remount(top, "compress=no");
}

function writeExtentShapes(top: string, random: Random): void {
  const data = `${top}/data`;
  put(`${data}/empty`, "");
  writeAt(`${data}/sparse.bin`, 64 * KIB, random.pattern(8 * KIB));
  writeAt(`${data}/sparse.bin`, 3 * MIB, random.pattern(4 * KIB));
  truncateSync(`${data}/sparse.bin`, 8 * MIB);
  fallocate(`${data}/prealloc.bin`, fallocateMode.extend, 0, 128 * KIB);
  fallocate(`${data}/prealloc.bin`, fallocateMode.keepSize, 128 * KIB, 64 * KIB);
  put(`${data}/overwritten.bin`, random.pattern(64 * KIB));
  put(`${data}/original.bin`, random.pattern(48 * KIB));
  put(`${data}/nodatacow.bin`, "");
  run("chattr", "+C", `${data}/nodatacow.bin`);
  writeAt(`${data}/nodatacow.bin`, 0, random.pattern(20_000));
  commit(top);

  writeAt(`${data}/prealloc.bin`, 32 * KIB, random.pattern(8 * KIB));
  writeAt(`${data}/overwritten.bin`, 16 * KIB, random.pattern(8 * KIB));
  reflink(`${data}/original.bin`, `${data}/reflink.bin`);
  reflink(`${data}/original.bin`, `${data}/reflink-part.bin`, { from: 16 * KIB, length: 8 * KIB });
}

function writeNames(top: string, random: Random): void {
  put(`${top}/links/one`, random.prose(5000));
  linkSync(`${top}/links/one`, `${top}/links/two`);
  linkSync(`${top}/links/one`, `${top}/data/three`);
  // An INODE_REF item in a 4 KiB leaf holds 18 such names. The rest become INODE_EXTREF items.
  put(`${top}/links/extref/file`, random.prose(100));
  for (let number = 0; number < 24; number++) {
    linkSync(`${top}/links/extref/file`, `${top}/links/extref/${`${number}-`.padEnd(200, "n")}`);
  }
  symlinkSync("../docs/a.txt", `${top}/links/relative`);
  symlinkSync("/nowhere/at/all", `${top}/links/dangling`);
  symlinkSync("../docs", `${top}/links/folder`);

  for (const name of collidingNames) put(`${top}/collide/${name}`, `${name}\n`);
  mkdirSync(`${top}/odd`);
  for (const name of oddNames) {
    writeFileSync(Buffer.concat([Buffer.from(`${top}/odd/`), unescapeName(name)]), `${name}\n`);
  }
}

function writeSpecialFiles(folder: string): void {
  mkdirSync(folder);
  run("mkfifo", `${folder}/fifo`);
  run("mknod", `${folder}/char`, "c", "1", "3");
  // Both numbers take more than a byte, which tells the encodings of rdev apart.
  run("mknod", `${folder}/block`, "b", "4000", "70000");
  // Exiting without closing the server leaves its socket behind.
  const listen = "require('net').createServer().listen(process.argv[1], () => process.exit())";
  run(process.execPath, "-e", listen, `${folder}/socket`);
}

function writeAttributes(folder: string, random: Random): void {
  for (const name of ["xattrs", "acl", "capability", "owned", "setuid", "old"]) {
    put(`${folder}/${name}`, random.prose(80));
  }
  setXattr(`${folder}/xattrs`, "user.comment", "a short note");
  setXattr(`${folder}/xattrs`, "user.binary", random.noise(64));
  setXattr(`${folder}/xattrs`, "user.empty", "");
  run("setfacl", "-m", "u:1001:rw,g:1002:r", `${folder}/acl`);
  mkdirSync(`${folder}/default-acl`);
  put(`${folder}/default-acl/older`, "Made before its folder had a default ACL.\n");
  run("setfacl", "-d", "-m", "u:1001:rwx", `${folder}/default-acl`);
  put(`${folder}/default-acl/heir`, "Inherits an ACL.\n");
  chownSync(`${folder}/capability`, 1000, 1000);
  run("setcap", "cap_net_raw+ep", `${folder}/capability`);
  chownSync(`${folder}/owned`, 1000, 100_000);
  chmodSync(`${folder}/owned`, 0o640);
  chownSync(`${folder}/setuid`, 1000, 1000);
  chmodSync(`${folder}/setuid`, 0o4755);
  mkdirSync(`${folder}/sticky`);
  chmodSync(`${folder}/sticky`, 0o1777);
  run("touch", "-d", "1969-07-20 20:17:40.123456789 UTC", `${folder}/old`);
}

function writeSubvolumes(top: string, random: Random): void {
  btrfs("subvolume", "create", `${top}/home`);
  writeSmallFiles(`${top}/home/alice`, 50, random);
  writeSmallFiles(`${top}/home/bob`, 50, random);
  btrfs("subvolume", "create", `${top}/home/nested`);
  writeSmallFiles(`${top}/home/nested`, 3, random);

  mkdirSync(`${top}/snapshots`);
  const writable = `${top}/snapshots/writable`;
  btrfs("subvolume", "snapshot", "-r", `${top}/home`, `${top}/snapshots/monday`);
  btrfs("subvolume", "snapshot", `${top}/home`, writable);
  writeAt(`${writable}/alice/file-000.txt`, 0, random.prose(1000));
  renameSync(`${writable}/alice/file-001.txt`, `${writable}/alice/renamed.txt`);
  rmSync(`${writable}/alice/file-002.txt`);
  put(`${writable}/new.txt`, random.prose(6000));
  appendFileSync(`${top}/home/bob/file-049.txt`, "Written after the snapshots.\n");
}

function enableQuotas(top: string): void {
  btrfs("quota", "enable", top);
  btrfs("quota", "rescan", "-W", top);
  btrfs("qgroup", "create", "1/100", top);
  for (const subvolume of ["home", "snapshots/monday"]) {
    const id = btrfs("inspect-internal", "rootid", `${top}/${subvolume}`).trim();
    btrfs("qgroup", "assign", "--no-rescan", `0/${id}`, "1/100", top);
  }
  btrfs("qgroup", "limit", "50M", `${top}/home`);
  btrfs("quota", "rescan", "-w", top);
}

function writeAndDelete(top: string, random: Random): Manifest {
  writeSmallFiles(`${top}/gone`, 12, random);
  put(`${top}/gone/deep/large.bin`, random.pattern(40_000));
  btrfs("subvolume", "create", `${top}/gone-subvol`);
  writeSmallFiles(`${top}/gone-subvol`, 12, random);
  commit(top);
  const doomed = Object.entries(describeTree(top)).filter(([path]) => path.startsWith("gone"));

  rmSync(`${top}/gone`, { recursive: true });
  btrfs("subvolume", "delete", `${top}/gone-subvol`);
  commit(top);
  btrfs("subvolume", "sync", top);
  return Object.fromEntries(doomed);
}

export const basic: Recipe = (folder) => {
  const random = new Random("basic");
  const mkfs = "-L basic -n 4096 -m dup -d single -O no-holes -R free-space-tree";
  const devices = makeFilesystem(folder, { mkfs });
  // With `ssd` the allocator moves on through a large cluster, and is slow to reuse stale blocks.
  const deleted = mounted(devices, "ssd", (top) => {
    writeCommonFiles(top);
    writeCompressedFiles(top, random);
    for (const name of ["a", "b", "c", "d"]) writeSmallFiles(`${top}/many/${name}`, 50, random);
    writeExtentShapes(top, random);
    writeNames(top, random);
    writeSpecialFiles(`${top}/special`);
    writeAttributes(`${top}/meta`, random);
    writeSubvolumes(top, random);
    enableQuotas(top);
    return writeAndDelete(top, random);
  });
  return { devices, deleted };
};
