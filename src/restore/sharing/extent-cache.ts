/** An archive cannot be read back, so what its files share is kept in memory, as far as that goes. */
import { MIB } from "../../base/numbers.ts";
import type { ContentReader, Piece } from "../../files/content.ts";
import type { Extent } from "../../files/extents.ts";
import { hasChecksums } from "../../files/read-batch.ts";
import type { OpenFile } from "../../files/subvolume.ts";
import { decodingOf, mayBeShared, noteBorrowed } from "./sharing.ts";

/** The first stay, since each snapshot asks for them again. The latest serve reflinks that lie close. */
const BUDGETS = { first: 96 * MIB, latest: 32 * MIB };
/** What an entry takes besides its bytes. */
const ENTRY_BYTES = 256;
const MOST_SLICES_AT_ONCE = 1024;

export class ExtentCache {
  private readonly first = new Map<string, Uint8Array>();
  private readonly latest = new Map<string, Uint8Array>();
  private readonly room: typeof BUDGETS;

  constructor(
    private readonly content: ContentReader,
    private readonly takesSnapshots: boolean,
    budgets = BUDGETS,
  ) {
    this.room = { ...budgets };
  }

  /** As `ContentReader.pieces`. */
  *pieces(file: OpenFile): Generator<Piece> {
    const unread: Extent[] = [];
    for (const slice of this.content.slices(file)) {
      const name = this.nameOf(file, slice);
      const bytes = name && (this.first.get(name) ?? this.latest.get(name));
      if (bytes || unread.length === MOST_SLICES_AT_ONCE) yield* this.read(file, unread.splice(0));
      if (bytes) {
        noteBorrowed(file);
        yield { offset: slice.start, bytes };
      } else {
        unread.push(slice);
      }
    }
    yield* this.read(file, unread);
  }

  private *read(file: OpenFile, slices: readonly Extent[]): Generator<Piece> {
    let index = 0;
    for (const piece of this.content.pieces(file, slices)) {
      const slice = slices[index++]!;
      const name = this.nameOf(file, slice);
      if (name && isFlawless(file, slice)) this.keep(name, new Uint8Array(piece.bytes));
      yield piece;
    }
  }

  private nameOf(file: OpenFile, slice: Extent): string | undefined {
    if (!mayBeShared(file, slice, this.takesSnapshots)) return undefined;
    return `${slice.address} ${slice.skip} ${slice.end - slice.start} ${decodingOf(file, slice)}`;
  }

  private keep(name: string, bytes: Uint8Array): void {
    if (this.first.has(name) || this.latest.has(name)) return;
    const shelf = bytes.length + ENTRY_BYTES <= this.room.first ? "first" : "latest";
    this[shelf].set(name, bytes);
    this.room[shelf] -= bytes.length + ENTRY_BYTES;
    for (const [oldest, { length }] of this.latest) {
      if (this.room.latest >= 0) break;
      this.latest.delete(oldest);
      this.room.latest += length + ENTRY_BYTES;
    }
  }
}

/** Without checksums, a doubt about the file may be about these very bytes. */
function isFlawless(file: OpenFile, { start, end }: Extent): boolean {
  const { caveats, showsDamage } = file.verdict;
  if (showsDamage && !hasChecksums(file)) return false;
  return !caveats.some(({ ranges }) => ranges.some(([from, to]) => from < end && start < to));
}
