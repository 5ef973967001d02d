/** Damaged samples in a folder of their own, and the built command to run on them. */
import { spawnSync } from "node:child_process";
import { mkdtempSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { unpackSample } from "../images/archive.ts";
import { writeAt } from "../images/content.ts";
import { viewOf } from "../src/base/bytes.ts";
import { MIB } from "../src/base/numbers.ts";
import { Task } from "../src/base/task.ts";
import { FileDevice } from "../src/devices/host/file-device.ts";
import { Browser } from "../src/inspect/browser.ts";
import { Inspection } from "../src/inspect/inspection.ts";
import { inodeItem } from "../src/ondisk/file-items.ts";
import { keysOf, KeyType } from "../src/ondisk/key.ts";
import { openVolume } from "../src/salvage/open-volume.ts";
import { readRange } from "../src/volume/tree.ts";
import { PROJECT } from "./programs.ts";

/** Enough to take the superblock, the first data chunk and a copy of the chunk tree. */
export const OVERWRITTEN_MIB = 22;

export interface Answer {
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

export class Scene {
  private constructor(readonly folder: string) {}

  /** The folder goes when `use` has ended. */
  static async with<Result>(use: (scene: Scene) => Result | Promise<Result>): Promise<Result> {
    const folder = mkdtempSync(join(tmpdir(), "btrfs-doctor-"));
    try {
      return await use(new Scene(folder));
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }

  /** Unpacks a sample's devices under these names. */
  unpack(sample: string, ...names: string[]): void {
    const devices = unpackSample(sample, this.folder);
    names.forEach((name, index) => renameSync(devices[index]!, this.pathOf(name)));
  }

  pathOf(name: string): string {
    return join(this.folder, name);
  }

  /** With "inherit", the output goes straight to the user. */
  run(command: string, stdio: "pipe" | "inherit" = "pipe"): Answer {
    const words = [join(PROJECT, "bin/btrfs-doctor.js"), ...command.split(" ")];
    const options = { cwd: this.folder, stdio, encoding: "utf8", maxBuffer: 256 * MIB } as const;
    return spawnSync(process.execPath, words, options);
  }

  /** As a `dd` to the wrong disk would. */
  overwriteStart(image: string): void {
    writeAt(this.pathOf(image), 0, Buffer.alloc(OVERWRITTEN_MIB * MIB));
  }

  /** As bad memory would: before the block got its checksum. */
  async flipLinkCount(image: string, path: string): Promise<void> {
    const device = FileDevice.open(this.pathOf(image));
    const volume = await openVolume([device], {}, new Task());
    const { subvolume, inode } = new Browser(new Inspection(volume, new Task())).resolve(path);
    const { leaf, at } = readRange(subvolume.tree, keysOf(inode.number, KeyType.INODE_ITEM))
      .readable[0]!;
    const bytes = Buffer.from(leaf.bytes);
    inodeItem.nlink.write(viewOf(bytes), at, inodeItem.nlink.get(leaf.view, at) ^ (1 << 12));
    volume.checksum.seal(bytes);
    const chunk = volume.chunks.find(leaf.address)!;
    for (let copy = 0; copy < chunk.profile.copies; copy++) {
      writeAt(this.pathOf(image), chunk.locate(leaf.address, copy).offset, bytes);
    }
    device.close();
  }
}
