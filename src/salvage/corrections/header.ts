/** A block's header and the pointer to it, from each other. */
import { formatUuid, sameBytes, viewOf } from "../../base/bytes.ts";
import { checkBlock } from "../../checker/tree-checker.ts";
import { compareKeys, isSubvolumeId, KeyType, signed, TreeId, unsigned } from "../../ondisk/key.ts";
import { Incompat, type Superblock } from "../../ondisk/superblock.ts";
import {
  BACKREF_REVISION_SHIFT,
  blockHeader,
  HeaderFlag,
  KNOWN_HEADER_FLAGS,
  MAX_LEVELS,
  MIXED_BACKREF_REVISION,
  TreeBlock,
} from "../../ondisk/tree-block.ts";
import { childPointer, type BlockPointer } from "../../volume/block-pointer.ts";
import { mayOwn } from "../../volume/block-verifier.ts";
import { flipsOf, isNearUuid, isOneBitApart } from "./bits.ts";
import type { BlockEdit, IntegerField } from "./block-edit.ts";
import type { CrossReferences } from "./cross-references.ts";
import { blameGeneration } from "./generations.ts";
import type { Referrer } from "./referrer.ts";

const USUAL_HIGH_FLAGS = Number(MIXED_BACKREF_REVISION << (BACKREF_REVISION_SHIFT - 32n));

export type Disagreement = "fsid" | "address" | "level" | "generation" | "owner" | "first-key";

export function disagreementsOf(
  { block, pointer }: BlockEdit,
  crossReferences: CrossReferences,
): Disagreement[] {
  const { from } = pointer;
  const agreements: Record<Disagreement, boolean> = {
    fsid: crossReferences.volume.blocks.fsids.some((fsid) => sameBytes(fsid, block.fsid)),
    address: block.address === pointer.address,
    level: block.level === pointer.level,
    generation: block.generation === pointer.generation,
    owner: isPlausibleOwner(block, pointer, crossReferences),
    // Nodes and leaves keep their first key in the same place, whatever their count says.
    "first-key": !from || compareKeys(block.key(0), from.node.key(from.slot)) === 0,
  };
  return (Object.keys(agreements) as Disagreement[]).filter((each) => !agreements[each]);
}

/** A subvolume's block may have another owner only if a snapshot or relocation brought it there. */
export function isPlausibleOwner(
  block: TreeBlock,
  { tree, from, generation }: BlockPointer,
  crossReferences: Pick<CrossReferences, "lastSnapshotOf">,
): boolean {
  const { owner } = block;
  if (owner === tree) return true;
  // A relocation tree's blocks keep the owner of their originals, the root block one too.
  if (tree === TreeId.RELOC) return mayOwn(owner, tree);
  if (!from || !mayOwn(owner, tree)) return false;
  if (owner === from.node.owner || block.hasFlag(HeaderFlag.RELOC)) return true;
  // A snapshot has a higher id than all that it descends from.
  return (
    owner < tree && Math.min(block.generation, generation) <= crossReferences.lastSnapshotOf(tree)
  );
}

/** Settles the one field on which they disagree. False if it is another block after all. */
export function settle(
  field: Exclude<Disagreement, "first-key">,
  edit: BlockEdit,
  referrer: Referrer | undefined,
  crossReferences: CrossReferences,
): boolean {
  const { block, pointer } = edit;
  const correct = (name: string, headerField: IntegerField, value: number | bigint): boolean => {
    edit.correct("header-wrong", {
      name: `the header's ${name}`,
      field: headerField,
      at: 0,
      value,
    });
    return true;
  };
  switch (field) {
    case "fsid":
      return correctFsid(edit, crossReferences.volume.blocks.fsids);
    case "address": {
      // A sound block that also lies at the address that it states, or is wanted there, is another.
      const there = crossReferences.blockAt(block.address);
      const isStray = there ? sameBytes(there.bytes, block.bytes) : crossReferences.isLive(block);
      return !isStray && correct("address", blockHeader.bytenr, pointer.address);
    }
    case "level": {
      // Children prove a node, while a leaf is only plausible, so the higher level is tried first.
      const levels = pointer.from ? [pointer.level] : [block.level, pointer.level];
      const level = levels
        .sort((a, b) => b - a)
        .find((each) => suitsLevel(edit, each, crossReferences));
      if (level === pointer.level) return correct("level", blockHeader.level, level);
      if (level === undefined || !referrer) return false;
      referrer.redirect({ level });
      return true;
    }
    case "generation": {
      const culprit = blameGeneration(edit, referrer, crossReferences);
      if (culprit === "pointer") referrer!.redirect({ generation: block.generation });
      if (culprit === "probably-header") {
        edit.guess("a block's generation is one bit off, and it may really be an older block");
      }
      if (!culprit || culprit === "pointer") return culprit !== undefined;
      return correct("generation", blockHeader.generation, pointer.generation);
    }
    case "owner": {
      const owner = trueOwner(edit, crossReferences);
      if (owner !== undefined) return correct("owner", blockHeader.owner, unsigned(owner));
      return mayOwn(block.owner, pointer.tree);
    }
  }
}

