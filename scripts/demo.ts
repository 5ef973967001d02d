/** `npm run demo`: the three main jobs on a sample, before and after it is damaged. */
import { spawnSync } from "node:child_process";
import {
  closeSync,
  copyFileSync,
  mkdtempSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import chalk from "chalk";
import { unpackSample } from "../images/archive.ts";
import { viewOf } from "../src/base/bytes.ts";
import { Task } from "../src/base/task.ts";
import { FileDevice } from "../src/devices/host/file-device.ts";
import { FileSystem } from "../src/files/file-system.ts";
import { Namespace } from "../src/files/namespace.ts";
import { fileExtent, inodeItem } from "../src/ondisk/file-items.ts";
import { keysOf, KeyType } from "../src/ondisk/key.ts";
import type { ItemView } from "../src/ondisk/tree-block.ts";
import { openVolume } from "../src/salvage/open-volume.ts";
import { readRange } from "../src/volume/tree.ts";
import type { Volume } from "../src/volume/volume.ts";

const launcher = fileURLToPath(new URL("../bin/btrfs-doctor.js", import.meta.url));
const SHOWN_LINES = 28;

function tell(text: string): void {
  console.log(`\n${chalk.bold(`# ${text}`)}`);
}

function run(command: string, expectedStatus: number): void {
  console.log(chalk.cyan(`$ btrfs-doctor ${command}`));
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    [launcher, ...command.split(" ")],
    { encoding: "utf8" },
  );
  const lines = (stderr + stdout).trimEnd().split("\n");
  console.log(lines.slice(0, SHOWN_LINES).join("\n"));
  if (lines.length > SHOWN_LINES) {
    console.log(chalk.dim(`(${lines.length - SHOWN_LINES} more lines)`));
  }
  if (status !== expectedStatus) {
    throw new Error(`The exit code is ${status}, not ${expectedStatus}`);
  }
}

function firstItem(volume: Volume, path: string, type: number): ItemView {
  const namespace = new Namespace(new FileSystem(volume, new Task()));
  let entry = namespace.root();
  for (const name of path.split("/")) {
    const found = namespace.lookup(entry, name);
    if (found.state !== "found") throw new Error(`the sample has no ${path}`);
    entry = found.value;
  }
  return readRange(entry.subvolume.tree, keysOf(entry.inode.number, type)).readable[0]!;
}

function overwrite(volume: Volume, image: string, address: number, bytes: Uint8Array): void {
  const chunk = volume.chunks.find(address)!;
  const file = openSync(image, "r+");
  for (let copy = 0; copy < chunk.profile.copies; copy++) {
    writeSync(file, bytes, 0, bytes.length, chunk.locate(address, copy).offset);
  }
  closeSync(file);
}

async function demonstrate(): Promise<void> {
  renameSync(unpackSample("basic", ".")[0]!, "disk.img");
  const volume = await openVolume([FileDevice.open("disk.img")], {}, new Task());
  const inode = firstItem(volume, "docs/a.txt", KeyType.INODE_ITEM);
  const extent = firstItem(volume, "data/photo.bin", KeyType.EXTENT_DATA);

  tell("Dump the leaf that holds docs/a.txt, from an image that Linux wrote.");
  run(`dump-tree -b ${inode.leaf.address} disk.img`, 0);
  tell("Check the image.");
  run("check --check-data-csum disk.img", 0);

  tell("Damage a copy: flip a bit in an inode, as bad memory would, and wipe a sector of a photo.");
  copyFileSync("disk.img", "damaged.img");
  const leaf = new Uint8Array(inode.leaf.bytes);
  inodeItem.nlink.write(viewOf(leaf), inode.at, 1 | (1 << 12));
  volume.checksum.seal(leaf);
  overwrite(volume, "damaged.img", inode.leaf.address, leaf);
  const photo = fileExtent.diskBytenr.get(extent.view, extent.at);
  overwrite(volume, "damaged.img", photo, new Uint8Array(volume.superblock.sectorSize));
  run("check --check-data-csum damaged.img", 1);

  tell("Restore its files. The report names each one that is not proven intact.");
  run("restore --report report.jsonl damaged.img recovered", 1);
  console.log(chalk.cyan("$ cat report.jsonl"));
  console.log(readFileSync("report.jsonl", "utf8").trimEnd());
}

const folder = mkdtempSync(join(tmpdir(), "btrfs-doctor-demo-"));
process.chdir(folder);
try {
  await demonstrate();
} finally {
  process.chdir(tmpdir());
  rmSync(folder, { recursive: true, force: true });
}
