/** Opening and reading a file that lies in the destination already. */
import { chmodSync, constants, lstatSync, openSync, readSync, type Stats } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { orElse } from "../../devices/host/in-use.ts";
import { systemCode } from "../host-errors.ts";
import { withShortAddress } from "./host-folder.ts";

const { O_RDONLY, O_RDWR, O_NOFOLLOW = 0, O_NONBLOCK = 0, O_NOATIME = 0 } = constants;
const OWNER_READ_WRITE = 0o600;

/** A file as the destination shows it. A change of either means that it is no longer our copy. */
export interface Shape {
  readonly size: number;
  readonly modified: number;
}

/** For a line that only tells of a path: nothing that lies there is our copy. */
export const NO_SHAPE: Shape = { size: -1, modified: 0 };

/** Whatever its own permissions say. It follows no symlink, and leaves the time of access alone. */
export function openRestored(path: ByteString, purpose: "read" | "write"): number {
  const flags = (purpose === "read" ? O_RDONLY : O_RDWR) | O_NOFOLLOW | O_NONBLOCK;
  return withShortAddress(path, (address) => {
    const file = toHostPath(address);
    try {
      return openSync(file, flags | O_NOATIME);
    } catch (error) {
      // Only the owner may ask for O_NOATIME.
      if (systemCode(error) !== "EACCES") return openSync(file, flags);
      const status = lstatSync(file);
      if (!status.isFile()) throw error;
      chmodSync(file, status.mode | OWNER_READ_WRITE);
      try {
        return openSync(file, flags | O_NOATIME);
      } finally {
        chmodSync(file, status.mode);
      }
    }
  });
}

export function statusAt(path: ByteString): Stats | undefined {
  const look = (address: ByteString): Stats => lstatSync(toHostPath(address));
  return orElse(() => withShortAddress(path, look), undefined);
}

/** Returns how many bytes the file had. */
export function readInto(descriptor: number, target: Uint8Array, position: number): number {
  let done = 0;
  for (let count = 1; count > 0 && done < target.length; done += count) {
    count = readSync(descriptor, target, done, target.length - done, position + done);
  }
  return done;
}

export function shapeOf(status: Stats): Shape {
  return { size: status.isFile() ? status.size : 0, modified: Math.floor(status.mtimeMs / 1000) };
}

export function hasShape(status: Stats, { size, modified }: Shape): boolean {
  const shape = shapeOf(status);
  return shape.size === size && shape.modified === modified;
}
