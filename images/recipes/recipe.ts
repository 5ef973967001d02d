/** What a recipe is, and the files that all of them share. */
import { put, Random } from "../content.ts";
import type { Manifest } from "../manifest.ts";

/** Makes a sample's devices in an empty folder. */
export type Recipe = (folder: string) => { devices: string[]; deleted?: Manifest };

export function writeCommonFiles(top: string): void {
  put(`${top}/docs/a.txt`, new Random("a.txt").prose(300));
  put(`${top}/data/photo.bin`, new Random("photo.bin").pattern(200_000));
}

/** Writes inline files, and every tenth one as a regular extent. */
export function writeSmallFiles(folder: string, count: number, random: Random): void {
  for (let number = 0; number < count; number++) {
    const size = number % 10 === 0 ? random.between(3000, 9000) : random.between(20, 200);
    put(`${folder}/file-${String(number).padStart(3, "0")}.txt`, random.prose(size));
  }
}
