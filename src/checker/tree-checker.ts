/** The rules that one tree block must keep, whatever the rest of the filesystem says. */
import type { Superblock } from "../ondisk/superblock.ts";
import {
  blockHeader,
  HEADER_SIZE,
  ItemView,
  nodeSlot,
  type TreeBlock,
} from "../ondisk/tree-block.ts";
import { formatKey } from "../print-tree/key-text.ts";
import { problem, type Problem, type Report } from "./catalogue.ts";
import { isDecodable } from "./item-shapes.ts";
import { misorderedSlots } from "./key-order.ts";

export interface Verdict {
  readonly problems: Problem[];
  /**
   * The slots that no reader may use: those whose key is out of order, and those whose key is in
   * order but whose content cannot be decoded. Other slots are safe to decode, right or wrong.
   */
  readonly unusable: Map<number, "key" | "content">;
}

export function checkBlock(block: TreeBlock, superblock: Superblock): Verdict {
  return new BlockCheck(block, superblock).run();
}

class BlockCheck {
  private readonly verdict: Verdict = { problems: [], unusable: new Map() };
  private slot: number | undefined;

  constructor(
    private readonly block: TreeBlock,
    private readonly superblock: Superblock,
  ) {}

  private readonly report: Report = (id, facts, place) => {
    const { block, slot } = this;
    const key = slot === undefined ? undefined : block.key(slot);
    this.verdict.problems.push(
      problem(id, facts, { tree: block.owner, block: block.address, slot, key, ...place }),
    );
  };

  run(): Verdict {
    this.checkHeader();
    this.checkKeyOrder();
    if (this.block.isLeaf) this.checkItems();
    else this.checkChildren();
    return this.verdict;
  }

  private checkHeader(): void {
    const { block } = this;
    const found = blockHeader.itemCount.get(block.view, 0);
    const least = block.isLeaf ? 0 : 1;
    if (found < least || found > block.capacity) {
      this.report("block-item-count", { found, expected: `${least} to ${block.capacity}` });
    }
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
    const { block } = this;
    for (let slot = 0; slot < block.count; slot++) {
      const address = block.child(slot);
      if (address > 0 && address % this.superblock.sectorSize === 0) continue;
      this.slot = slot;
      this.report("child-address", { found: nodeSlot.child.read(block.view, block.slotAt(slot)) });
    }
  }

  private checkItems(): void {
    const { block } = this;
    const { unusable } = this.verdict;
    const item = new ItemView();
    // After a misplaced item, nothing says where the next one should end.
    let expectedEnd: number | undefined = block.bytes.length;
    for (let slot = 0; slot < block.count; slot++) {
      this.slot = slot;
      item.moveTo(block, slot);
      const placed = this.isPlaced(item, expectedEnd);
      expectedEnd = placed ? item.at : undefined;
      if (unusable.size > 0 && unusable.has(slot)) continue;
      if (!placed || !isDecodable(item, this.superblock, this.report))
        unusable.set(slot, "content");
    }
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
