import { sameBytes, viewOf } from "../base/bytes.ts";
import { LruCache } from "../base/lru-cache.ts";
import { MIB } from "../base/numbers.ts";
import { remembered } from "../base/once.ts";
import type { Logical } from "../ondisk/addresses.ts";
import type { Checksum } from "../ondisk/checksum.ts";
import { ALL_KEYS } from "../ondisk/key.ts";
import type { Superblock } from "../ondisk/superblock.ts";
import { blockHeader, type Transient } from "../ondisk/tree-block.ts";
import { formatKey } from "../print-tree/key-text.ts";
import { FIRST_COPY, type AddressSpace, type Route, type RouteFailure } from "./address-space.ts";
import { rangeOf, type BlockPointer } from "./block-pointer.ts";
import { identityFault, pointerFault, type CopyFailure } from "./block-verifier.ts";
import { CheckedBlock, type BlockNotes } from "./checked-block.ts";
import { CorrectedBlocks, type BlockCorrector } from "./corrected-blocks.ts";
import { KnownSound } from "./known-sound.ts";
import { LeafWindow } from "./leaf-window.ts";
import { ReadAhead, WINDOW_BYTES } from "./read-ahead.ts";

const CACHE_BYTES = 16 * MIB;
/** Virtual blocks get addresses far above any that a real filesystem reaches. */
const FIRST_VIRTUAL_ADDRESS = 2 ** 52;
/** With these faults a copy is still the block that was meant, and part of it can be used. */
const PARTIAL_FAULTS: readonly CopyFailure["reason"][] = ["malformed", "first-key", "last-key"];
/** One read may show a node, its neighbour's key and the block itself to be wrong. */
const MOST_CORRECTIONS = 4;
const SOUND: BlockNotes = { problems: [], unusable: new Map() };

/** With `ok` and `copies` both, no copy was good: `block` is corrected, a part of one, or a stand-in. */
export type BlockRead =
  | { readonly ok: true; readonly block: CheckedBlock; readonly copies?: readonly CopyFailure[] }
  | { readonly ok: false; readonly copies: readonly CopyFailure[] };

export type TransientRead =
  | BlockRead
  | { readonly ok: true; readonly block: Transient<CheckedBlock>; readonly copies?: undefined };

/** Only leaves are ever transient, so a node can be kept. */
export function isNode(block: Transient<CheckedBlock>): block is CheckedBlock {
  return !block.isLeaf;
}

/** Offers a stand-in for a block of which no copy is good. It may be of another level. */
export type BlockFallback = (
  pointer: BlockPointer,
  copies: readonly CopyFailure[],
) => CheckedBlock | undefined;

interface Shared {
  readonly cache?: LruCache<Logical, CheckedBlock>;
  readonly readAhead?: ReadAhead;
  readonly knownSound?: KnownSound;
  readonly virtualBlocks?: Map<Logical, CheckedBlock>;
  readonly corrected?: CorrectedBlocks;
  readonly corrector?: BlockCorrector;
}

export function isVirtualAddress(address: Logical): boolean {
  return address >= FIRST_VIRTUAL_ADDRESS;
}

/** Verified tree blocks by pointer, through a cache. */
export class BlockStore {
  readonly corrected: CorrectedBlocks;
  readonly knownSound: KnownSound;
  corrector: BlockCorrector | undefined;
  private readonly cache: LruCache<Logical, CheckedBlock>;
  /** What the corrector has read for evidence: verified, but not looked over for corrections. */
  private unaidedCache: LruCache<Logical, CheckedBlock> | undefined;
  private readonly readAhead: ReadAhead;
  private readonly transientReads: ReadAhead;
  /** The outcomes of failed reads, so that a bad block is not fetched over and over. */
  private readonly setbacks: LruCache<string, BlockRead>;
  /** Their addresses, which are quicker to look up. */
  private readonly troubled: LruCache<Logical, true>;
  private readonly virtualBlocks: Map<Logical, CheckedBlock>;
  private readonly originals = new Map<Logical, CopyFailure[]>();
  private setbacksRevision = 0;
  private fallback: BlockFallback | undefined;
  private lookout: BlockStore | undefined;

