import type { Problem } from "../checker/catalogue.ts";
import { opaqueFeatures } from "../checker/features.ts";
import type { Accident } from "../devices/accident.ts";
import type { Device } from "../devices/device.ts";
import { loadChecksum, type Checksum } from "../ondisk/checksum.ts";
import { isSubvolumeId, keysOf, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import type { Superblock } from "../ondisk/superblock.ts";
import type { AddressSpace } from "./address-space.ts";
import { rootBlockPointer, type BlockPointer } from "./block-pointer.ts";
import { BlockStore } from "./block-store.ts";
import { BlockTree, type TreeDoubts } from "./block-tree.ts";
import type { Doubt } from "./checked-block.ts";
import { ChunkMap } from "./chunk-map.ts";
import { ChunkSpace } from "./chunk-space.ts";
import { Chunk } from "./chunk.ts";
import { dumpSpaceOf } from "./dump-space.ts";
import {
  assemble,
  fsidsOf,
  memberOf,
  notBtrfs,
  readSuperblockCopies,
  type Assembly,
  type Member,
} from "./members.ts";
import { rootsIn, type Root } from "./root.ts";
import { readRange } from "./tree.ts";

/** The root blocks that the superblock names. */
export interface RootPointers {
  readonly root: BlockPointer;
  readonly chunk: BlockPointer;
  readonly log: BlockPointer | undefined;
}

export interface VolumeParts extends Assembly, TreeDoubts {
  readonly checksum: Checksum;
  readonly chunks: ChunkMap;
  readonly space: AddressSpace;
  readonly blocks: BlockStore;
  readonly rootPointers: RootPointers;
  /** Damage that opening had to get around. */
  readonly problems: readonly Problem[];
  /** What has happened to the disks, the root cause first. */
  readonly accidents?: readonly Accident[];
  /** The leaves of every log that a scan found, if the superblock that named the last is lost. */
  readonly logLeaves?: readonly BlockPointer[];
  /** That of a replace, if it was given with the members. Nothing is read from it. */
  readonly abandonedTarget?: Member;
}

/** An open filesystem: its devices, its address space and its trees. */
export class Volume implements VolumeParts {
  readonly superblock: Superblock;
  readonly members: ReadonlyMap<number, Member>;
  readonly checksum: Checksum;
  readonly chunks: ChunkMap;
  readonly space: AddressSpace;
  readonly blocks: BlockStore;
  readonly rootPointers: RootPointers;
  readonly problems: readonly Problem[];
  readonly accidents: readonly Accident[];
  readonly doubt: Doubt | undefined;
  readonly lastChanges: Doubt | undefined;
  readonly logLeaves: readonly BlockPointer[];
  readonly abandonedTarget: Member | undefined;

  constructor(parts: VolumeParts) {
    this.superblock = parts.superblock;
    this.members = parts.members;
    this.checksum = parts.checksum;
    this.chunks = parts.chunks;
    this.space = parts.space;
    this.blocks = parts.blocks;
    this.rootPointers = parts.rootPointers;
    this.problems = parts.problems;
    this.accidents = parts.accidents ?? [];
    this.doubt = parts.doubt;
    this.lastChanges = parts.lastChanges;
    this.logLeaves = parts.logLeaves ?? [];
    this.abandonedTarget = parts.abandonedTarget;
  }

  /** Needs one valid superblock on each device. Damage further in shows as gaps in the trees. */
  static async open(devices: readonly Device[]): Promise<Volume> {
    const members = [];
    for (const device of devices) {
      const member = memberOf(device, await readSuperblockCopies(device));
      if (!member) throw notBtrfs(device);
      members.push(member);
    }
    return Volume.of(assemble(members));
  }

  /** Chunks that `chunks` already holds take precedence over those on disk. */
  static async of(assembly: Assembly, chunks = new ChunkMap()): Promise<Volume> {
    const volume = await Volume.over(assembly, chunks);
    volume.loadChunks();
    return volume;
  }

  /** Reads nothing yet, so it knows only the chunks that it is given. */
  static async over(
    assembly: Assembly,
    chunks = new ChunkMap(),
    space = dumpSpaceOf(assembly) ?? new ChunkSpace(chunks, assembly),
  ): Promise<Volume> {
    const { superblock, members } = assembly;
    const checksum = (await loadChecksum(superblock.fields.csumType))!;
    const blocks = new BlockStore(space, superblock, checksum, fsidsOf(assembly));
    const parts = { superblock, members, checksum, chunks, space, blocks, problems: [] };
    return new Volume({
      ...parts,
      rootPointers: rootPointersOf(superblock),
      doubt: doubtAbout(superblock),
    });
  }

  get rootTree(): BlockTree {
    return this.treeAt(this.rootPointers.root);
  }

  get chunkTree(): BlockTree {
    return this.treeAt(this.rootPointers.chunk);
  }

  /** The same filesystem, seen with other parts: older root blocks, say, or a virtual root tree. */
  with(parts: Partial<VolumeParts>): Volume {
    return new Volume({ ...this, ...parts });
  }

  treeAt(rootBlock: BlockPointer): BlockTree {
    return new BlockTree(this.blocks, rootBlock, isSubvolumeId(rootBlock.tree) ? this : {});
  }

  /** Every tree that the root tree lists, in key order. */
  roots(): Root[] {
    return rootsIn(this.rootTree);
  }

  root(id: number): Root | undefined {
    return rootsIn(this.rootTree, keysOf(id, KeyType.ROOT_ITEM)).at(-1);
  }

  /** Undefined if the root tree does not list it. */
  tree(id: number): BlockTree | undefined {
    if (id === TreeId.ROOT) return this.rootTree;
    if (id === TreeId.CHUNK) return this.chunkTree;
    const root = this.root(id);
    return root && this.treeAt(root.pointer);
  }

  /** There is one, but extent tree v2 deals the checksums out among several. */
  checksumTrees(): BlockTree[] {
    const roots = rootsIn(this.rootTree, keysOf(TreeId.CSUM, KeyType.ROOT_ITEM));
    return roots.map((root) => this.treeAt(root.pointer));
  }

  /** The log's trees; each one's key offset is its subvolume. */
  logRoots(): Root[] {
    return this.rootPointers.log ? rootsIn(this.treeAt(this.rootPointers.log)) : [];
  }

  /** Adds the chunks that the superblock lists, which hold the chunk tree, to the chunk map. */
  loadSystemChunks(): void {
    for (const { key, at } of this.superblock.systemChunks().entries) {
      const chunk = Chunk.decode(Number(key.offset), this.superblock.view, at);
      if (chunk) this.chunks.add(chunk);
    }
  }

  /** Adds what the superblock and the chunk tree list to the chunk map. */
  loadChunks(): void {
    this.loadSystemChunks();
    const chunkKeys = keysOf(ObjectId.FIRST_CHUNK_TREE, KeyType.CHUNK_ITEM);
    for (const item of readRange(this.chunkTree, chunkKeys).readable) {
      const chunk = Chunk.decode(item.offset, item.view, item.at);
      if (chunk) this.chunks.add(chunk);
    }
  }
}

function doubtAbout(superblock: Superblock): Doubt | undefined {
  const features = opaqueFeatures(superblock).join(" and ");
  return features
    ? { kind: "guess", reason: `it is read without regard to ${features}` }
    : undefined;
}

function rootPointersOf({ fields, generation }: Superblock): RootPointers {
  const { root, rootLevel, chunkRoot, chunkRootLevel, logRoot, logRootLevel } = fields;
  const chunkGeneration = Number(fields.chunkRootGeneration);
  return {
    root: rootBlockPointer(TreeId.ROOT, Number(root), rootLevel, generation),
    chunk: rootBlockPointer(TreeId.CHUNK, Number(chunkRoot), chunkRootLevel, chunkGeneration),
    // The log belongs to the transaction that was still open.
    log: logRoot
      ? rootBlockPointer(TreeId.LOG, Number(logRoot), logRootLevel, generation + 1)
      : undefined,
  };
}
