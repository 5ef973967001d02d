/**
 * Linux can make a file without a name, and link it into its folder when it is whole. That is quicker
 * than renaming a temporary file, and nobody can see it meanwhile, so it can start with its own mode.
 */
import { closeSync, fstatSync } from "node:fs";
import type { ByteString } from "../../base/byte-string.ts";
import { closeUnnamed, linkUnnamed, openUnnamed } from "../../base/platform.ts";
import { MODE_PERMISSION_MASK } from "../../ondisk/file-items.ts";
import { succeeds } from "../host-errors.ts";
import type { Access } from "./attributes.ts";
import { openFolder } from "./host-folder.ts";
import { removeTemporary } from "./temporary-file.ts";

/** Writes a file that starts with this owner and mode. Returns whether it is fit to get its name. */
export type Filler = (descriptor: number, access: Access) => boolean;

interface OpenFolder {
  readonly address: ByteString;
  readonly descriptor: number;
  /** By the permissions asked for: what the umask, the folder's group and its ACL make of them. */
  readonly given: Map<number, Access>;
}

export class UnnamedFiles {
  private folder: OpenFolder | undefined;

  /** False if anything fails or has the name, and then nothing is left of the file. */
  make(address: ByteString, name: ByteString, permissions: number, fill: Filler): boolean {
    let isLinked = false;
    const isDone = succeeds(() => {
      const folder = this.enter(address);
      const descriptor = openUnnamed(folder.descriptor, permissions);
      try {
        if (!folder.given.has(permissions)) folder.given.set(permissions, accessOf(descriptor));
        if (!fill(descriptor, folder.given.get(permissions)!)) return;
        linkUnnamed(descriptor, folder.descriptor, name);
        isLinked = true;
      } finally {
        closeUnnamed(descriptor);
      }
    });
    // Some hosts tell of a failed write only when the file is closed.
    if (isLinked && !isDone) removeTemporary(`${address}/${name}`);
    return isLinked && isDone;
  }

  close(): void {
    if (this.folder) closeSync(this.folder.descriptor);
    this.folder = undefined;
  }

  private enter(address: ByteString): OpenFolder {
    if (this.folder?.address === address) return this.folder;
    this.close();
    return (this.folder = { address, descriptor: openFolder(address), given: new Map() });
  }
}

function accessOf(descriptor: number): Access {
  const { uid, gid, mode } = fstatSync(descriptor);
  return { uid, gid, permissions: mode & MODE_PERMISSION_MASK };
}
