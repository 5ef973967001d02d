/** Finds room for new tree blocks, in space that neither the old nor the new filesystem uses. */
import { NumberMap } from "../../base/number-map.ts";
import { roundDown, roundUp } from "../../base/numbers.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { BlockGroupFlag, CONTENT_MASK, STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { SUPERBLOCK_OFFSETS } from "../../ondisk/superblock.ts";
import { HEADER_SIZE } from "../../ondisk/tree-block.ts";
import type { Chunk, DeviceAddress } from "../../volume/chunk.ts";
import type { Volume } from "../../volume/volume.ts";
import { ReferenceColumn } from "../data/data-references.ts";
import type { DeviceLayout } from "../device-layout.ts";
import type { NumberTable } from "../number-table.ts";
import { Refusal } from "../refusal.ts";
import { opensBlockOf, Recorded, type Survey } from "../survey.ts";

export class Allocator {
  /** Whether there was no room but that of old blocks, which salvage might have wanted. */
  overwritesOldBlocks = false;
  private readonly volume: Volume;
  private readonly nodeSize: number;
  /** The places, aligned to the node size, that hold data or were given out. */
  private readonly taken = new NumberMap();
  private readonly supplies = new Map<number, Iterator<Logical>>();

  /**
   * The first survey is of the state under repair, and has the references of the new leaves too.
   * The others are of further states that must outlive a power cut.
   */
  constructor(
    private readonly surveys: readonly [Survey, ...Survey[]],
    private readonly layout: DeviceLayout,
  ) {
    this.volume = surveys[0].volume;
    this.nodeSize = this.volume.superblock.nodeSize;
    for (const { references, recorded } of surveys) {
      this.excludeData(references, ReferenceColumn.START, ReferenceColumn.LENGTH);
      this.excludeData(recorded, Recorded.START, Recorded.LENGTH);
    }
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
    this.taken.set(next.value, 1);
    return next.value;
  }

  /**
   * Salvage learns from blocks that the filesystem has given up, and must find them again after a
   * power cut. So on a damaged filesystem they are the last to be overwritten. Under an older
   * root they never are: later commits wrote some of them.
   */
  private *supply(content: number): Generator<Logical> {
    const { layout, surveys } = this;
    const chunks = layout.chunks.filter(
      (each) => each.flags & content && layout.takesNewBlocks(each),
    );
    const sparesOldBlocks = surveys.some((survey) => survey.needsSalvage);
    for (const chunk of chunks) yield* this.freePlaces(chunk, sparesOldBlocks);
    yield* this.placesInNewChunks(content);
    for (const chunk of surveys.some(({ volume }) => volume.doubt) ? [] : chunks) {
      for (const address of this.freePlaces(chunk)) {
        this.overwritesOldBlocks = true;
        yield address;
      }
    }
    if (layout.growToFit()) yield* this.placesInNewChunks(content);
  }

  private *placesInNewChunks(content: number): Generator<Logical> {
    for (let chunk; (chunk = this.layout.addChunk(content));) yield* this.freePlaces(chunk);
  }

  /**
   * On RAID5 and RAID6 a write puts all that shares its parity at risk, so a row is free only as a
   * whole.
   */
  private *freePlaces(chunk: Chunk, sparesOldBlocks = false): Generator<Logical> {
    const { nodeSize } = this;
    const hasParity = chunk.profile.parity > 0;
    const step = hasParity ? chunk.rowSize : nodeSize;
    const isUsed = (at: Logical): boolean =>
      this.taken.get(at) !== undefined ||
      this.surveys.some(({ occupied }) => occupied.get(at)) ||
      nearsSuperblock(chunk, Math.max(at, chunk.start), nodeSize);
    const first = hasParity ? chunk.start : roundUp(chunk.start, nodeSize);
    for (let start = first; start + step <= chunk.end; start += step) {
      const places = [];
      for (let at = roundDown(start, nodeSize); at < start + step; at += nodeSize) places.push(at);
      if (places.some(isUsed)) continue;
      if (sparesOldBlocks && places.some((at) => this.holdsOldBlock(at))) continue;
      yield* places.filter((at) => at >= start && !chunk.crossesStripe(at, nodeSize));
    }
  }

  /** In any copy, since a lost write leaves them different. A bad sector is avoided as well. */
  private holdsOldBlock(address: Logical): boolean {
    const { space, superblock } = this.volume;
    const header = new Uint8Array(HEADER_SIZE);
    return space.routes(address).some((route) => {
      const failure = space.read(header, address, route);
      return failure ? failure === "io-error" : opensBlockOf(header, superblock);
    });
  }

  /** Data lies among tree blocks in mixed chunks, and after an old conversion from ext4. */
  private excludeData(table: NumberTable, startColumn: number, lengthColumn: number): void {
    for (let row = 0; row < table.length; row++) {
      const start = table.get(row, startColumn);
      const chunk = this.volume.chunks.find(start);
      if (!chunk || (chunk.flags & CONTENT_MASK) === BlockGroupFlag.DATA) continue;
      this.exclude(start, Math.min(table.get(row, lengthColumn), chunk.end - start));
    }
  }

  private exclude(start: Logical, length: number): void {
    const { nodeSize } = this;
    if (!Number.isSafeInteger(start + length)) return;
    for (let at = roundDown(start, nodeSize); at < start + length; at += nodeSize) {
      this.taken.set(at, 1);
    }
  }
}

/** The kernel keeps clear of a whole stripe at each superblock, and of all before the first. */
function nearsSuperblock(chunk: Chunk, address: Logical, size: number): boolean {
  const { copies, parity } = chunk.profile;
  const places =
    parity > 0
      ? chunk.stripes.map((_, column) => chunk.locateColumn(address, column))
      : Array.from({ length: copies }, (_, copy) => chunk.locate(address, copy));
  const isNear = ({ offset }: DeviceAddress): boolean =>
    offset < SUPERBLOCK_OFFSETS[0]! ||
    SUPERBLOCK_OFFSETS.some((at) => offset < at + STRIPE_LENGTH && at < offset + size);
  return address < SUPERBLOCK_OFFSETS[0]! || places.some(isNear);
}
