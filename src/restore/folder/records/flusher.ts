/** Gets what has been written onto the destination's disk, in one call where the host allows it. */
import { closeSync, fstatSync, fsync, fsyncSync, statfsSync } from "node:fs";
import { promisify } from "node:util";
import { toHostPath, type ByteString } from "../../../base/byte-string.ts";
import { hasSystemCalls, syncFilesystem } from "../../../base/platform.ts";
import { orElse } from "../../../devices/host/in-use.ts";
import { systemCode } from "../../host-errors.ts";
import { withOpen } from "../file-writer.ts";
import { openRestored } from "../restored-file.ts";

/** What statfs calls FUSE. */
const FUSE = 0x65735546;
const MAJOR_MASK = 0xfff00;
/** How a host says that it cannot flush this kind of file. */
const UNSUPPORTED = ["EINVAL", "ENOSYS", "ENOTSUP", "EPERM", "EBADF"];
/** Windows flushes only what is open for writing. */
const PURPOSE = process.platform === "win32" ? "write" : "read";

export class Flusher {
  /** The files and folders since the last flush, where each must be flushed by itself. */
  private readonly paths: ByteString[] | undefined;

  /** `descriptor` is that of a file in `top`, which is flushed last. */
  constructor(
    private readonly top: ByteString,
    private readonly descriptor: number,
  ) {
    // A FUSE driver does not hear of syncfs. One for a disk flushes all of that at any fsync.
    const isOffDisk = (fstatSync(descriptor).dev & MAJOR_MASK) === 0;
    const isDeaf = isOffDisk && orElse(() => statfsSync(toHostPath(top)).type, 0) === FUSE;
    this.paths = hasSystemCalls() && !isDeaf ? undefined : [];
  }

  /** Of a regular file or a folder. */
  note(path: ByteString): void {
    this.paths?.push(path);
  }

  /** Covers all that was noted before the call. Writing may go on meanwhile. */
  async flush(): Promise<void> {
    if (!this.paths) await syncFilesystem(this.descriptor);
    for (const path of this.paths?.splice(0) ?? []) {
      const descriptor = openToFlush(`${this.top}/${path}`);
      if (descriptor !== undefined) {
        await flushOpen(descriptor).finally(() => closeSync(descriptor));
      }
    }
    await flushOpen(this.descriptor);
  }
}

/** One regular file or folder, at once. */
export function flushPath(address: ByteString): void {
  const descriptor = openToFlush(address);
  if (descriptor !== undefined) withOpen(descriptor, flushDescriptor);
}

export function flushDescriptor(descriptor: number): void {
  try {
    fsyncSync(descriptor);
  } catch (error) {
    unlessUnsupported(error);
  }
}

/** The user may have moved it away. */
function openToFlush(address: ByteString): number | undefined {
  return orElse(() => openRestored(address, PURPOSE), undefined);
}

function flushOpen(descriptor: number): Promise<void> {
  return promisify(fsync)(descriptor).catch(unlessUnsupported);
}

function unlessUnsupported(error: unknown): void {
  if (!UNSUPPORTED.includes(systemCode(error))) throw error;
}
