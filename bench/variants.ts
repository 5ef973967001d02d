/** Copies of the benchmark's images, inside containers or damaged. Each is made once, and kept. */
import { execFileSync } from "node:child_process";
import { appendFileSync, existsSync, renameSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { Random, writeAt } from "../images/content.ts";
import { btrfs, exclusively, mounted, run } from "../images/kernel.ts";
import { MIB } from "../src/base/numbers.ts";
import { Task } from "../src/base/task.ts";
import { FileDevice } from "../src/devices/host/file-device.ts";
import { ForestWalk, type Visit } from "../src/volume/forest-walk.ts";
import { Volume } from "../src/volume/volume.ts";

const makers = {
  gpt(image: string, path: string): void {
    run("dd", `if=${image}`, `of=${path}`, "bs=1M", "seek=1", "conv=sparse");
    truncateSync(path, statSync(image).size + 3 * MIB);
    execFileSync("sfdisk", ["--quiet", "--wipe=never", path], { input: "label: gpt\n2048,\n" });
  },
  qcow2(image: string, path: string): void {
    run("qemu-img", "convert", "-f", "raw", "-O", "qcow2", image, path);
  },
  /** With two read-only snapshots of the top level, between which 100 files gain a line and one is new. */
  snapshots(image: string, path: string): void {
    run("cp", "--sparse=always", image, path);
    const changeSome = "find . -xdev -type f | sort | awk 'NR % 997 == 1' | head -100";
    exclusively(() =>
      mounted([path], "", (top) => {
        btrfs("subvolume", "snapshot", "-r", top, `${top}/first`);
        const files = run("sh", "-c", `cd "$0" && ${changeSome}`, top).trim().split("\n");
        for (const file of files) appendFileSync(join(top, file), "One more line.\n");
        appendFileSync(join(top, "new"), "A new file.\n");
        btrfs("subvolume", "snapshot", "-r", top, `${top}/second`);
      }),
    );
  },
  /** Every copy of one leaf in a hundred is zeroed, in all the trees that have more than one. */
  async damaged(image: string, path: string): Promise<void> {
    run("cp", "--sparse=always", image, path);
    const volume = await Volume.open([FileDevice.open(image)]);
    const random = new Random("damage");
    const start = ({ pointer: { address, level, from } }: Visit): void => {
      if (level > 0 || !from || !random.oneIn(100)) return;
      const chunk = volume.chunks.find(address)!;
      for (let copy = 0; copy < chunk.profile.copies; copy++) {
        const zeros = new Uint8Array(volume.superblock.nodeSize);
        writeAt(path, chunk.locate(address, copy).offset, zeros);
      }
    };
    const walk = new ForestWalk(volume.blocks, { start }, new Task());
    for (const root of volume.roots()) await walk.walk(root.pointer, root);
  },
};

export type Variant = keyof typeof makers;

export async function variantOf(image: string, variant: Variant): Promise<string> {
  const path = `${image}.${variant}`;
  if (existsSync(path)) return path;
  console.error(`Building ${path}`);
  await makers[variant](image, `${path}.part`);
  renameSync(`${path}.part`, path);
  return path;
}
