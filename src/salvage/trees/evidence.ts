import { once } from "../../base/once.ts";
import { Postponed, Resumable, type Steps } from "../../base/resumable.ts";
import type { Task } from "../../base/task.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import type { CheckedBlock } from "../../volume/checked-block.ts";
import type { Volume } from "../../volume/volume.ts";
import { Allocations } from "./allocations.ts";
import { pointerTo, type BlockIdentity, type Catalog, type FoundBlocks } from "./catalog.ts";
import { RootHistory } from "./root-history.ts";

/** What a scan found of a filesystem, of whatever age. Each part is gathered when it is first needed. */
export class Evidence implements FoundBlocks {
  /** The same filesystem, with lost blocks pieced together once its fallback is set. */
  readonly volume: Volume;
  readonly catalog: () => Catalog;
  readonly history = once(() => new RootHistory(this));
  readonly allocations = once(() => new Allocations(this));
  private postponed: Resumable<void> | undefined;

  constructor(
    /** The filesystem with no more than corrected blocks. */
    readonly plain: Volume,
    scan: () => Catalog,
    readonly task: Task,
    /** The work behind `scan`, with pauses. */
    private readonly scanSteps: () => Steps = function* () {},
  ) {
    this.volume = plain.with({ blocks: plain.blocks.fork() });
    this.catalog = once(() => {
      if (this.postponed?.isDone === false) throw new Postponed(this.postponed);
      return scan();
    });
  }

  /** From now on, a read that needs the scan does not do it, but throws `Postponed`. */
  postponeScan(): void {
    this.postponed ??= new Resumable(this.scanSteps);
  }

  get generation(): number {
    return this.plain.rootPointers.root.generation;
  }

  read(found: BlockIdentity): CheckedBlock | undefined {
    if (this.task.due) this.task.report();
    const read = this.plain.blocks.read(pointerTo(found));
    return read.ok ? read.block : undefined;
  }

  *itemsIn(found: BlockIdentity): Generator<ItemView> {
    const leaf = found.level === 0 ? this.read(found) : undefined;
    const item = new ItemView();
    for (let slot = 0; leaf && slot < leaf.count; slot++) yield item.moveTo(leaf, slot);
  }
}
