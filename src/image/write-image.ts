/** A metadata dump: the superblock, the chunk tree, all other blocks in disk order, and the caches. */
import type { ByteString } from "../base/byte-string.ts";
import { sameBytes, viewOf } from "../base/bytes.ts";
import type { Task } from "../base/task.ts";
import { SUPERBLOCK_ADDRESS } from "../devices/metadump.ts";
import {
  isSoundCacheSector,
  LARGEST_CACHE,
  readCacheContent,
} from "../fsck/space/space-cache-audit.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { endInFile, neededStart, pointsAtDisk } from "../ondisk/file-extents.ts";
import { keysOf, KeyType, ObjectId, UNTYPED } from "../ondisk/key.ts";
import { freeSpaceHeader } from "../ondisk/root-items.ts";
import { SuperFlag } from "../ondisk/superblock.ts";
import { blockHeader, TreeBlock } from "../ondisk/tree-block.ts";
import type { SalvagedVolume } from "../salvage/open-volume.ts";
import { CheckedBlock } from "../volume/checked-block.ts";
import { readRange, type TreeItem } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import { bootstrapOf, isSystemChunk, type Bootstrap } from "./bootstrap.ts";
import { MetadumpWriter } from "./metadump-writer.ts";
import { addResealed, needsResealing } from "./resealing.ts";
import { isSound, Sanitizer } from "./sanitize/sanitizer.ts";
import type { ShortNames } from "./sanitize/short-names.ts";
import { mayHoldBlock, readRun, runsInDiskOrder, type StoredBlock } from "./stored-blocks.ts";
import { surveyBlocks, wholeVersions, type BlockSurvey } from "./survey.ts";

export interface ImageRequest {
  /** zlib's level. */
  readonly compression: number;
  readonly sanitize: boolean;
  write(bytes: Uint8Array): void;
}

/** Counts of tree blocks. */
export interface BlockTally {
  written: number;
  /** With no good copy, or against the rules where the tree-checker was asked. */
  damaged: number;
  fromOtherCopy: number;
  fromSeed: number;
  unreadable: number;
  /** Found by a scan, and in no tree. */
  unreferenced: number;
}

export interface ImageOutcome extends Bootstrap {
  readonly size: number;
  readonly blocks: BlockTally;
  readonly isResealed: boolean;
  /** Those that sanitizing could not replace. */
  readonly keptNames: ReadonlySet<ByteString>;
}

export async function writeImage(
  volume: SalvagedVolume,
  request: ImageRequest,
  task: Task,
): Promise<ImageOutcome> {
  const survey = await surveyBlocks(volume, task);
  const bootstrap = await bootstrapOf(volume, survey, task);
  return new ImageWriter(volume, survey, bootstrap, request, task).run();
}

class ImageWriter {
  private readonly dump: MetadumpWriter;
  private readonly sanitizer: Sanitizer | undefined;
  private readonly wanted: Logical[] = [];
  /** For the sanitizer, what salvage makes of damaged blocks. */
  private versions = new Map<Logical, Uint8Array>();
  private readonly tally = {
    written: 0,
    damaged: 0,
    fromOtherCopy: 0,
    fromSeed: 0,
    unreadable: 0,
    unreferenced: 0,
  };

  constructor(
    private readonly volume: SalvagedVolume,
    private readonly survey: BlockSurvey,
    private readonly bootstrap: Bootstrap,
    { compression, sanitize, write }: ImageRequest,
    private readonly task: Task,
  ) {
    const { isChunkTreeStored, oneDevice } = bootstrap;
    const hasUnsearched =
      !isChunkTreeStored ||
      (oneDevice && (oneDevice.isCrowded || needsResealing(bootstrap, volume.checksum)));
    const hasZlib = compression > 0 || hasUnsearched;
    this.dump = new MetadumpWriter(write, hasZlib ? compression : undefined);
    this.sanitizer = sanitize ? new Sanitizer(volume) : undefined;
    survey.generations.forEach((_, address) => {
      if (mayHoldBlock(volume, address)) this.wanted.push(address);
      else this.tally.unreadable++;
    });
  }

