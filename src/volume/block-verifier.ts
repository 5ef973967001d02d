/** What makes a copy of a tree block the one that was asked for. */
import { formatUuid, isZeros, sameBytesAt, viewOf } from "../base/bytes.ts";
import type { Value } from "../checker/problem-kind.ts";
import type { Logical } from "../ondisk/addresses.ts";
import type { Checksum } from "../ondisk/checksum.ts";
import { compareKeysAt, isFileTreeId, isSubvolumeId, TreeId, unsigned } from "../ondisk/key.ts";
import { blockHeader, MAX_LEVELS, nodeSlot, type TreeBlock } from "../ondisk/tree-block.ts";
import { formatKey } from "../print-tree/key-text.ts";
import type { Route, RouteFailure } from "./address-space.ts";
import type { BlockPointer } from "./block-pointer.ts";

export interface BlockFault {
  readonly reason:
    | RouteFailure
    | "zeros"
    | "checksum"
    | "fsid"
    | "address"
    | "level"
    | "generation"
    | "owner"
    | "first-key"
    | "last-key"
    /** The tree-checker found slots that cannot be used. */
    | "malformed";
  readonly found?: Value;
  readonly expected?: Value;
}

export interface CopyFailure extends BlockFault {
  /** Undefined if no chunk maps the address. */
  readonly route?: Route;
  /** What was read, unless that is nothing or zeros. */
  readonly bytes?: Uint8Array;
}

/** Checks what a block says of itself. `fsids` are those of the filesystem and its seeds. */
export function identityFault(
  bytes: Uint8Array,
  address: Logical,
  checksum: Checksum,
  fsids: readonly Uint8Array[],
): BlockFault | undefined {
  if (!checksum.isSealed(bytes)) return { reason: isZeros(bytes) ? "zeros" : "checksum" };
  const view = viewOf(bytes);
  const { fsid, bytenr, level } = blockHeader;
  if (!fsids.some((own) => sameBytesAt(own, 0, bytes, fsid.start, fsid.byteLength))) {
    return {
      reason: "fsid",
      found: formatUuid(fsid.read(view, 0)),
      expected: formatUuid(fsids[0]!),
    };
  }
  if (bytenr.get(view, 0) !== address) {
    return { reason: "address", found: bytenr.read(view, 0), expected: address };
  }
  if (level.get(view, 0) >= MAX_LEVELS) {
    return { reason: "level", found: level.get(view, 0), expected: `below ${MAX_LEVELS}` };
  }
  return undefined;
}

/**
 * Checks a block against the pointer to it. Since its keys must lie in the pointer's range, a tree
 * can reach no block twice, however its nodes are wired.
 */
export function pointerFault(block: TreeBlock, pointer: BlockPointer): BlockFault | undefined {
  const { from, limit } = pointer;
  if (block.generation !== pointer.generation) {
    const expected = from
      ? nodeSlot.generation.read(from.node.view, from.node.slotAt(from.slot))
      : pointer.generation;
    return { reason: "generation", found: blockHeader.generation.read(block.view, 0), expected };
  }
  if (block.level !== pointer.level) {
    return { reason: "level", found: block.level, expected: pointer.level };
  }
  if (!mayOwn(block.owner, pointer.tree)) {
    const found = blockHeader.owner.read(block.view, 0);
    return { reason: "owner", found, expected: unsigned(pointer.tree) };
  }
  if (from && (block.count === 0 || compareSlots(block, 0, from.node, from.slot) !== 0)) {
    const found = block.count === 0 ? "none" : formatKey(block.key(0));
    return { reason: "first-key", found, expected: formatKey(from.node.key(from.slot)) };
  }
  if (limit && compareSlots(block, block.count - 1, limit.node, limit.slot) >= 0) {
    const expected = `one below ${formatKey(limit.node.key(limit.slot))}`;
    return { reason: "last-key", found: formatKey(block.key(block.count - 1)), expected };
  }
  return undefined;
}

/** A block that snapshots share keeps the id of the subvolume that wrote it. */
export function mayOwn(owner: number, tree: number): boolean {
  if (tree === TreeId.RELOC) return isFileTreeId(owner);
  return isSubvolumeId(tree) ? isSubvolumeId(owner) : owner === tree;
}

function compareSlots(a: TreeBlock, aSlot: number, b: TreeBlock, bSlot: number): number {
  return compareKeysAt(a.view, a.slotAt(aSlot), b.view, b.slotAt(bSlot));
}
