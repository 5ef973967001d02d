/** Changes the extents of one file in memory, and writes back what differs. */
import { viewOf } from "../../base/bytes.ts";
import { bisect, roundUp } from "../../base/numbers.ts";
import { countedBytes, isHole, isInline, lengthInFile } from "../../ondisk/file-extents.ts";
import { ExtentType, fileExtent } from "../../ondisk/file-items.ts";
import { key, keysOf, KeyType } from "../../ondisk/key.ts";
import { Incompat, type Superblock } from "../../ondisk/superblock.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import type { EditedTree } from "../../volume/edited-tree.ts";

interface Span {
  readonly start: number;
  readonly end: number;
  /** The item's bytes. */
  readonly data: Uint8Array;
  readonly kind: "inline" | "hole" | "stored";
  /** Whether the tree has it just so. */
  readonly isInTree: boolean;
  readonly isDoubtful: boolean;
}

export class ExtentEdits {
  /** Whether part of a suspect or doubtful extent was kept. As an edit, it would pass for sound. */
  hidesDoubt = false;
  /** Whether some of the file's extents may be lost. */
  readonly hasGaps: boolean;
  /** Set if they come from a stand-in, which may lack some without a gap. */
  readonly doubt: Doubt | undefined;
  private readonly spans: Span[] = [];
  private readonly wantsHoles: boolean;

  constructor(
    private readonly tree: EditedTree,
    private readonly inode: number,
    private readonly superblock: Superblock,
  ) {
    const cursor = tree.items(keysOf(inode, KeyType.EXTENT_DATA));
    while (cursor.next()) {
      const isDoubtful = cursor.suspect || cursor.doubt !== undefined;
      this.spans.push({ ...this.spanOf(cursor.item), isInTree: true, isDoubtful });
    }
    this.hasGaps = cursor.gaps.length > 0;
    this.doubt = cursor.rangeDoubt;
    this.wantsHoles = !superblock.hasIncompat(Incompat.NO_HOLES);
  }

  cutAt(size: number): void {
    this.replace(roundUp(size, this.superblock.sectorSize), Infinity, []);
  }

  /** Lays a logged extent over its range. */
  put(item: ItemView): void {
    const span = this.spanOf(item);
    const { start, end } = span;
    if (span.kind !== "hole") this.replace(start, end, [span]);
    else this.replace(start, end, this.wantsHoles ? [this.hole(start, end)] : []);
  }

  /** Puts the result in the tree, for a file of this size. Returns its `nbytes`. */
  save(size: number): number {
    const put = ({ start, data }: Span): void =>
      this.tree.put(key(this.inode, KeyType.EXTENT_DATA, start), data);
    const limit = roundUp(size, this.superblock.sectorSize);
    let covered = 0;
    const fillUpTo = (end: number): void => {
      if (this.wantsHoles && !this.hasGaps && covered < end) put(this.hole(covered, end));
    };
    let nbytes = 0;
    for (const span of this.spans) {
      fillUpTo(Math.min(span.start, limit));
      if (!span.isInTree) put(span);
      covered = span.end;
      nbytes += countedBytes({ view: viewOf(span.data), at: 0 });
    }
    fillUpTo(limit);
    return nbytes;
  }

  private replace(start: number, end: number, middle: readonly Span[]): void {
    const { spans } = this;
    if (start >= end) return;
    const first = bisect(spans.length, (index) => spans[index]!.end > start);
    const past = bisect(spans.length, (index) => spans[index]!.start >= end);
    const touched = spans.slice(first, past);
    for (const span of touched) {
      if (span.isInTree) this.tree.remove(key(this.inode, KeyType.EXTENT_DATA, span.start));
    }
    const [head, tail] = [touched[0], touched.at(-1)];
    const before = head && head.start < start ? [this.part(head, head.start, start)] : [];
    const after = tail && tail.end > end ? [this.part(tail, end, tail.end)] : [];
    spans.splice(first, touched.length, ...before, ...middle, ...after);
  }

  private part(whole: Span, start: number, end: number): Span {
    this.hidesDoubt ||= whole.isDoubtful || whole.kind === "inline";
    if (whole.kind !== "stored") return this.hole(start, end);
    const data = new Uint8Array(whole.data);
    const view = viewOf(data);
    const offset = fileExtent.offset.get(view, 0) + start - whole.start;
    fileExtent.write(view, 0, { offset, numBytes: end - start });
    return { ...whole, start, end, data, isInTree: false };
  }

  private hole(start: number, end: number): Span {
    const data = fileExtent.encode({
      generation: this.superblock.generation + 1,
      type: ExtentType.REGULAR,
      ramBytes: end - start,
      numBytes: end - start,
    });
    return { start, end, data, kind: "hole", isInTree: false, isDoubtful: false };
  }

  private spanOf(item: ItemView): Span {
    const rest = { start: item.offset, data: item.data(), isInTree: false, isDoubtful: false };
    const end = item.offset + lengthInFile(item);
    if (!isInline(item)) return { ...rest, end, kind: isHole(item) ? "hole" : "stored" };
    return { ...rest, end: roundUp(end, this.superblock.sectorSize), kind: "inline" };
  }
}
