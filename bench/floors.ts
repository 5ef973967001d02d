/** What a job cannot do without, timed by itself on one thread. Starting Node is not included. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import { run, withScratchFolder } from "../images/kernel.ts";
import { IntervalSet } from "../src/base/interval-set.ts";
import { MIB } from "../src/base/numbers.ts";
import { FileDevice } from "../src/devices/host/file-device.ts";
import { KeyType, TreeId } from "../src/ondisk/key.ts";
import { Volume } from "../src/volume/volume.ts";
import { LAUNCHER, TMPFS } from "./measure.ts";

/** Data takes one checksum for so much. */
const PIECE = MIB / 4;

/** Reading and checksumming each tree block or all data once, or `cp -a` within tmpfs. */
export type Floor = "metadata" | "data" | "copy";

export async function floorOf(floor: Floor, image: string): Promise<number> {
  if (floor === "copy") return timeCopy(image);
  const device = FileDevice.open(image);
  const volume = await Volume.open([device]);
  const { nodeSize } = volume.superblock;
  const ranges = new IntervalSet();
  for (const cursor = volume.tree(TreeId.EXTENT)!.items(); cursor.next();) {
    const { type, objectid: start, offset } = cursor.item;
    if (floor === "data" && type === KeyType.EXTENT_ITEM) ranges.add(start, start + offset);
    if (floor === "metadata" && type === KeyType.METADATA_ITEM) ranges.add(start, start + nodeSize);
  }
  const seconds = timed(() => readAll(volume, ranges, floor === "data" ? PIECE : nodeSize));
  device.close();
  return seconds;
}

function readAll({ chunks, space, checksum }: Volume, ranges: IntervalSet, unit: number): void {
  const buffer = new Uint8Array(PIECE);
  const units = Array.from({ length: buffer.length / unit }, (_, index) =>
    buffer.subarray(index * unit, (index + 1) * unit),
  );
  for (const chunk of chunks.all) {
    for (const [start, end] of ranges.within(chunk.start, chunk.end)) {
      for (let address = start; address < end; address += buffer.length) {
        const length = Math.min(buffer.length, end - address);
        space.read(buffer.subarray(0, length), address, space.routes(address)[0]!);
        for (let index = 0; index * unit < length; index++) checksum.digest(units[index]!);
      }
    }
  }
}

function timeCopy(image: string): number {
  return withScratchFolder((folder) => {
    run(process.execPath, LAUNCHER, "restore", image, join(folder, "from"));
    const to = join(folder, "to");
    const clear = (): void => rmSync(to, { recursive: true, force: true });
    return timed(() => run("cp", "-a", join(folder, "from"), to), clear);
  }, TMPFS);
}

/** The best of three. */
function timed(work: () => void, prepare = (): void => {}): number {
  const times = Array.from({ length: 3 }, () => {
    prepare();
    const start = performance.now();
    work();
    return (performance.now() - start) / 1000;
  });
  return Math.min(...times);
}
