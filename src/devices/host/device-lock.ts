import { closeSync, constants, openSync, statSync } from "node:fs";
import { tryLock } from "../../base/platform.ts";
import { errorCode, StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { FileDevice } from "./file-device.ts";
import { orElse, usesOf } from "./in-use.ts";
import { isRawDisk } from "./raw-disk.ts";

/**
 * Keeps others off a device or an image until it is released. The kernel will not mount a block
 * device that is held. A file has only an advisory lock, which `losetup` ignores.
 */
export class DeviceLock {
  private readonly descriptor: number;
  private readonly isBlockDevice: boolean;

  constructor(private readonly path: string) {
    refuseIfUseIsUnknown(path);
    // This explains a wrong path as every other command does.
    FileDevice.open(path).close();
    this.refuseIfUsed();
    this.isBlockDevice = statSync(path).isBlockDevice();
    try {
      this.descriptor = openSync(
        path,
        constants.O_RDONLY | (this.isBlockDevice ? constants.O_EXCL : 0),
      );
    } catch (error) {
      throw errorCode(error) === "EBUSY" ? this.busy("is held by another program") : error;
    }
    if (tryLock(this.descriptor) === "busy") {
      this.release();
      throw this.busy("is locked by another program");
    }
  }

  /** To be called just before writing, since an image can be attached in spite of the lock. */
  confirm(): void {
    if (!this.isBlockDevice) this.refuseIfUsed();
  }

  release(): void {
    closeSync(this.descriptor);
  }

  private refuseIfUsed(): void {
    const use = usesOf(this.path);
    if (use) throw this.busy(use);
  }

  private busy(predicate: string): StartError {
    return new StartError(
      `${displayName(this.path)} ${predicate}, so nothing was written; unmount or detach it ` +
        "first, or work on a copy. No flag overrides this",
    );
  }
}

/** Only Linux tells whether a device is in use. An image file is the user's own affair anywhere. */
export function refuseIfUseIsUnknown(path: string, platform = process.platform): void {
  if (platform === "linux") return;
  const isBlockDevice = (): boolean => statSync(path).isBlockDevice();
  if (!isRawDisk(path, platform) && !orElse(isBlockDevice, false)) return;
  throw new StartError(
    `this system does not tell whether ${displayName(path)} is in use, so nothing was written; ` +
      "copy the disk to an image file and repair that, or repair it from Linux. No flag overrides this",
  );
}
