/** The large filesystems of the benchmark. The kernel writes each once, and it is kept. */
import {
  appendFileSync,
  constants,
  copyFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { put, Random, writeAt } from "../images/content.ts";
import { btrfs, makeFilesystem, mounted, remount, withScratchFolder } from "../images/kernel.ts";
import { withWritableFile } from "../images/system-calls.ts";
import { GIB, KIB, MIB } from "../src/base/numbers.ts";

export const cacheFolder = join(tmpdir(), "btrfs-doctor-bench");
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
  const text = random.prose(MIB);
  for (let number = 0; number < count; number++) {
    if (number % FILES_PER_FOLDER === 0) mkdirSync(folderOfFile(top, number), { recursive: true });
    const start = random.between(0, MIB - 8 * KIB);
    writeFileSync(pathOfFile(top, number), text.subarray(start, start + random.between(90, 7000)));
  }
}

function writeSnapshots(top: string, count: number, random: Random): void {
  const fileCount = 50_000;
  const live = `${top}/live`;
  btrfs("subvolume", "create", live);
  writeManyFiles(live, fileCount, random);
  for (let snapshot = 0; snapshot < count; snapshot++) {
    for (let change = 0; change < 30; change++) {
      const path = pathOfFile(live, random.between(0, fileCount - 1));
      writeFileSync(path, random.prose(random.between(90, 7000)));
    }
    btrfs("subvolume", "snapshot", "-r", live, `${top}/snapshot-${snapshot}`);
  }
  btrfs("quota", "enable", top);
  btrfs("quota", "rescan", "-w", top);
}

/** Snapshots of 40 MiB of files, of which a few change in part between each two. */
function writeHistory(top: string, count: number, random: Random): void {
  const fileCount = 1000;
  const live = `${top}/live`;
  btrfs("subvolume", "create", live);
  for (let number = 0; number < fileCount; number++) {
    put(pathOfFile(live, number), random.noise(random.between(4 * KIB, 76 * KIB)));
  }
  for (let snapshot = 0; snapshot < count; snapshot++) {
    btrfs("subvolume", "snapshot", "-r", live, `${top}/snapshot-${snapshot}`);
    for (let change = 0; change < 10; change++) {
      writeAt(pathOfFile(live, random.between(0, fileCount - 1)), 0, random.noise(4 * KIB));
    }
  }
}

/** One file, with a hole after each sector. */
function writeExtents(top: string, count: number, random: Random): void {
  const sector = random.noise(4 * KIB);
  writeFileSync(`${top}/comb`, "");
  withWritableFile(`${top}/comb`, (descriptor) => {
    for (let index = 0; index < count; index++) {
      writeSync(descriptor, sector, 0, sector.length, 2 * index * sector.length);
    }
  });
}

function writeEntries(top: string, count: number): void {
  for (let number = 0; number < count; number++) writeFileSync(`${top}/file-${number}.txt`, "");
}

/** Clones of one file of one extent. */
function writeReferences(top: string, count: number, random: Random): void {
  writeFileSync(`${top}/original`, random.noise(4 * KIB));
  for (let number = 0; number < count; number++) {
    if (number % FILES_PER_FOLDER === 0) mkdirSync(folderOfFile(top, number), { recursive: true });
    copyFileSync(`${top}/original`, pathOfFile(top, number), constants.COPYFILE_FICLONE_FORCE);
  }
}

function writeLargeFiles(top: string, random: Random): void {
  for (let file = 0; file < 8; file++) {
    for (let piece = 0; piece < 16; piece++) {
      appendFileSync(`${top}/large-${file}.bin`, random.noise(16 * MIB));
    }
  }
}

/** 2 GiB in files of 4 KiB to 8 MiB, cut in turn from Node's own executable and from prose. */
function writeProgramsAndText(top: string, random: Random, compression: string): void {
  remount(top, compression === "no" ? "compress=no" : `compress-force=${compression}`);
  const sources = [readFileSync(process.execPath), random.prose(16 * MIB)];
  for (let number = 0, written = 0; written < 2 * GIB; number++) {
    if (number % FILES_PER_FOLDER === 0) mkdirSync(folderOfFile(top, number), { recursive: true });
    const source = sources[number % sources.length]!;
    const size = random.between(4 * KIB, 8 * KIB * 2 ** random.between(0, 10));
    const start = random.between(0, Math.max(source.length - size, 0));
    const content = source.subarray(start, start + size);
    writeFileSync(pathOfFile(top, number), content);
    written += content.length;
  }
}

/** An image is cached by its name, so a changed recipe needs a new one. */
const recipes = {
  "files-100k": (top, random) => writeManyFiles(top, 100_000, random),
  "files-1m": (top, random) => writeManyFiles(top, 1_000_000, random),
  "snapshots-20": (top, random) => writeSnapshots(top, 20, random),
  "snapshots-200": (top, random) => writeSnapshots(top, 200, random),
  "history-20": (top, random) => writeHistory(top, 20, random),
  "extents-30k": (top, random) => writeExtents(top, 30_000, random),
  "extents-300k": (top, random) => writeExtents(top, 300_000, random),
  "entries-30k": (top) => writeEntries(top, 30_000),
  "folder-200k": (top) => {
    mkdirSync(`${top}/wide`);
    writeEntries(`${top}/wide`, 200_000);
  },
  "entries-300k": (top) => writeEntries(top, 300_000),
  "references-30k": (top, random) => writeReferences(top, 30_000, random),
  "references-300k": (top, random) => writeReferences(top, 300_000, random),
  "large-2g": writeLargeFiles,
  "programs-plain": (top, random) => writeProgramsAndText(top, random, "no"),
  "programs-zlib": (top, random) => writeProgramsAndText(top, random, "zlib"),
  "programs-lzo": (top, random) => writeProgramsAndText(top, random, "lzo"),
  "programs-zstd": (top, random) => writeProgramsAndText(top, random, "zstd"),
} satisfies Record<string, (top: string, random: Random) => void>;

export type ImageName = keyof typeof recipes;

/** The path of an image. Building a missing one needs root. */
export function benchImage(name: ImageName): string {
  const path = join(cacheFolder, `${name}.img`);
  if (existsSync(path)) return path;
  console.error(`Building ${path}`);
  mkdirSync(cacheFolder, { recursive: true });
  withScratchFolder((folder) => {
    const devices = makeFilesystem(folder, { mkfs: `-L ${name}`, deviceSize: 16 * GIB });
    mounted(devices, "", (top) => recipes[name](top, new Random(name)));
    renameSync(devices[0]!, path);
  }, cacheFolder);
  return path;
}
