/** Gives a restored file its owner, extended attributes, mode and times, as far as the host lets it. */
import { chmodSync, fchmodSync, fchownSync, futimesSync, lchownSync, lutimesSync } from "node:fs";
import { toHostPath } from "../../base/byte-string.ts";
import {
  hasSystemCalls,
  setTimes,
  setXattr,
  trySetOwner,
  type FileHandle,
  type Timestamp,
} from "../../base/platform.ts";
import type { Inode, PosixAttributes, Xattr } from "../../files/inode.ts";
import { FileType } from "../../ondisk/file-items.ts";
import { OPEN_FOLDER, PRIVATE_FILE, type Loss } from "../destination.ts";
import { succeeds } from "../host-errors.ts";

const SETUID_AND_SETGID = 0o6000;
/** These hold btrfs's own settings, such as compression, and mean nothing elsewhere. */
const PROPERTY_PREFIX = "btrfs.";
const ACL_PREFIX = "system.posix_acl_";
const PLAIN_PERMISSIONS = 0o777;

export type Access = Pick<PosixAttributes, "uid" | "gid" | "permissions">;
type Times = Pick<PosixAttributes, "accessed" | "modified">;

/** What a file is given besides its content. */
export interface Metadata extends Pick<Inode, "xattrs" | "type"> {
  readonly attributes: (Access & Times) | undefined;
}

/** Those to make a file with: its own, if neither writing nor its other metadata bears on them. */
export function firstPermissions({ attributes, xattrs }: Metadata): number {
  const isPlain = attributes && attributes.permissions <= PLAIN_PERMISSIONS && xattrs.length === 0;
  return isPlain ? attributes.permissions : PRIVATE_FILE;
}

/**
 * The order matters: a change of owner clears setuid and capabilities, and an extended attribute
 * needs write permission. `present` is what the file is known to have.
 */
export function applyAttributes(
  file: FileHandle,
  { attributes, xattrs, type }: Metadata,
  present?: Access,
): Loss[] {
  const losses: Loss[] = [];
  const hasOwner =
    !attributes ||
    (present?.uid === attributes.uid && present.gid === attributes.gid) ||
    takesOwner(file, attributes);
  if (!hasOwner) losses.push("owner");

  if (xattrs.length > 0 && !setXattrs(file, xattrs)) losses.push("xattrs");

  if (!attributes) {
    if (type === FileType.DIR) succeeds(() => changeMode(file, OPEN_FOLDER));
    return losses;
  }
  // An ACL changes the mode.
  const hasMode = xattrs.length === 0 && present?.permissions === attributes.permissions;
  if (type !== FileType.SYMLINK && !hasMode) {
    // A setuid program must not come to run as whoever restored it.
    const permissions = attributes.permissions & (hasOwner ? ~0 : ~SETUID_AND_SETGID);
    const isSet = succeeds(() => changeMode(file, permissions));
    if (!isSet || permissions !== attributes.permissions) losses.push("mode");
  }
  if (!succeeds(() => changeTimes(file, attributes)) || !hasSystemCalls()) losses.push("times");
  return losses;
}

/** Returns whether all that matter were set. An ACL can take write permission away, so it is last. */
function setXattrs(file: FileHandle, xattrs: readonly Xattr[]): boolean {
  const isAcl = ({ name }: Xattr): number => Number(name.startsWith(ACL_PREFIX));
  const refused = xattrs
    .toSorted((a, b) => isAcl(a) - isAcl(b))
    .filter(
      ({ name, value }) => name.includes("\0") || !succeeds(() => setXattr(file, name, value)),
    );
  return refused.every(({ name }) => name.startsWith(PROPERTY_PREFIX));
}

function takesOwner(file: FileHandle, { uid, gid }: Access): boolean {
  if (typeof file !== "number") return succeeds(() => lchownSync(toHostPath(file), uid, gid));
  return trySetOwner(file, uid, gid) ?? succeeds(() => fchownSync(file, uid, gid));
}

function changeMode(file: FileHandle, permissions: number): void {
  // All that Windows would keep is "read-only", and such a file can be neither flushed nor replaced.
  if (process.platform === "win32") return;
  if (typeof file === "number") fchmodSync(file, permissions);
  else chmodSync(toHostPath(file), permissions);
}

function changeTimes(file: FileHandle, { accessed, modified }: Times): void {
  if (hasSystemCalls()) setTimes(file, accessed, modified);
  else if (typeof file === "number") futimesSync(file, nodeTime(accessed), nodeTime(modified));
  else lutimesSync(toHostPath(file), nodeTime(accessed), nodeTime(modified));
}

/** Node takes a negative number for "now", but a string of digits as it is. */
function nodeTime({ seconds, nanoseconds }: Timestamp): string {
  return String(seconds + nanoseconds / 1e9);
}
