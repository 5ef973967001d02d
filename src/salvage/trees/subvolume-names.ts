/** Where each subvolume lies and what it is called, from the directory entries that name it. */
import type { Item } from "../../ondisk/block-builder.ts";
import { dirEntries, dirEntry } from "../../ondisk/file-items.ts";
import { isSubvolumeId, key, KeyType, onlyKey, TreeId, type Key } from "../../ondisk/key.ts";
import { rootRef, rootRefs } from "../../ondisk/root-items.ts";
import type { ItemView } from "../../ondisk/tree-block.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { Evidence } from "./evidence.ts";

type RootsByTree = ReadonlyMap<number, BlockPointer>;

/** A ROOT_REF and a ROOT_BACKREF for each subvolume whose place can be told. */
export function subvolumeReferences(evidence: Evidence, rootBlocks: RootsByTree): Item[] {
  const subvolumes = [...rootBlocks.keys()].filter(isSubvolumeId).sort((a, b) => a - b);
  const unplaced = new Set(subvolumes.filter((id) => id !== TreeId.FS));
  const items: Item[] = [];
  const place = (child: number, parent: number, data: Uint8Array | undefined): void => {
    if (!data || !unplaced.delete(child)) return;
    items.push({ key: key(parent, KeyType.ROOT_REF, child), data });
    items.push({ key: key(child, KeyType.ROOT_BACKREF, parent), data });
  };

  for (const [child, old] of evidence.history().places) {
    const { dirid, sequence } = rootRef.read(old.view, old.at);
    const entry = key(dirid, KeyType.DIR_INDEX, sequence);
    const rootBlock = unplaced.has(child) ? rootBlocks.get(old.offset) : undefined;
    if (rootBlock) {
      place(child, old.offset, referenceAt(evidence, rootBlock, entry, child, old.data()));
    }
  }
  for (const { child, entry } of entriesNaming(evidence, unplaced)) {
    // A snapshot keeps the entries of its original, but has a higher id.
    for (const parent of subvolumes.filter((id) => id !== child)) {
      if (!unplaced.has(child)) break;
      place(child, parent, referenceAt(evidence, rootBlocks.get(parent)!, entry, child));
    }
  }
  return items;
}

/** The reference that a tree's DIR_INDEX item bears out; `otherwise` if that part is lost or older. */
function referenceAt(
  { volume, history }: Evidence,
  rootBlock: BlockPointer,
  entry: Key,
  child: number,
  otherwise?: Uint8Array,
): Uint8Array | undefined {
  const cursor = volume.treeAt(rootBlock).items(onlyKey(entry));
  if (!cursor.next()) {
    const born = history().roots.get(child)?.fields.otransid ?? 0;
    const isTooOld = (cursor.rangeDoubt?.asOf ?? Infinity) <= born;
    return cursor.gaps.length > 0 || isTooOld ? otherwise : undefined;
  }
  if (subvolumeNamedBy(cursor.item) !== child) return undefined;
  const header = rootRef.encode({ dirid: entry.objectid, sequence: entry.offset });
  return rootRefs.encode(header, dirEntries.name(cursor.item.view, cursor.item.at));
}

/** Searches the leaves of all subvolumes, the newest first, for as long as any is `wanted`. */
function* entriesNaming(
  evidence: Evidence,
  wanted: ReadonlySet<number>,
): Generator<{ child: number; entry: Key }> {
  const leaves = wanted.size > 0 ? evidence.catalog().overlapping(TreeId.FS, 0) : [];
  const tried = new Set<string>();
  for (const found of leaves.sort((a, b) => b.generation - a.generation)) {
    if (wanted.size === 0) return;
    for (const item of evidence.itemsIn(found)) {
      const child = subvolumeNamedBy(item);
      if (child === undefined || !wanted.has(child)) continue;
      const claim = `${child} ${item.objectid} ${item.offset}`;
      if (!tried.has(claim)) yield { child, entry: item.key() };
      tried.add(claim);
    }
  }
}

function subvolumeNamedBy({ type, view, at }: ItemView): number | undefined {
  const { location } = dirEntry;
  const namesOne = type === KeyType.DIR_INDEX && location.type.get(view, at) === KeyType.ROOT_ITEM;
  return namesOne ? location.objectid.signed(view, at) : undefined;
}
