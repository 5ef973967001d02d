/** The large filesystems of the benchmark. The kernel writes each once, and it is kept. */
import { appendFileSync, existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Random } from "../images/content.ts";
import { btrfs, GiB, KiB, makeFilesystem, MiB, mounted } from "../images/kernel.ts";
import { withScratchFolder } from "../images/kernel.ts";

const cacheFolder = join(tmpdir(), "btrfs-doctor-bench");
const FILES_PER_FOLDER = 50;
const FOLDERS_PER_GROUP = 100;

function folderOfFile(top: string, number: number): string {
  const folder = Math.floor(number / FILES_PER_FOLDER);
  return `${top}/group-${Math.floor(folder / FOLDERS_PER_GROUP)}/folder-${folder}`;
}

function pathOfFile(top: string, number: number): string {
  return `${folderOfFile(top, number)}/file-${number}.txt`;
}

function writeManyFiles(top: string, count: number, random: Random): void {
  const text = random.prose(MiB);
  for (let number = 0; number < count; number++) {
    if (number % FILES_PER_FOLDER === 0) mkdirSync(folderOfFile(top, number), { recursive: true });
    const start = random.between(0, MiB - 8 * KiB);
    writeFileSync(pathOfFile(top, number), text.subarray(start, start + random.between(90, 7000)));
  }
}

function writeSnapshots(top: string, random: Random): void {
  const fileCount = 50_000;
  const live = `${top}/live`;
  btrfs("subvolume", "create", live);
  writeManyFiles(live, fileCount, random);
  for (let snapshot = 0; snapshot < 200; snapshot++) {
    for (let change = 0; change < 30; change++) {
      const path = pathOfFile(live, random.between(0, fileCount - 1));
      writeFileSync(path, random.prose(random.between(90, 7000)));
    }
    btrfs("subvolume", "snapshot", "-r", live, `${top}/snapshot-${snapshot}`);
  }
  btrfs("quota", "enable", top);
  btrfs("quota", "rescan", "-w", top);
}

function writeLargeFiles(top: string, random: Random): void {
  for (let file = 0; file < 8; file++) {
    for (let piece = 0; piece < 16; piece++) {
      appendFileSync(`${top}/large-${file}.bin`, random.noise(16 * MiB));
    }
  }
}

/** An image is cached by its name, so a changed recipe needs a new one. */
const recipes = {
  "files-100k": (top, random) => writeManyFiles(top, 100_000, random),
  "files-1m": (top, random) => writeManyFiles(top, 1_000_000, random),
  "snapshots-200": writeSnapshots,
  "large-2g": writeLargeFiles,
} satisfies Record<string, (top: string, random: Random) => void>;

export type ImageName = keyof typeof recipes;

/** The path of an image. Building a missing one needs root. */
export function benchImage(name: ImageName): string {
  const path = join(cacheFolder, `${name}.img`);
  if (existsSync(path)) return path;
  console.error(`Building ${path}`);
  mkdirSync(cacheFolder, { recursive: true });
  withScratchFolder((folder) => {
    const devices = makeFilesystem(folder, { mkfs: `-L ${name}`, deviceSize: 16 * GiB });
    mounted(devices, "", (top) => recipes[name](top, new Random(name)));
    renameSync(devices[0]!, path);
  }, cacheFolder);
  return path;
}
