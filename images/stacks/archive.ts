/**
 * A stack sample is a set of sparse files in one Brotli stream, whose long window stores mirrors
 * almost for nothing: a line of JSON that says where the non-zero blocks lie, then those blocks.
 */
import {
  ftruncateSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { brotliCompressSync, brotliDecompressSync, constants } from "node:zlib";
import { visitNonZeroFileBlocks } from "../sparse.ts";
import { withFile } from "../system-calls.ts";

type Index = { name: string; size: number; runs: [offset: number, length: number][] }[];

export interface Stack {
  /** The paths of dev1.img and so on. */
  readonly disks: string[];
  /** What Linux read from the device that the recipe kept under this name. */
  content(name: string): Buffer;
}

function archivePath(name: string): string {
  return fileURLToPath(new URL(`samples/${name}.br`, import.meta.url));
}

/** Stores the files of a folder, and returns the size of the archive. */
export function packStack(name: string, folder: string): number {
  const blocks: Buffer[] = [];
  const index: Index = readdirSync(folder).map((file) => {
    const runs: Index[number]["runs"] = [];
    visitNonZeroFileBlocks(join(folder, file), (offset, block) => {
      const last = runs.at(-1);
      if (last && last[0] + last[1] === offset) last[1] += block.length;
      else runs.push([offset, block.length]);
      blocks.push(Buffer.from(block));
    });
    return { name: file, size: statSync(join(folder, file)).size, runs };
  });
  const archive = brotliCompressSync(
    Buffer.concat([Buffer.from(`${JSON.stringify(index)}\n`), ...blocks]),
    { params: { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 } },
  );
  writeFileSync(archivePath(name), archive);
  return archive.length;
}

export function unpackStack(name: string, folder: string): Stack {
  const bytes = brotliDecompressSync(readFileSync(archivePath(name)));
  let position = bytes.indexOf("\n") + 1;
  const index = JSON.parse(bytes.toString("utf8", 0, position)) as Index;
  for (const file of index) {
    withFile(join(folder, file.name), "w", (descriptor) => {
      ftruncateSync(descriptor, file.size);
      for (const [offset, length] of file.runs) {
        position += writeSync(descriptor, bytes, position, length, offset);
      }
    });
  }
  return {
    disks: index.flatMap((file) => (file.name.endsWith(".img") ? join(folder, file.name) : [])),
    content: (volume) => readFileSync(join(folder, `${volume}.read`)),
  };
}