  async run(): Promise<ImageOutcome> {
    const { volume, bootstrap, dump, sanitizer, tally } = this;
    if (sanitizer) await this.chooseShortNames(sanitizer.shortNames);
    const superblock = sanitizer?.superblock(bootstrap.superblock) ?? bootstrap.superblock;
    const chunkTree = bootstrap.chunkTree.map(({ bytes }) => new TreeBlock(this.cleaned(bytes)));
    await dump.add(SUPERBLOCK_ADDRESS, superblock.bytes);
    dump.endItem();
    // The restore looks for the chunk tree only near the start.
    for (const { address, bytes } of bootstrap.mapLeaves) await dump.add(address, bytes);
    const isSearched = bootstrap.mapLeaves.length === 0;
    for (const { address, bytes } of chunkTree.toSorted((a, b) => a.address - b.address)) {
      await dump.add(address, bytes, { isSearched });
    }
    dump.endItem();
    tally.written += chunkTree.length;

    const damaged = await this.addGoodBlocks();
    const isDamaged = this.survey.isDamaged || damaged.length + tally.unreadable > 0;
    if (isDamaged) await this.addRemains(damaged);
    dump.endItem();
    await this.addSpaceCaches();

    const isResealed = needsResealing(bootstrap, volume.checksum);
    if (isResealed) {
      await addResealed(dump, { ...bootstrap, superblock, chunkTree }, volume.checksum);
    }
    await dump.finish();
    const keptNames = sanitizer?.keptNames ?? new Set();
    return { ...bootstrap, size: dump.size, blocks: tally, isResealed, keptNames };
  }

  /** Their keys change, in nodes too, so all blocks are read once before any is written. */
  private async chooseShortNames(names: ShortNames): Promise<void> {
    const { volume, task } = this;
    let { isDamaged } = this.survey;
    const study = (bytes: Uint8Array): void => {
      const block = CheckedBlock.check(bytes, volume.superblock);
      isDamaged ||= !isSound(block);
      names.study(block);
    };
    const studyAll = async (addresses: readonly Logical[]): Promise<void> => {
      for await (const { bytes, state } of this.read("Finding the names", addresses)) {
        isDamaged ||= state === "damaged";
        if (bytes) study(bytes);
      }
    };
    await studyAll(this.wanted);
    if (isDamaged || this.tally.unreadable > 0) {
      await studyAll(this.unreferenced());
      this.versions = await wholeVersions(volume, task);
      this.versions.forEach(study);
    }
    await names.choose(task);
  }

  /** Gives the addresses of the others. */
  private async addGoodBlocks(): Promise<Logical[]> {
    const { sanitizer, tally, wanted } = this;
    const damaged = [];
    for await (const { address, bytes, state } of this.read("Writing the dump", wanted)) {
      const clean = state !== "damaged" && (sanitizer ? sanitizer.soundBlock(bytes!) : bytes);
      if (clean) await this.add(address, clean);
      else if (bytes) damaged.push(address);
      else tally.unreadable++;
      if (state === "other-copy") tally.fromOtherCopy++;
    }
    return damaged;
  }

  /** The damaged blocks, and all that a scan finds, which is what any salvage has to go on. */
  private async addRemains(damaged: readonly Logical[]): Promise<void> {
    const { survey, tally, versions } = this;
    const addresses = [...damaged, ...this.unreferenced()];
    for await (const { address, bytes, state } of this.read("Adding the remains", addresses)) {
      if (!bytes || (state === "damaged" && this.liesOverBlock(address))) continue;
      await this.add(address, this.cleaned(bytes, versions.get(address)));
      if (survey.generations.get(address) === undefined) tally.unreferenced++;
      else tally.damaged++;
    }
  }

