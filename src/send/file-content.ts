/** Sends the content of regular files: by clones where it can, and otherwise read and verified. */
import { KIB, roundUp } from "../base/numbers.ts";
import type { Task } from "../base/task.ts";
import type { ContentReader } from "../files/content.ts";
import type { Extent } from "../files/extents.ts";
import type { Entry } from "../files/namespace.ts";
import { hasChecksums } from "../files/read-batch.ts";
import { PieceDecoder, type StoredPiece } from "../files/stored-piece.ts";
import type { OpenFile } from "../files/subvolume.ts";
import { Verdict, type Cause } from "../files/verdict.ts";
import { ioctlEncoding } from "../ondisk/compression/methods.ts";
import { CloneSources, type Part } from "./clone-sources.ts";
import { contentChange, preallocationOf } from "./content-change.ts";
import type { Identity } from "./identity.ts";
import type { ReadQueue } from "./read-queue.ts";
import { SendAttribute, SendCommand, type StreamWriter } from "./stream.ts";

/** The modes of fallocate(2). */
const KEEP_SIZE = 1;
const PUNCH_HOLE = 2 | KEEP_SIZE;
/** With these, an extent may not be what its item says, and a receiver would not notice. */
const ITEM_DOUBTS: readonly Cause[] = ["extent-suspect", "guess"];
const ZEROS = new Uint8Array(128 * KIB);

export interface ContentOptions {
  readonly subvolume: Identity;
  readonly compressedData: boolean;
  /** Is told of an extent before it is sent, and may add files that hold it to the sources. */
  readonly findOriginals?: (inode: number, extent: Extent, sources: CloneSources) => void;
}

/** A file at the receiver. */
interface Target {
  readonly entry: Entry;
  /** Below this it may hold old data. */
  readonly keptSize: number;
  /** After the commands so far. */
  size: number;
  /** Up to here, all that was due has been written. */
  reached: number;
}

export class ContentSender {
  private readonly sources: CloneSources;
  private readonly decoder = new PieceDecoder();

  constructor(
    private readonly stream: StreamWriter,
    private readonly queue: ReadQueue,
    private readonly content: ContentReader,
    private readonly options: ContentOptions,
    private readonly task: Task,
  ) {
    this.sources = new CloneSources(content.sectorSize);
  }

  /** At its path, the receiver has the content of `before`, or else an empty file. */
  async send(entry: Entry, before?: OpenFile): Promise<void> {
    const { stream, queue, content, sources, task } = this;
    const { inode, path, verdict } = entry;
    const canAllocate = stream.protocol > 1;
    const change = before && contentChange(content, before, entry, canAllocate);
    const keptSize = change?.keptSize ?? 0;
    const target = { entry, keptSize, size: before?.inode.size ?? 0, reached: 0 };
    if (change) {
      queue.add(() => {
        this.truncate(target, keptSize);
        for (const [start, end] of change.holes) this.allocate(entry, PUNCH_HOLE, start, end);
      });
    }

    const { subvolume, findOriginals } = this.options;
    const original = { subvolume, path, verdict, hasChecksums: hasChecksums(entry) };
    const run: Part[] = [];
    let dataBytes = 0;
    for (const extent of change?.missing ?? content.extents(entry)) {
      dataBytes += extent.end - extent.start;
      findOriginals?.(inode.number, extent, sources);
      for (const part of sources.partsOf(extent, entry)) {
        if (run.length > 0 && !continues(run.at(-1)!, part)) this.clone(target, run.splice(0));
        if (part.from) {
          run.push(part);
          continue;
        }
        for (const slice of this.slicesOf(target, part.extent)) {
          this.read(target, slice);
          if (task.due) await task.pause();
        }
        sources.add(original, part.extent, inode);
      }
      task.advance(extent.end - extent.start);
    }
    if (run.length > 0) this.clone(target, run);

    const mayHaveSpare = (inode.attributes?.nbytes ?? 0) > roundUp(dataBytes, content.sectorSize);
    const spare = canAllocate && mayHaveSpare ? preallocationOf(entry) : [];
    queue.add(() => {
      // The other way round, Linux would turn a last, partial sector from a hole into data.
      for (const [start, end] of spare) this.allocate(entry, KEEP_SIZE, start, end);
      this.truncate(target, inode.size);
    });
  }

  /** What cannot be read is zeros, so where old data may lie, it is written as zeros. */
  private *slicesOf(target: Target, extent: Extent): Generator<Extent> {
    const overwrites = target.keptSize > 0;
    if (overwrites) this.queue.add(() => (target.reached = extent.start));
    yield* this.content.slices(target.entry, [extent]);
    if (overwrites) this.queue.add(() => this.zeroUpTo(target, extent.end));
  }