  constructor(
    private readonly space: AddressSpace,
    private readonly superblock: Superblock,
    private readonly checksum: Checksum,
    /** Those of the filesystem and its seeds. */
    readonly fsids: readonly Uint8Array[],
    shared: Shared = {},
  ) {
    this.cache = shared.cache ?? new LruCache(CACHE_BYTES / superblock.nodeSize);
    this.readAhead = shared.readAhead ?? new ReadAhead(space, superblock.nodeSize);
    this.knownSound = shared.knownSound ?? new KnownSound();
    this.transientReads = new ReadAhead(space, superblock.nodeSize);
    this.virtualBlocks = shared.virtualBlocks ?? new Map();
    this.corrected = shared.corrected ?? new CorrectedBlocks();
    this.corrector = shared.corrector;
    this.setbacks = new LruCache(CACHE_BYTES / superblock.nodeSize);
    this.troubled = new LruCache(CACHE_BYTES / superblock.nodeSize);
  }

  /** A store with the same good blocks and virtual blocks, which can be given a fallback of its own. */
  fork(): BlockStore {
    const { cache, readAhead, knownSound, virtualBlocks, corrected, corrector } = this;
    const shared = { cache, readAhead, knownSound, virtualBlocks, corrected, corrector };
    return new BlockStore(this.space, this.superblock, this.checksum, this.fsids, shared);
  }

  /** A store with the same corrections, that neither corrects nor replaces: the corrector's own. */
  unaided(): BlockStore {
    const { space, superblock, checksum, fsids, knownSound, corrected } = this;
    this.unaidedCache = new LruCache(CACHE_BYTES / superblock.nodeSize);
    const shared = { cache: this.unaidedCache, knownSound, corrected };
    return new BlockStore(space, superblock, checksum, fsids, shared);
  }

  /** Call it before `fork`. */
  useCorrector(corrector: BlockCorrector): void {
    this.corrector = corrector;
    this.cache.clear();
    this.setbacks.clear();
  }

  useFallback(fallback: BlockFallback): void {
    this.fallback = fallback;
    this.setbacks.clear();
  }

  /**
   * Keeps a block that exists only in memory, and gives it an address that nodes can point at. So
   * a tree that is pieced together or edited is read like any other. Takes over `bytes`.
   */
  addVirtual(bytes: Uint8Array, notes?: Pick<BlockNotes, "gaps" | "doubt">): CheckedBlock {
    const address = FIRST_VIRTUAL_ADDRESS + this.virtualBlocks.size * this.superblock.nodeSize;
    blockHeader.bytenr.write(viewOf(bytes), 0, address);
    const virtual = CheckedBlock.check(bytes, this.superblock, notes);
    const usable = virtual.unusable.size > 0 ? virtual.trimmedTo(ALL_KEYS) : virtual;
    this.virtualBlocks.set(address, usable);
    return usable;
  }

  /** The block that a pointer describes: a good copy, or else a corrected one, or else a stand-in. */
  read(pointer: BlockPointer): BlockRead {
    return this.inMemory(pointer) ?? this.load(pointer, MOST_CORRECTIONS);
  }

  /**
   * As `read`, for a pass that is done with each leaf before it takes the next. A sound leaf is then
   * neither copied nor cached, and its bytes last only until the next such read.
   */
  readTransient(pointer: BlockPointer): TransientRead {
    const { address } = pointer;
    const [route] = this.space.routes(address);
    const isKnown = this.cache.get(address) || this.corrected.at(address) || this.recall(pointer);
    const bytes = route && !isKnown ? this.transientReads.take(pointer, route) : undefined;
    const block = bytes && this.verified(bytes, address, route!);
    const isSound =
      block instanceof CheckedBlock &&
      block.problems.length === 0 &&
      !pointerFault(block, pointer) &&
      !this.corrector?.suspects(pointer, block);
    return isSound ? { ok: true, block } : this.read(pointer);
  }

  /** Whether `read` would give these bytes as they are. The caller has found them sound by themselves. */
  accepts(pointer: BlockPointer, bytes: Uint8Array): boolean {
    if (this.corrected.at(pointer.address) || this.recall(pointer)) return false;
    const block = new CheckedBlock(bytes, SOUND);
    return !pointerFault(block, pointer) && !this.corrector?.suspects(pointer, block);
  }

  /** As `read`, for looking ahead: undefined where a read would have to correct or replace. */
  peek(pointer: BlockPointer): CheckedBlock | undefined {
    const known = this.inMemory(pointer);
    if (known) return known.ok ? known.block : undefined;
    const { block } = this.fetchEasily(pointer) ?? this.fetch(pointer);
    if (!block || this.corrector?.suspects(pointer, block)) return undefined;
    this.cache.set(pointer.address, block);
    return block;
  }

