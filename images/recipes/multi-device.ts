/** Samples that span several devices. */
import { KIB, MIB } from "../../src/base/numbers.ts";
import { put, Random, writeAt } from "../content.ts";
import {
  btrfs,
  commit,
  createDevice,
  makeFilesystem,
  mounted,
  remount,
  run,
  withLoopDevices,
} from "../kernel.ts";
import { type Recipe, writeCommonFiles, writeSmallFiles } from "./recipe.ts";

export function raid(profile: string, deviceCount: number): Recipe {
  return (folder) => {
    const random = new Random(profile);
    const mkfs = `-L ${profile} -n 4096 -d ${profile} -m ${profile}`;
    const devices = makeFilesystem(folder, { mkfs, deviceCount });
    mounted(devices, "", (top) => {
      writeCommonFiles(top);
      put(`${top}/data/stripes.bin`, random.pattern(640 * KIB));
      commit(top);
      writeSmallFiles(`${top}/many`, 30, random);
      remount(top, "compress-force=zstd");
      put(`${top}/zstd/book.txt`, random.prose(40_000));
    });
    return { devices };
  };
}

export const sprout: Recipe = (folder) => {
  const random = new Random("sprout");
  const seed = makeFilesystem(folder, { mkfs: "-L sprout -n 4096" });
  mounted(seed, "", (top) => {
    writeCommonFiles(top);
    writeSmallFiles(`${top}/many`, 30, random);
    put(`${top}/data/overwritten.bin`, random.pattern(32 * KIB));
  });
  run("btrfstune", "-S", "1", ...seed);

  const added = createDevice(folder, 2, 256 * MIB);
  withLoopDevices([added], (loops) =>
    mounted(seed, "ro", (top) => {
      btrfs("device", "add", "--nodiscard", ...loops, top);
      remount(top, "rw");
      put(`${top}/data/sprouted.bin`, random.pattern(30_000));
      writeAt(`${top}/data/overwritten.bin`, 8 * KIB, random.pattern(8 * KIB));
    }),
  );
  return { devices: [...seed, added] };
};
