/** The rules that one tree block must keep, whatever the rest of the filesystem says. */
import { TreeId } from "../ondisk/key.ts";
import { Incompat, type Superblock } from "../ondisk/superblock.ts";
import {
  blockHeader,
  HEADER_SIZE,
  HeaderFlag,
  nodeSlot,
  type ItemView,
  type TreeBlock,
} from "../ondisk/tree-block.ts";
import { formatKey } from "../print-tree/key-text.ts";
import { problem, type Problem, type Report } from "./catalogue.ts";
import { rulesFor } from "./item-rules.ts";
import { isDecodable } from "./item-shapes.ts";
import { misorderedSlots } from "./key-order.ts";
import { ItemCheck } from "./rules/item-check.ts";
import { SYNOLOGY } from "./vendor-marks.ts";

const NEVER_EMPTY: readonly number[] = [
  TreeId.ROOT,
  TreeId.EXTENT,
  TreeId.CHUNK,
  TreeId.DEV,
  TreeId.FS,
  TreeId.DATA_RELOC,
];

export interface BlockCheck {
  readonly problems: Problem[];
  /**
   * The slots that no reader may use: those whose key is out of order, and those whose key is in
   * order but whose content cannot be decoded. Other slots are safe to decode, right or wrong.
   */
  readonly unusable: Map<number, "key" | "content">;
}

export function checkBlock(block: TreeBlock, superblock: Superblock): BlockCheck {
  return new BlockChecker(block, superblock).run();
}

class BlockChecker {
  private readonly verdict: BlockCheck = { problems: [], unusable: new Map() };
  private slot: number | undefined;

  constructor(
    private readonly block: TreeBlock,
    private readonly superblock: Superblock,
  ) {}

  /** The log belongs to the transaction after the superblock's. */
  private get newestGeneration(): number {
    return this.superblock.generation + 1;
  }

  private readonly report: Report = (id, facts, place) => {
    const { block, slot } = this;
    const key = slot === undefined ? undefined : block.key(slot);
    this.verdict.problems.push(
      problem(id, facts, {
        tree: block.owner,
        block: block.address,
        level: block.level,
        slot,
        key,
        ...place,
      }),
    );
  };

  run(): BlockCheck {
    this.checkHeader();
    this.checkKeyOrder();
    if (this.block.isLeaf) this.checkItems();
    else this.checkChildren();
    return this.verdict;
  }

  private checkHeader(): void {
    const { block } = this;
    const found = blockHeader.itemCount.get(block.view, 0);
    const least = this.mayBeEmpty() ? 0 : 1;
    if (found < least || found > block.capacity) {
      this.report("block-item-count", { found, expected: `${least} to ${block.capacity}` });
    }
    if (!block.hasFlag(HeaderFlag.WRITTEN)) {
      const flags = blockHeader.flags.read(block.view, 0);
      const expected = flags | BigInt(HeaderFlag.WRITTEN);
      this.report("block-not-written", { found: flags, expected });
    }
    if (block.generation > this.newestGeneration) {
      this.reportGeneration("the block's generation", blockHeader.generation.read(block.view, 0));
    }
    if (SYNOLOGY.trees.has(block.owner)) this.reportVendorMark("tree", 1);
  }

  private mayBeEmpty(): boolean {
    const { block } = this;
    if (!block.isLeaf) return false;
    // Relocation empties its copies of leaves, which keep the owner of the original.
    if (block.hasFlag(HeaderFlag.RELOC) || !NEVER_EMPTY.includes(block.owner)) return true;
    return block.owner === TreeId.EXTENT && this.superblock.hasIncompat(Incompat.EXTENT_TREE_V2);
  }

  private reportGeneration(field: string, found: bigint): void {
    this.report("block-generation", { field, found, expected: `at most ${this.newestGeneration}` });
  }

  /** It names no key, because the items that bear the mark are sound. */
  private reportVendorMark(mark: string, count: number): void {
    this.slot = undefined;
    this.report("vendor-mark", { vendor: SYNOLOGY.name, mark, count });
  }

  private checkKeyOrder(): void {
    const { block } = this;
    for (const slot of misorderedSlots(block)) {
      this.slot = slot;
      this.report("key-order", {
        previous: slot > 0 ? formatKey(block.key(slot - 1)) : "the block's start",
        next: slot + 1 < block.count ? formatKey(block.key(slot + 1)) : "the block's end",
      });
      this.verdict.unusable.set(slot, "key");
    }
  }

  private checkChildren(): void {
    const { block, newestGeneration } = this;
    const { view } = block;
    const sectorMask = this.superblock.sectorSize - 1;
    for (let slot = 0; slot < block.count; slot++) {
      this.slot = slot;
      const at = block.slotAt(slot);
      if (block.child(slot) === 0 || nodeSlot.child.low(view, at) & sectorMask) {
        this.report("child-address", { found: nodeSlot.child.read(view, at) });
      }
      if (block.childGeneration(slot) > newestGeneration) {
        this.reportGeneration("the child's generation", nodeSlot.generation.read(view, at));
      }
    }
  }

  private checkItems(): void {
    const { block, superblock, report } = this;
    const { unusable } = this.verdict;
    const rules = rulesFor(block.owner);
    // A block from the future is one finding, not one for each of its items.
    const newest = Math.max(this.newestGeneration, block.generation);
    const check = new ItemCheck(superblock, newest, report);
    const { item } = check;
    // After a misplaced item, nothing says where the next one should end.
    let expectedEnd: number | undefined = block.bytes.length;
    for (let slot = 0; slot < block.count; slot++) {
      this.slot = slot;
      item.moveTo(block, slot);
      const placed = this.isPlaced(item, expectedEnd);
      expectedEnd = placed ? item.at : undefined;
      if (unusable.size > 0 && unusable.has(slot)) {
        check.previousObjectid = undefined;
        continue;
      }
      if (placed && isDecodable(item, superblock, report)) rules?.[item.type]!(item, check);
      else unusable.set(slot, "content");
      check.previousObjectid = item.objectid;
    }
    check.vendorMarks?.forEach((count, mark) => this.reportVendorMark(mark, count));
  }

  private isPlaced(item: ItemView, expectedEnd: number | undefined): boolean {
    const { block } = this;
    const inBounds = item.at >= block.slotAt(item.slot + 1) && item.end <= block.bytes.length;
    if (inBounds && item.end === (expectedEnd ?? item.end)) return true;
    const expected =
      expectedEnd === undefined || expectedEnd === item.end
        ? "it to lie between the slots and the block's end"
        : expectedEnd - HEADER_SIZE;
    this.report("item-position", { found: item.end - HEADER_SIZE, expected });
    return false;
  }
}
