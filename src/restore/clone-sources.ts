import { createHash } from "node:crypto";
import type { ByteString } from "../base/byte-string.ts";
import { KIB } from "../base/numbers.ts";
import type { ContentReader } from "../files/content.ts";
import type { Entry } from "./walk.ts";

/** A smaller file is as quickly written as cloned. */
const SMALLEST_CLONE = 16 * KIB;
/** Bounds the memory. The first files stay, since each later snapshot asks for them again. */
const MAX_SOURCES = 200_000;

/** Restored files by their extents, so that one which snapshots share is read and stored once. */
export class CloneSources {
  private readonly addresses = new Map<string, ByteString>();
  private last: { entry: Entry; fingerprint: string } | undefined;

  constructor(private readonly content: ContentReader) {}

  /** The address of an intact file with the same extents. */
  find(entry: Entry): ByteString | undefined {
    if (entry.inode.size < SMALLEST_CLONE) return undefined;
    const hash = createHash("sha256").update(String(entry.inode.size));
    for (const extent of this.content.extents(entry)) {
      const { start, end, address, skip, compression, storedLength, decodedLength } = extent;
      hash.update(`;${[start, end, address, skip, compression, storedLength, decodedLength]}`);
      if (extent.inline) hash.update(extent.inline);
    }
    if (entry.verdict.status !== "intact") return undefined;
    this.last = { entry, fingerprint: hash.digest("binary") };
    return this.addresses.get(this.last.fingerprint);
  }

  /** Takes the file that was last looked for as a source, if it came out intact. */
  offer(entry: Entry, address: ByteString): void {
    if (this.last?.entry !== entry || entry.verdict.status !== "intact") return;
    if (this.addresses.size < MAX_SOURCES) this.addresses.set(this.last.fingerprint, address);
  }
}