  private read(target: Target, slice: Extent): void {
    const { entry } = target;
    const encoding = this.encodingFor(entry, slice);
    if (!encoding) {
      return this.queue.read(entry, slice, (piece, buffer) =>
        this.write(target, piece.start, this.decode(piece, buffer, entry.verdict)),
      );
    }
    const verdict = new Verdict();
    this.queue.read({ ...entry, verdict }, slice, (piece, buffer) => {
      // A checksum does not show that the bytes decode, and the receiver would store them unseen.
      const bytes = this.decode(piece, buffer, verdict);
      entry.verdict.merge(verdict.caveats);
      if (verdict.caveats.length > 0) return this.write(target, piece.start, bytes);
      this.stream
        .begin(SendCommand.ENCODED_WRITE, entry.path)
        .u64(SendAttribute.FILE_OFFSET, piece.start)
        .u64(SendAttribute.UNENCODED_FILE_LEN, piece.end - piece.start)
        .u64(SendAttribute.UNENCODED_LEN, piece.decodedLength)
        .u64(SendAttribute.UNENCODED_OFFSET, piece.skip)
        .u32(SendAttribute.COMPRESSION, encoding)
        .u32(SendAttribute.ENCRYPTION, 0)
        .data(buffer.subarray(piece.at, piece.at + piece.length))
        .end();
      advance(target, piece.end);
    });
  }

  /** Zero unless the extent can go as it is stored, and is no larger that way. */
  private encodingFor({ inode, verdict }: Entry, slice: Extent): number {
    if (!this.options.compressedData) return 0;
    const { sectorSize } = this.content;
    const { start, end, skip, storedLength, decodedLength } = slice;
    const isAligned = [start, skip, end === inode.size ? 0 : end].every(
      (each) => each % sectorSize === 0,
    );
    const fits = skip + end - start <= decodedLength && storedLength < decodedLength;
    const isSure = !verdict.caveats.some(({ cause }) => ITEM_DOUBTS.includes(cause));
    const isWorthIt = storedLength <= roundUp(end - start, sectorSize);
    return isAligned && fits && isSure && isWorthIt
      ? ioctlEncoding(slice.compression, sectorSize)
      : 0;
  }

  private decode(piece: StoredPiece, buffer: Uint8Array, verdict: Verdict): Uint8Array {
    const onDamage = (start: number, end: number): void =>
      verdict.addRange("undecodable", start, end);
    return this.decoder.decode(buffer, piece, this.content.sectorSize, onDamage);
  }

  private write(target: Target, offset: number, bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.zeroUpTo(target, offset);
    this.stream.write(target.entry.path, offset, bytes);
    advance(target, offset + bytes.length);
  }

  private zeroUpTo(target: Target, offset: number): void {
    const end = Math.min(offset, target.keptSize);
    for (let at = target.reached; at < end; at += ZEROS.length) {
      this.stream.write(target.entry.path, at, ZEROS.subarray(0, end - at));
    }
    target.reached = offset;
  }

  /** `run` are parts that lie side by side, here and in their original. */
  private clone(target: Target, run: readonly Part[]): void {
    const { entry } = target;
    const { original, offset } = run[0]!.from!;
    const [{ start }, { end }] = [run[0]!.extent, run.at(-1)!.extent];
    this.queue.add(() => {
      // By now the original has been read. This file is to have a verdict of its own.
      if (original.verdict.showsDamage) return this.writeAtOnce(target, run);
      if (!original.hasChecksums) entry.verdict.add("no-checksums");
      this.stream
        .begin(SendCommand.CLONE, entry.path)
        .u64(SendAttribute.FILE_OFFSET, start)
        .u64(SendAttribute.CLONE_LEN, end - start)
        .bytes(SendAttribute.CLONE_UUID, original.subvolume.uuid)
        .u64(SendAttribute.CLONE_CTRANSID, original.subvolume.ctransid)
        .text(SendAttribute.CLONE_PATH, original.path)
        .u64(SendAttribute.CLONE_OFFSET, offset)
        .end();
      advance(target, end);
    });
  }

  private writeAtOnce(target: Target, run: readonly Part[]): void {
    const file = { ...target.entry, verdict: new Verdict() };
    const extents = run.map(({ extent }) => extent);
    target.reached = extents[0]!.start;
    for (const { offset, bytes } of this.content.pieces(file, extents)) {
      this.write(target, offset, bytes);
      if (this.task.due) this.task.report();
    }
    this.zeroUpTo(target, extents.at(-1)!.end);
    target.entry.verdict.merge(file.verdict.caveats);
  }

  private truncate(target: Target, size: number): void {
    if (target.size === size) return;
    target.size = size;
    this.stream.begin(SendCommand.TRUNCATE, target.entry.path).u64(SendAttribute.SIZE, size).end();
  }

  private allocate({ path }: Entry, mode: number, start: number, end: number): void {
    this.stream
      .begin(SendCommand.FALLOCATE, path)
      .u32(SendAttribute.FALLOCATE_MODE, mode)
      .u64(SendAttribute.FILE_OFFSET, start)
      .u64(SendAttribute.SIZE, end - start)
      .end();
  }
}

function advance(target: Target, end: number): void {
  target.reached = end;
  target.size = Math.max(target.size, end);
}

function continues(last: Part, { extent, from }: Part): boolean {
  const { original, offset } = last.from!;
  const isNext = extent.start === last.extent.end && from?.original === original;
  return isNext && from.offset - offset === extent.start - last.extent.start;
}
