import { createHash } from "node:crypto";
import { chmodSync, constants, copyFileSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { KIB } from "../../base/numbers.ts";
import type { ContentReader } from "../../files/content.ts";
import type { Entry } from "../../files/namespace.ts";
import { PRIVATE_FILE } from "../destination.ts";
import { succeeds } from "../host-errors.ts";
import { removeTemporary, type TemporaryFile } from "./temporary-file.ts";
import type { WriteQueue } from "./write-queue.ts";

/** A smaller file has no whole block to share. */
const SMALLEST_CLONE = 4 * KIB;
/** Bounds the memory. The first files stay, since each later snapshot asks for them again. */
const MAX_ORIGINALS = 200_000;

/** Makes `copy` share the blocks of `original`, if the destination can. */
export function cloneFile(original: ByteString, copy: ByteString): boolean {
  const flags = constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE_FORCE;
  const isMade = succeeds(() => {
    copyFileSync(toHostPath(original), toHostPath(copy), flags);
    chmodSync(toHostPath(copy), PRIVATE_FILE);
  });
  if (!isMade) removeTemporary(copy);
  return isMade;
}

/** Restored files by their extents, so that one which snapshots share is read and stored once. */
export class Clones {
  /** By fingerprint: an address, or nothing while the file is under way. */
  private readonly originals = new Map<string, ByteString | undefined>();
  private readonly underWay = new Map<Entry, string>();

  constructor(
    private readonly content: ContentReader,
    private readonly queue: WriteQueue,
  ) {}

  /** Makes a temporary file's content from an earlier file with the same extents, if there is one. */
  async make({ entry, address }: TemporaryFile): Promise<boolean> {
    if (entry.inode.size < SMALLEST_CLONE || entry.subvolume.past) return false;
    const { originals } = this;
    const fingerprint = this.fingerprintOf(entry);
    if (originals.has(fingerprint) && !originals.get(fingerprint)) await this.queue.drain();
    const original = originals.get(fingerprint);
    if (original === undefined && originals.size < MAX_ORIGINALS) {
      originals.set(fingerprint, undefined);
      this.underWay.set(entry, fingerprint);
    }
    if (original === undefined || !cloneFile(original, address)) return false;
    if (entry.inode.attributes?.hasChecksums === false) entry.verdict.add("no-checksums");
    return true;
  }

  /** To be told of every temporary file that is done with; `address` is where it went, if anywhere. */
  note(entry: Entry, address: ByteString | undefined): void {
    const fingerprint = this.underWay.get(entry);
    if (fingerprint === undefined) return;
    this.underWay.delete(entry);
    const isGood = address !== undefined && !entry.verdict.showsDamage;
    if (isGood) this.originals.set(fingerprint, address);
    else this.originals.delete(fingerprint);
  }

  private fingerprintOf(entry: Entry): string {
    const { size, attributes } = entry.inode;
    const hash = createHash("sha256").update(`${size} ${attributes?.hasChecksums}`);
    for (const extent of this.content.extents(entry)) {
      const { start, end, address, skip, compression, storedLength, decodedLength } = extent;
      hash.update(`;${[start, end, address, skip, compression, storedLength, decodedLength]}`);
      if (extent.inline) hash.update(extent.inline);
    }
    return hash.digest("binary");
  }
}
