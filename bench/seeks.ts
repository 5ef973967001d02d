/** Counts what a spinning disk would feel, through a device of our own and the library. */
import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { MIB } from "../src/base/numbers.ts";
import { FileDevice } from "../src/devices/host/file-device.ts";
import type * as Library from "../src/index.ts";
import { TMPFS } from "./measure.ts";

/** A disk's own read-ahead, and the kernel's, cover a step forward of about this much. */
const SHORT_STEP = MIB;

export interface Reads {
  reads: number;
  bytes: number;
  longSteps: number;
  backwardSteps: number;
}

export async function countReads(
  { open }: typeof Library,
  job: "check" | "restore" | "restore -s",
  image: string,
): Promise<Reads> {
  const file = FileDevice.open(image);
  const counts = { reads: 0, bytes: 0, longSteps: 0, backwardSteps: 0 };
  let position = 0;
  const read = (target: Uint8Array, offset: number): void => {
    counts.reads++;
    counts.bytes += target.length;
    if (offset < position) counts.backwardSteps++;
    if (offset > position + SHORT_STEP) counts.longSteps++;
    position = offset + target.length;
    if (file.read(target, offset)) throw new Error(`cannot read ${image}`);
  };
  const out = mkdtempSync(join(TMPFS, "btrfs-doctor-"));
  try {
    const filesystem = await open([{ name: image, size: file.size, read }]);
    const snapshots = job === "restore -s";
    await (job === "check" ? filesystem.check() : filesystem.restore(out, { snapshots }));
    return counts;
  } finally {
    rmSync(out, { recursive: true });
    file.close();
  }
}
