/** Gives new blocks their headers and checksums, and verifies them as a read would. */
import { viewOf } from "../../base/bytes.ts";
import { PackedBytes } from "../../base/packed-bytes.ts";
import { kindOf, summaryOf } from "../../checker/catalogue.ts";
import { checkBlock } from "../../checker/tree-checker.ts";
import { buildNode } from "../../ondisk/block-builder.ts";
import type { Checksum } from "../../ondisk/checksum.ts";
import { signed } from "../../ondisk/key.ts";
import { writeStamp } from "../../ondisk/repair-stamp.ts";
import type { Superblock } from "../../ondisk/superblock.ts";
import { blockHeader, TreeBlock } from "../../ondisk/tree-block.ts";
import { formatKey } from "../../print-tree/key-text.ts";
import { describeTree } from "../../print-tree/tree-names.ts";
import type { BlockOwnership } from "../block-ownership.ts";
import { Refusal } from "../refusal.ts";
import type { Block } from "./block.ts";

export class BlockWriter {
  /** `superblock` is the new one. */
  constructor(
    private readonly superblock: Superblock,
    private readonly checksum: Checksum,
    private readonly chunkTreeUuid: Uint8Array,
    private readonly ownership: BlockOwnership,
  ) {}

  seal(block: Block): void {
    if (block.sealed) return;
    const { superblock, chunkTreeUuid, ownership } = this;
    const { address, generation, owner, level } = block;
    const children = block.children.map((child) => ({
      key: child.firstKey,
      child: child.address,
      generation: child.generation,
    }));
    const bytes = block.bytes ?? buildNode(superblock.nodeSize, { level }, children);
    blockHeader.write(viewOf(bytes), 0, {
      fsid: superblock.metadataUuid,
      bytenr: address,
      chunkTreeUuid,
      generation,
      owner,
    });
    const content = new TreeBlock(bytes);
    writeStamp(content);
    this.checksum.seal(bytes);
    block.sealed = new PackedBytes(bytes);
    block.bytes = undefined;

    const { problems } = checkBlock(content, superblock);
    const errors = problems.filter((each) => kindOf(each).severity === "error");
    if (!errors[0]) return;
    const item = errors[0].place.key ? `, at ${formatKey(errors[0].place.key)}` : "";
    throw Refusal.over(
      errors.flatMap(({ place }) =>
        place.key ? ownership.filesOf(block, signed(place.key.objectid)) : [],
      ),
      `a block of ${describeTree(owner)} would still be unsound${item}: ${summaryOf(errors[0])}`,
    );
  }
}
