/** An extent's back references, beside the pointers that really exist. */
import type { Logical } from "../ondisk/addresses.ts";
import { KeyType } from "../ondisk/key.ts";
import { formatKeyType } from "../print-tree/key-text.ts";
import { fileUser, usersOf, type Users } from "./address-users.ts";
import { BackReferences, type Holder } from "./back-references.ts";
import { LookupError, type Inspection } from "./inspection.ts";

export interface ReferenceFacts {
  /** The name of its key type. */
  readonly type: string;
  /** What it names: a tree, with an inode and an offset for data, or else a parent block. */
  readonly tree: number | undefined;
  readonly inode: number | undefined;
  readonly offset: number | undefined;
  readonly parent: Logical | undefined;
  readonly count: number;
  readonly found: number;
  /** "unknown" if damage may hide the pointers that were not found. */
  readonly state: "sound" | "leaked" | "too-low" | "unknown";
  readonly holders: HolderFacts[];
}

/** One pointer, as one tree reaches it. */
export interface HolderFacts {
  readonly tree: number;
  /** The node or leaf that it is in; undefined if the extent is the tree's root block. */
  readonly block: Logical | undefined;
  readonly inode: number | undefined;
  readonly offset: number | undefined;
  readonly paths: { readonly path: Buffer }[];
}

export interface ExtentReferences {
  /** Undefined if the address is in use, yet has no extent item. */
  readonly extent:
    | { logical: Logical; length: number; type: "data" | "block"; generation: bigint; refs: bigint }
    | undefined;
  readonly references: ReferenceFacts[];
  /** The users that no back reference leads to. */
  readonly unrecorded: Users;
}

export async function referencesOf(
  inspection: Inspection,
  address: Logical,
): Promise<ExtentReferences> {
  const walk = new BackReferences(inspection);
  const users = await usersOf(inspection, address, { wholeExtent: true });
  const extent = walk.extentOver(address);
  if (!extent) {
    if (users.files.length + users.trees.length === 0) {
      throw new LookupError(`no extent holds the logical address ${address}`);
    }
    // What only the log holds gets its extent item when the log is replayed.
    if (!inspection.volume.rootPointers.log) {
      inspection.note(`${address} is in use, yet has no extent item`);
    }
    return { extent, references: [], unrecorded: users };
  }

  const { address: logical, length, refs } = extent;
  const generation = BigInt(extent.generation);
  const references = extent.references.map((reference): ReferenceFacts => {
    const { type, holder, inode, offset, count } = reference;
    const setbacks = inspection.setbacks;
    const holders = walk.holdersOf(reference);
    const state = stateOf(count, holders.length, inspection.setbacks > setbacks);
    if (state === "leaked") inspection.note(`extent ${logical} has a leaked reference`);
    if (state === "too-low") inspection.note(`extent ${logical} has too low a count`);
    const isShared = type === KeyType.SHARED_BLOCK_REF || type === KeyType.SHARED_DATA_REF;
    const isByFile = type === KeyType.EXTENT_DATA_REF;
    return {
      type: formatKeyType(type),
      tree: isShared ? undefined : holder,
      inode: isByFile ? inode : undefined,
      offset: isByFile ? offset : undefined,
      parent: isShared ? holder : undefined,
      count,
      found: holders.length,
      state,
      holders: holders.flatMap((each) => factsOf(inspection, each)),
    };
  });
  const total = references.reduce((sum, { count }) => sum + count, 0);
  if (BigInt(total) !== refs) {
    inspection.note(`extent ${logical} records ${refs} references, and lists ${total}`);
  }
  const reached = new Set(
    references.flatMap(({ holders }) => holders.map((each) => identityOf(each.tree, each))),
  );
  const unrecorded = {
    files: users.files.filter((file) => !reached.has(identityOf(file.subvolume, file))),
    trees: users.trees.filter(({ tree }) => !reached.has(identityOf(tree, {}))),
  };
  const type = extent.level === undefined ? "data" : "block";
  return { extent: { logical, length, type, generation, refs }, references, unrecorded };
}

function stateOf(count: number, found: number, metDamage: boolean): ReferenceFacts["state"] {
  if (found >= count) return found === count ? "sound" : "too-low";
  return metDamage ? "unknown" : "leaked";
}

function factsOf(inspection: Inspection, { block, trees, item }: Holder): HolderFacts[] {
  return trees.map((tree) => {
    const file = item && fileUser(inspection, tree, item.objectid, item.offset);
    return { tree, block, inode: file?.inode, offset: file?.offset, paths: file?.paths ?? [] };
  });
}

function identityOf(tree: number, { inode, offset }: { inode?: number; offset?: number }): string {
  return [tree, inode, offset].join();
}