  /** Whether nothing is known against the block at an address, and nothing stands in its place. */
  isUntouched(address: Logical): boolean {
    if (isVirtualAddress(address) || this.corrected.at(address)) return false;
    return this.troubled.size === 0 || !this.troubled.get(address);
  }

  /** Takes leaves from these, by copy number, until the next call. */
  lend(windows: readonly LeafWindow[]): void {
    this.readAhead.lent = this.transientReads.lent = windows;
  }

  /** Gives back the rising addresses of some leaves, each once its first copy has been read ahead. */
  *readingAhead(addresses: Float64Array<ArrayBuffer>): Generator<Logical> {
    const { nodeSize } = this.superblock;
    const window = new LeafWindow(this.space, nodeSize);
    try {
      for (let first = 0; first < addresses.length; first += WINDOW_BYTES / nodeSize) {
        const some = addresses.subarray(first, first + WINDOW_BYTES / nodeSize);
        window.fill(some, FIRST_COPY);
        this.lend([window]);
        yield* some;
      }
    } finally {
      this.lend([]);
    }
  }

  /** Has the corrector look at a block that is not needed otherwise, to see that the pointer is right. */
  confirm(pointer: BlockPointer): void {
    if (this.corrector) (this.lookout ??= this.fork()).read(pointer);
  }

  /** Reads and fully verifies one copy, past the cache. */
  readCopy(pointer: BlockPointer, route: Route): CheckedBlock | CopyFailure {
    const block = this.readUnreferenced(
      pointer.address,
      route,
      this.readAhead.take(pointer, route),
    );
    if (!(block instanceof CheckedBlock)) return block;
    const fault = pointerFault(block, pointer);
    if (!fault && block.unusable.size === 0) return block;
    return { reason: "malformed", ...fault, route, bytes: block.bytes };
  }

  /** Reads one copy of whatever block lies at an address. It may have unusable slots. */
  readUnreferenced(address: Logical, route: Route, ahead?: Uint8Array): CheckedBlock | CopyFailure {
    // Not a Buffer, so that hot code meets one kind of array.
    const bytes = new Uint8Array(Buffer.allocUnsafeSlow(this.superblock.nodeSize).buffer);
    const reason = ahead ? void bytes.set(ahead) : this.space.read(bytes, address, route);
    return reason ? { reason, route } : this.verified(bytes, address, route);
  }

  /** Whether another copy has the same bytes as a good one, or why it cannot be read. */
  compareCopy(
    pointer: BlockPointer,
    block: Transient<CheckedBlock>,
    route: Route,
  ): "same" | "different" | RouteFailure {
    if (route === block.route) return "same";
    const ahead = this.readAhead.take(pointer, route);
    const bytes = ahead ?? Buffer.allocUnsafeSlow(block.bytes.length);
    const failure = ahead ? undefined : this.space.read(bytes, pointer.address, route);
    return failure ?? (sameBytes(bytes, block.bytes) ? "same" : "different");
  }

  private verified(bytes: Uint8Array, address: Logical, route: Route): CheckedBlock | CopyFailure {
    const fault = identityFault(bytes, address, this.checksum, this.fsids);
    if (fault) return { ...fault, route, bytes: fault.reason === "zeros" ? undefined : bytes };
    const isKnown = this.knownSound.has(address, bytes);
    const block = isKnown
      ? new CheckedBlock(bytes, SOUND)
      : CheckedBlock.check(bytes, this.superblock);
    if (!isKnown && block.problems.length === 0) this.knownSound.add(address, bytes);
    block.route = route;
    return block;
  }

  private inMemory(pointer: BlockPointer): BlockRead | undefined {
    const { address } = pointer;
    const virtual = isVirtualAddress(address) ? this.virtualBlocks.get(address) : undefined;
    if (virtual?.level === pointer.level) return { ok: true, block: virtual };

    const corrected = this.corrected.at(address);
    const block = corrected ?? this.cache.get(address);
    if (!block || block.unusable.size > 0 || pointerFault(block, pointer)) {
      return this.recall(pointer);
    }
    if (corrected) {
      const copies = remembered(this.originals, address, () => this.originalsOf(pointer));
      return { ok: true, block, copies };
    }
    // A root block of another tree may be the corrector's business.
    const isOwn = pointer.from || !this.corrector || block.owner === pointer.tree;
    return isOwn ? { ok: true, block } : this.recall(pointer);
  }

