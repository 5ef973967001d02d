/** Finds room for new tree blocks, in space that neither the old nor the new filesystem uses. */
import { sameBytesAt } from "../../base/bytes.ts";
import { roundDown, roundUp } from "../../base/numbers.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { BlockGroupFlag, CONTENT_MASK, STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { SUPERBLOCK_OFFSETS } from "../../ondisk/superblock.ts";
import { blockHeader, HEADER_SIZE } from "../../ondisk/tree-block.ts";
import type { Chunk } from "../../volume/chunk.ts";
import { ReferenceColumn } from "../data/data-references.ts";
import type { DeviceLayout } from "../device-layout.ts";
import type { NumberTable } from "../number-table.ts";
import { Refusal } from "../refusal.ts";
import { Recorded, type Survey } from "../survey.ts";

export class Allocator {
  private readonly nodeSize: number;
  /** The places, aligned to the node size, that are wholly or partly in use. */
  private readonly taken = new Set<Logical>();
  private readonly supplies = new Map<number, Iterator<Logical>>();

  /** The survey's references must include those of the new leaves. */
  constructor(
    private readonly survey: Survey,
    private readonly layout: DeviceLayout,
  ) {
    this.nodeSize = survey.volume.superblock.nodeSize;
    for (const address of survey.occupied) this.exclude(address, this.nodeSize);
    this.excludeData(survey.references, ReferenceColumn.START, ReferenceColumn.LENGTH);
    this.excludeData(survey.recorded, Recorded.START, Recorded.LENGTH);
  }

  /** `content` is BlockGroupFlag.METADATA or SYSTEM. */
  take(content: number): Logical {
    if (!this.supplies.has(content)) this.supplies.set(content, this.supply(content));
    const next = this.supplies.get(content)!.next();
    if (next.done) {
      throw new Refusal(
        "there is no room for the new tree blocks beside the old ones, nor for a new chunk",
        "Enlarge the image or its partition and run this again, or copy the files out with " +
          "btrfs-doctor restore.",
      );
    }
    this.taken.add(next.value);
    return next.value;
  }

  /**
   * Salvage learns from blocks that the filesystem has given up, and must find them again after a
   * power cut. So on a damaged filesystem they are the last to be overwritten. Under an older
   * root they never are: the superblock's own trees are among them.
   */
  private *supply(content: number): Generator<Logical> {
    const { layout, survey } = this;
    const chunks = layout.chunks.filter((each) => each.flags & content && layout.isWritable(each));
    const { problems, doubt } = survey.volume;
    const sparesOldBlocks = survey.metDamage || problems.length > 0 || doubt !== undefined;
    for (const chunk of chunks) {
      for (const address of this.freePlaces(chunk)) {
        if (!sparesOldBlocks || !this.holdsOldBlock(address)) yield address;
      }
    }
    yield* this.placesInNewChunks(content);
    if (!doubt) for (const chunk of chunks) yield* this.freePlaces(chunk);
    if (layout.growToFit()) yield* this.placesInNewChunks(content);
  }

  private *placesInNewChunks(content: number): Generator<Logical> {
    for (let chunk; (chunk = this.layout.addChunk(content));) yield* this.freePlaces(chunk);
  }

  private *freePlaces(chunk: Chunk): Generator<Logical> {
    const { nodeSize } = this;
    for (let at = roundUp(chunk.start, nodeSize); at + nodeSize <= chunk.end; at += nodeSize) {
      if (this.taken.has(at) || chunk.crossesStripe(at, nodeSize)) continue;
      if (!nearsSuperblock(chunk, at, nodeSize)) yield at;
    }
  }

  /** A place that cannot be read is avoided as well. */
  private holdsOldBlock(address: Logical): boolean {
    const { space, superblock } = this.survey.volume;
    const { fsid } = blockHeader;
    const header = new Uint8Array(HEADER_SIZE);
    if (space.read(header, address, { copy: 0, allowsStale: true })) return true;
    return sameBytesAt(header, fsid.start, superblock.metadataUuid, 0, fsid.byteLength);
  }

  /** Data lies among tree blocks in mixed chunks, and after an old conversion from ext4. */
  private excludeData(table: NumberTable, startColumn: number, lengthColumn: number): void {
    for (let row = 0; row < table.length; row++) {
      const start = table.get(row, startColumn);
      const chunk = this.survey.volume.chunks.find(start);
      if (!chunk || (chunk.flags & CONTENT_MASK) === BlockGroupFlag.DATA) continue;
      this.exclude(start, Math.min(table.get(row, lengthColumn), chunk.end - start));
    }
  }

  private exclude(start: Logical, length: number): void {
    const { nodeSize } = this;
    if (!Number.isSafeInteger(start + length)) return;
    for (let at = roundDown(start, nodeSize); at < start + length; at += nodeSize) {
      this.taken.add(at);
    }
  }
}

/** The kernel keeps clear of a whole stripe at each superblock, and of all before the first. */
function nearsSuperblock(chunk: Chunk, address: Logical, size: number): boolean {
  for (let copy = 0; copy < chunk.profile.copies; copy++) {
    const { offset } = chunk.locate(address, copy);
    const isNear = (at: number): boolean => offset < at + STRIPE_LENGTH && at < offset + size;
    if (offset < SUPERBLOCK_OFFSETS[0]! || SUPERBLOCK_OFFSETS.some(isNear)) return true;
  }
  return address < SUPERBLOCK_OFFSETS[0]!;
}
