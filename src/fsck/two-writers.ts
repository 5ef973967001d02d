/** Tells from the blocks that are out of their time whether two systems wrote at once. */
import { problem } from "../checker/catalogue.ts";
import type { Accident } from "../devices/accident.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { KeyType, TreeId } from "../ondisk/key.ts";
import { ItemView } from "../ondisk/tree-block.ts";
import { CheckedBlock } from "../volume/checked-block.ts";
import { Root } from "../volume/root.ts";
import type { Volume } from "../volume/volume.ts";
import type { Finding } from "./findings.ts";

const CONTENT_FIELDS = ["owner", "level", "first key", "last key"];
/** One or two such blocks may be the work of bad memory. */
const LEAST_IMPOSSIBLE = 3;
const MOST_PLACES = 8;
/** A commit writes its blocks side by side, so those of the root tree are never far. */
const BLOCKS_AROUND = 128;

export function twoWriters(volume: Volume, findings: readonly Finding[]): Accident[] {
  const current = volume.superblock.generation;
  const impossible = new Map<Logical, number>();
  const later: Logical[] = [];
  for (const { problem } of findings) {
    const address = problem.place.block!;
    if (problem.id === "block-mismatch" && CONTENT_FIELDS.includes(problem.facts.field)) {
      // The generation is the expected one, so two blocks were written for this place in it.
      const [block] = blocksAt(volume, [address]);
      if (block) impossible.set(address, block.generation);
    } else if (problem.id === "parent-transid") {
      // Within one history, no commit writes over a block that a later one still uses.
      const found = Number(problem.facts.found);
      if (found > current) later.push(address);
      else if (found > Number(problem.facts.expected)) impossible.set(address, found);
    }
  }
  const isProven = impossible.size >= LEAST_IMPOSSIBLE || isLaterYetEarlier(volume, later);
  if (!isProven) return [];
  const generation = [...impossible.values()].reduce((a, b) => Math.min(a, b), current);
  return [{ problem: problem("two-writers", { generation }), explains: "all" }];
}

/**
 * Whether the clock puts a generation beyond the superblock's before it. Where only the writes of
 * the superblock were lost, later generations are later by the clock too.
 */
function isLaterYetEarlier(volume: Volume, places: readonly Logical[]): boolean {
  if (places.length === 0) return false;
  const lastChange = volume.roots().reduce((last, root) => Math.max(last, changeTimeOf(root)), 0);
  return [...rootsAround(volume, places.slice(0, MOST_PLACES))].some(
    (root) =>
      root.fields.ctransid > volume.superblock.generation && changeTimeOf(root) < lastChange,
  );
}

function* blocksAt(
  { space, blocks }: Volume,
  addresses: Iterable<Logical>,
): Generator<CheckedBlock> {
  for (const address of addresses) {
    const [route] = space.routes(address);
    const block = route && blocks.readUnreferenced(address, route);
    if (block instanceof CheckedBlock) yield block;
  }
}

function* rootsAround(volume: Volume, places: readonly Logical[]): Generator<Root> {
  const { superblock } = volume;
  const addresses = new Set<Logical>();
  for (const place of places) {
    for (let step = -BLOCKS_AROUND; step <= BLOCKS_AROUND; step++) {
      addresses.add(place + step * superblock.nodeSize);
    }
  }
  const item = new ItemView();
  for (const leaf of blocksAt(volume, Float64Array.from(addresses).sort())) {
    if (leaf.owner !== TreeId.ROOT || !leaf.isLeaf) continue;
    for (let slot = 0; slot < leaf.count && leaf.unusable.size === 0; slot++) {
      if (item.moveTo(leaf, slot).type === KeyType.ROOT_ITEM) yield new Root(item);
    }
  }
}

function changeTimeOf({ fields: { ctime } }: Root): number {
  return Number(ctime.seconds) + ctime.nanoseconds / 1e9;
}