  private load(pointer: BlockPointer, correctionsLeft: number): BlockRead {
    const { block, copies } = this.fetchEasily(pointer) ?? this.fetch(pointer);
    const corrector = correctionsLeft > 0 ? this.corrector : undefined;
    const isAmiss = !block || corrector?.suspects(pointer, block);
    const retry = isAmiss ? corrector?.correct(pointer, block ? [] : copies) : undefined;
    if (block && !retry) {
      this.cache.set(pointer.address, block);
      return { ok: true, block };
    }
    const outcome = retry
      ? (this.inMemory(retry) ?? this.load(retry, correctionsLeft - 1))
      : this.makeDo(pointer, copies);
    this.troubled.set(pointer.address, true);
    // A pointer from before its node was corrected has the same key as the right one.
    if (!retry || !pointer.from) this.setbacks.set(setbackKey(pointer), outcome);
    return outcome;
  }

  private recall(pointer: BlockPointer): BlockRead | undefined {
    if (this.setbacksRevision !== this.corrected.revision) this.setbacks.clear();
    this.setbacksRevision = this.corrected.revision;
    const mayBeThere = this.setbacks.size > 0 && this.troubled.get(pointer.address);
    return mayBeThere ? this.setbacks.get(setbackKey(pointer)) : undefined;
  }

  /** On a failing disk, a good copy that lies outside the bad areas. */
  private fetchEasily(pointer: BlockPointer): { block: CheckedBlock; copies: [] } | undefined {
    const { policy } = this.space;
    if (!policy?.isTroubled || this.unaidedCache?.get(pointer.address)) return undefined;
    for (const route of this.space.routes(pointer.address)) {
      const block = policy.easily(() => this.readCopy(pointer, route));
      if (block instanceof CheckedBlock) return { block, copies: [] };
    }
    return undefined;
  }

  /** The first good copy, and the failures before it. */
  private fetch(pointer: BlockPointer): { block?: CheckedBlock; copies: CopyFailure[] } {
    const copies: CopyFailure[] = [];
    const seen = !this.corrected.at(pointer.address) && this.unaidedCache?.get(pointer.address);
    if (seen && !pointerFault(seen, pointer)) return { block: seen, copies };
    for (const route of this.space.routes(pointer.address)) {
      const copy = this.readCopy(pointer, route);
      if (copy instanceof CheckedBlock) return { block: copy, copies };
      copies.push(copy);
    }
    return { copies: copies.length > 0 ? copies : [{ reason: "unmapped" }] };
  }

  /** What the disk has in the place of a corrected block, which may pass for good. */
  private originalsOf(pointer: BlockPointer): CopyFailure[] {
    const { block, copies } = this.fetch(pointer);
    if (!block) return copies;
    const route = this.space.routes(pointer.address)[copies.length];
    return [...copies, { reason: "malformed", route, bytes: block.bytes }];
  }

  private makeDo(pointer: BlockPointer, copies: readonly CopyFailure[]): BlockRead {
    const correctedBlock = this.corrected.at(pointer.address);
    if (
      correctedBlock &&
      PARTIAL_FAULTS.includes(pointerFault(correctedBlock, pointer)?.reason ?? "malformed")
    ) {
      return { ok: true, block: correctedBlock.trimmedTo(rangeOf(pointer)), copies };
    }
    const standIn = this.fallback?.(pointer, copies);
    if (standIn) {
      const whole = standIn.unusable.size === 0;
      return { ok: true, block: whole ? standIn : standIn.trimmedTo(rangeOf(pointer)), copies };
    }
    const partial = copies.find((copy) => PARTIAL_FAULTS.includes(copy.reason));
    if (!partial?.bytes) return { ok: false, copies };
    const block = CheckedBlock.check(partial.bytes, this.superblock).trimmedTo(rangeOf(pointer));
    return { ok: true, block, copies };
  }
}

/** A node's last child has other keys to cover in each tree that the node is part of. */
function setbackKey({ tree, address, level, generation, from, limit }: BlockPointer): string {
  const end = limit && formatKey(limit.node.key(limit.slot));
  return [tree, address, level, generation, from?.node.address, from?.slot, end].join();
}