export function hasOddFlags({ view }: TreeBlock, superblock: Superblock): boolean {
  const { flags } = blockHeader;
  const low = flags.low(view, 0);
  if (low & ~KNOWN_HEADER_FLAGS || !(low & HeaderFlag.WRITTEN)) return true;
  return superblock.hasIncompat(Incompat.MIXED_BACKREF) && flags.high(view, 0) !== USUAL_HIGH_FLAGS;
}

export function correctFlags(edit: BlockEdit): void {
  if (!hasOddFlags(edit.block, edit.superblock)) return;
  const field = blockHeader.flags;
  const low = (field.low(edit.block.view, 0) & KNOWN_HEADER_FLAGS) | HeaderFlag.WRITTEN;
  const value = BigInt(low) | (MIXED_BACKREF_REVISION << BACKREF_REVISION_SHIFT);
  edit.correct("header-wrong", { name: "the header's flag field", field, at: 0, value });
}

function correctFsid(edit: BlockEdit, fsids: readonly Uint8Array[]): boolean {
  const { fsid } = edit.block;
  const near = fsids.find((own) => isNearUuid(own, fsid));
  if (!near) return false;
  const facts = { field: "the header's UUID", found: formatUuid(fsid), expected: formatUuid(near) };
  edit.note("header-wrong", facts);
  edit.change((view) => blockHeader.fsid.write(view, 0, near));
  return true;
}

/** A leaf's slots must make sense as such, and a node's children must be one level below it. */
function suitsLevel(
  { block, pointer, superblock }: BlockEdit,
  level: number,
  crossReferences: CrossReferences,
): boolean {
  if (level >= MAX_LEVELS) return false;
  const bytes = block.bytes.slice();
  blockHeader.level.write(viewOf(bytes), 0, level);
  const trial = new TreeBlock(bytes);
  if (trial.isLeaf) return checkBlock(trial, superblock).unusable.size <= trial.count / 2;
  const ends = trial.count > 0 ? [0, trial.count - 1] : [];
  return ends.some((slot) => crossReferences.blockBehind(childPointer(pointer, trial, slot)));
}

/** Undefined if the extent tree bears the header out, or cannot tell. */
function trueOwner(
  { block, pointer }: BlockEdit,
  crossReferences: CrossReferences,
): number | undefined {
  const { tree, from } = pointer;
  const found = blockHeader.owner.read(block.view, 0);
  const record = crossReferences.extents.at(pointer.address);
  const references = record.state === "found" ? record.value.references : [];
  const holders = references
    .filter(({ type }) => type === KeyType.TREE_BLOCK_REF)
    .map(({ holder }) => holder);
  if (holders.includes(signed(found))) return undefined;
  // A block that holds its children by address may have outlived its owner.
  const isFree = record.state === "found" && record.value.holdsByAddress;
  if (from && mayOwn(block.owner, tree) && (isFree || holders.length === 0)) return undefined;
  if (!from && references.length === 0 && !isOneBitApart(found, unsigned(tree))) return undefined;
  if (!from || !(isSubvolumeId(tree) || tree === TreeId.RELOC)) return tree;

  // Of the trees that share a block, the oldest wrote it.
  const candidates = [...holders.sort((a, b) => a - b), from.node.owner, tree].filter((each) =>
    mayOwn(each, tree),
  );
  const flips = flipsOf(found, blockHeader.owner.byteLength).map(signed);
  return (
    candidates.find((each) => flips.includes(each)) ??
    flips.find((each) => mayOwn(each, tree) && crossReferences.tree(each)) ??
    candidates[0]
  );
}
