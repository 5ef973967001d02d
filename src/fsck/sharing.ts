/** The rules on blocks that subvolumes share, without which the kernel frees a block still in use. */
import { problem, type Problem } from "../checker/catalogue.ts";
import { isSubvolumeId, signed, TreeId } from "../ondisk/key.ts";
import type { BlockPointer } from "../volume/block-pointer.ts";
import { isVirtualAddress } from "../volume/block-store.ts";
import { mayBeShared, type Visit } from "../volume/forest-walk.ts";
import type { Root } from "../volume/root.ts";
import type { Audit } from "./audit.ts";
import type { Allocation } from "./space/allocation.ts";

export class SharingAudit {
  private readonly live = new Map<number, Root>();
  /** Subvolumes whose blocks are in flux, because they are being deleted or relocated. */
  private readonly inFlux = new Set<number>();
  private readonly tooNew = new Map<number, Problem>();
  private readonly disowned: Problem[] = [];

  constructor(
    private readonly audit: Audit,
    private readonly allocation: Allocation,
  ) {
    for (const root of audit.roots) {
      if (root.id === TreeId.RELOC) this.inFlux.add(signed(root.key.offset));
      else if (root.isDead) this.inFlux.add(root.id);
      else if (isSubvolumeId(root.id)) this.live.set(root.id, root);
    }
  }

  /** Owners are walked first, so a block that another tree is first to reach has left its owner. */
  checkOwner({ pointer: { tree, address }, read, isFirst }: Visit): void {
    if (!read.ok || !isFirst || !this.live.has(tree) || isVirtualAddress(address)) return;
    const { owner } = read.block;
    const { fullBackrefs, unknown } = this.allocation;
    if (owner === tree || fullBackrefs.has(address) || this.inFlux.has(owner)) return;
    // The flag that would allow it is lost with the block's extent item.
    if (unknown.overlaps(address, address + 1)) return;
    this.disowned.push(
      problem("block-owner", { found: owner, expected: tree }, { tree, block: address }),
    );
  }

  /** The kernel takes a block for shared only if it is no newer than the root's last snapshot. */
  checkShared(pointer: BlockPointer, firstTree: number): void {
    if (pointer.tree === TreeId.RELOC || firstTree === TreeId.RELOC) return;
    this.checkAge(pointer, pointer.tree);
    this.checkAge(pointer, firstTree);
  }

  report(): void {
    const { findings, loss } = this.audit;
    const cause = loss ?? this.audit.causeIn(TreeId.EXTENT);
    for (const found of this.tooNew.values()) findings.add(found, this.audit.substitution);
    for (const found of this.disowned) this.audit.loss = findings.add(found, cause);
  }

  private checkAge(pointer: BlockPointer, tree: number): void {
    const root = this.live.get(tree);
    if (!root || pointer.generation <= root.lastSnapshot || this.tooNew.has(tree)) return;
    const read = this.audit.volume.blocks.read(pointer);
    if (!read.ok || read.copies || mayBeShared(read.block, root)) return;
    const facts = { generation: pointer.generation, lastSnapshot: root.fields.lastSnapshot };
    this.tooNew.set(tree, problem("shared-block-too-new", facts, { tree, block: pointer.address }));
  }
}
