/** An EXTENT_DATA item by itself, on which changes can be tried out. */
import { viewOf } from "../../base/bytes.ts";
import { IntervalSet } from "../../base/interval-set.ts";
import { roundUp } from "../../base/numbers.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { isHole, isInline, lengthInFile, originInFile } from "../../ondisk/file-extents.ts";
import { ExtentType, fileExtent } from "../../ondisk/file-items.ts";
import { key, KeyType, type Key } from "../../ondisk/key.ts";
import type { InputOf } from "../../ondisk/layout.ts";
import type { TreeBlock } from "../../ondisk/tree-block.ts";
import type { Doubt } from "../../volume/checked-block.ts";
import { PROVEN, type TreeItem, type Trust } from "../../volume/tree.ts";

/** `start` is the key's offset. */
export type ExtentValues = InputOf<typeof fileExtent> & { readonly start?: number | bigint };

export class FileExtent implements Item, Trust {
  readonly view: DataView;
  readonly at = 0;
  readonly type = KeyType.EXTENT_DATA;
  /** Its place in the file. */
  readonly offset: number;
  readonly doubt: Doubt | undefined;
  readonly suspect: boolean;

  constructor(
    readonly key: Key,
    readonly data: Uint8Array,
    { doubt, suspect }: Trust,
    /** Where it was found. */
    readonly leaf?: TreeBlock,
  ) {
    this.view = viewOf(data);
    this.offset = Number(key.offset);
    this.doubt = doubt;
    this.suspect = suspect;
  }

  static of(item: TreeItem): FileExtent {
    return new FileExtent(item.key(), item.data(), item, item.leaf);
  }

  static create(inode: number, values: ExtentValues): FileExtent {
    const blank = fileExtent.encode({ type: ExtentType.REGULAR });
    return new FileExtent(key(inode, KeyType.EXTENT_DATA, 0), blank, PROVEN).with(values);
  }

  /** 0 unless it points at disk space. */
  get address(): Logical {
    return isInline(this) ? 0 : fileExtent.diskBytenr.get(this.view, 0);
  }

  /** Of the whole extent on disk. */
  get diskLength(): number {
    return isInline(this) ? 0 : fileExtent.diskNumBytes.get(this.view, 0);
  }

  get generation(): number {
    return fileExtent.generation.get(this.view, 0);
  }

  get compression(): number {
    return fileExtent.compression.get(this.view, 0);
  }

  /** Inline data stands for its whole sector. */
  end(sectorSize: number): number {
    const length = lengthInFile(this);
    return this.offset + (isInline(this) ? roundUp(length, sectorSize) : length);
  }

  with({ start = this.key.offset, ...values }: ExtentValues, trust: Trust = this): FileExtent {
    const data = new Uint8Array(this.data);
    fileExtent.write(viewOf(data), 0, values);
    return new FileExtent({ ...this.key, offset: BigInt(start) }, data, trust, this.leaf);
  }

  /** What it has of a range of the file. Inline data cannot be cut. */
  part(start: number, end: number): FileExtent {
    if (isInline(this) || end - start === lengthInFile(this)) return this;
    const offset = isHole(this) ? 0 : start - originInFile(this);
    return this.with({ start, offset, numBytes: end - start });
  }
}

/** The parts of a file that its extents cover. */
export function coverageOf(extents: readonly FileExtent[], sectorSize: number): IntervalSet {
  return new IntervalSet(extents.map((each) => [each.offset, each.end(sectorSize)]));
}