  /** The v1 free space caches are file data, but a check reads them. */
  private async addSpaceCaches(): Promise<void> {
    const { volume, sanitizer, dump, task } = this;
    const { sectorSize } = volume.superblock;
    for (const { content, extents } of spaceCachesOf(volume)) {
      for (const extent of extents) {
        const end = Math.min(endInFile(extent), content.length);
        for (let at = extent.offset; at + sectorSize <= end; at += sectorSize) {
          // Space that a cache has not written yet holds what deleted files left there.
          if (sanitizer && !isSoundCacheSector(content, at / sectorSize, sectorSize)) continue;
          const address = neededStart(extent) + at - extent.offset;
          await dump.add(address, content.subarray(at, at + sectorSize));
        }
      }
      if (task.due) await task.pause();
    }
  }

  private async *read(stage: string, addresses: readonly Logical[]): AsyncGenerator<StoredBlock> {
    const { volume, survey, bootstrap, task } = this;
    const { nodeSize } = volume.superblock;
    const written = new Set(
      [...bootstrap.chunkTree, ...bootstrap.mapLeaves].map(({ address }) => address),
    );
    // Beside a sound chunk tree, nothing else in its chunks is of use.
    const left = addresses.filter((address) =>
      bootstrap.isChunkTreeStored ? !this.isInSystemChunk(address) : !written.has(address),
    );
    task.begin(stage, left.length * nodeSize);
    for (const run of runsInDiskOrder(volume, left)) {
      yield* readRun(volume, run, survey.generations);
      task.advance(run.length * nodeSize);
      if (task.due) await task.pause();
    }
  }

  private add(address: Logical, bytes: Uint8Array): Promise<void> {
    this.tally.written++;
    this.adoptFromSeed(bytes);
    return this.dump.add(address, bytes, { isSearched: !this.isInSystemChunk(address) });
  }

  /** A dump has one superblock, so nothing in it would vouch for a seed's UUID. */
  private adoptFromSeed(bytes: Uint8Array): void {
    const { blocks, checksum, superblock } = this.volume;
    const fsid = blockHeader.fsid.read(viewOf(bytes), 0);
    const isChanging = superblock.hasFlag(SuperFlag.CHANGING_FSID | SuperFlag.CHANGING_FSID_V2);
    if (isChanging || sameBytes(fsid, superblock.metadataUuid)) return;
    if (!blocks.fsids.some((each) => sameBytes(each, fsid)) || !checksum.isSealed(bytes)) return;
    fsid.set(superblock.metadataUuid);
    checksum.seal(bytes);
    this.tally.fromSeed++;
  }

  private cleaned(bytes: Uint8Array, whole?: Uint8Array): Uint8Array {
    return this.sanitizer?.block(bytes, whole) ?? bytes;
  }

  private unreferenced(): Logical[] {
    const found = new Set(this.volume.evidence.catalog().addresses());
    return [...found].filter((address) => this.survey.generations.get(address) === undefined);
  }

  private isInSystemChunk(address: Logical): boolean {
    return isSystemChunk(this.volume.chunks.find(address));
  }

  /** Whether a wrong pointer leads into the middle of a block, which must not be written over. */
  private liesOverBlock(address: Logical): boolean {
    const { nodeSize, sectorSize } = this.volume.superblock;
    const catalog = this.volume.evidence.catalog();
    for (let shift = sectorSize; shift < nodeSize; shift += sectorSize) {
      if (catalog.find(address - shift) ?? catalog.find(address + shift)) return true;
    }
    return false;
  }
}

/** Those that can be read. */
function* spaceCachesOf(volume: Volume): Generator<{ content: Uint8Array; extents: TreeItem[] }> {
  const { rootTree } = volume;
  for (const item of readRange(rootTree, keysOf(ObjectId.FREE_SPACE, UNTYPED)).readable) {
    const header = freeSpaceHeader.read(item.view, item.at);
    const keys = keysOf(header.location.objectid, KeyType.EXTENT_DATA);
    const extents = readRange(rootTree, keys).readable.filter(pointsAtDisk);
    const size = Math.max(0, ...extents.map(endInFile));
    const content = size <= LARGEST_CACHE && readCacheContent(volume, header, size);
    if (content) yield { content, extents };
  }
}
