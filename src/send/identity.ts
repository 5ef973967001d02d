/** How a receiver knows a subvolume. These are what the kernel sends, so that a chain goes on. */
import { createHash } from "node:crypto";
import { isZeros } from "../base/bytes.ts";
import { RootFlag } from "../ondisk/root-items.ts";
import type { Volume } from "../volume/volume.ts";

export interface Identity {
  readonly uuid: Uint8Array;
  /** The transaction in which it last changed. */
  readonly ctransid: bigint;
  readonly isReadOnly: boolean;
}

const UUID_SIZE = 16;

export function identityOf(volume: Volume, id: number): Identity {
  const fields = volume.root(id)?.fields;
  if (!fields) return { uuid: madeUpUuid(volume, id), ctransid: 0n, isReadOnly: false };
  const { uuid, receivedUuid, ctransid, rtransid, flags } = fields;
  const isReadOnly = (flags & RootFlag.RDONLY) !== 0n;
  // A received subvolume goes by its original's name, until it is made writable and changed.
  const isCopy = !isZeros(receivedUuid) && (isReadOnly || ctransid <= rtransid);
  const stated = isCopy ? receivedUuid : uuid;
  return { uuid: isZeros(stated) ? madeUpUuid(volume, id) : stated, ctransid, isReadOnly };
}

/** Old kernels gave subvolumes none. It is the same each time, so that it can name a parent later. */
function madeUpUuid({ superblock }: Volume, id: number): Uint8Array {
  const hash = createHash("sha256").update(superblock.metadataUuid).update(String(id));
  return hash.digest().subarray(0, UUID_SIZE);
}
