/** Opening from the roots that the user names, in place of the superblock's. */
import { StartError } from "../base/start-error.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { TreeId } from "../ondisk/key.ts";
import { describeTree } from "../print-tree/tree-names.ts";
import type { BlockPointer } from "../volume/block-pointer.ts";
import { CheckedBlock, stateAsOf } from "../volume/checked-block.ts";
import type { Volume } from "../volume/volume.ts";
import { backupRootPointers } from "./backup-roots.ts";
import type { OpenContext } from "./open-context.ts";
import { pointerTo } from "./trees/catalog.ts";

/** Needs the system chunks. */
export function withChosenChunkRoot(volume: Volume, { choices }: OpenContext): Volume {
  const chunk =
    choices.chunkRoot === undefined
      ? choices.backup &&
        newestReadable(volume, backupRootPointers(volume.superblock, TreeId.CHUNK))
      : rootBlockAt(volume, choices.chunkRoot, TreeId.CHUNK, "chunk");
  return chunk ? volume.with({ rootPointers: { ...volume.rootPointers, chunk } }) : volume;
}

/** Needs all chunks. */
export function withChosenRoot(volume: Volume, { choices, notify }: OpenContext): Volume {
  if (choices.treeRoot === undefined && !choices.backup) return volume;
  const root =
    choices.treeRoot === undefined
      ? newestReadable(volume, backupRootPointers(volume.superblock, TreeId.ROOT))
      : rootBlockAt(volume, choices.treeRoot, TreeId.ROOT, "root");
  if (!root) throw new StartError("none of the backup roots can be read; try without choosing one");
  const newest = volume.superblock.generation;
  if (root.generation === newest && root.address === volume.rootPointers.root.address) {
    return volume.with({ rootPointers: { ...volume.rootPointers, root } });
  }

  const reason =
    root.generation === newest
      ? "it is not the one that the last commit wrote"
      : `it is as of generation ${root.generation}, and the last commit is ${newest}`;
  notify(`the root tree at ${root.address} is used; ${reason}`);
  // The log describes changes to the last commit, and to no other.
  const chosen = volume.with({ rootPointers: { ...volume.rootPointers, root, log: undefined } });
  if (root.generation >= newest) return chosen.with({ doubt: { kind: "guess", reason } });
  const time = Math.max(0, ...chosen.roots().map(({ fields }) => Number(fields.ctime.seconds)));
  return chosen.with({ doubt: stateAsOf(root.generation, newest, time) });
}

function newestReadable(
  { blocks }: Volume,
  rootBlocks: readonly BlockPointer[],
): BlockPointer | undefined {
  return rootBlocks.find((rootBlock) => blocks.read(rootBlock).ok);
}

function rootBlockAt(
  { space, blocks }: Volume,
  address: Logical,
  tree: number,
  name: string,
): BlockPointer {
  const [block] = space
    .routes(address)
    .map((route) => blocks.readUnreferenced(address, route))
    .filter((copy) => copy instanceof CheckedBlock)
    .sort((a, b) => b.generation - a.generation);
  if (block?.owner === tree) return pointerTo(block);
  const found = block ? `a block of ${describeTree(block.owner)}` : "no valid tree block";
  throw new StartError(
    `${address} holds ${found}, and so no ${name} tree; "inspect-internal find-root" lists the roots`,
  );
}
