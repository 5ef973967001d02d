/** The order of all that follows the first look at each disk, from the cheap to the costly. */
import type { IntervalSet } from "../../base/interval-set.ts";
import { GIB } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import type { Assembler } from "./assembler.ts";
import { hasWholeFilesystem } from "./choice.ts";
import { stretchOf, type Candidate } from "./discoveries.ts";
import type { Explorer } from "./explorer.ts";
import { remainsUnder } from "./remains.ts";
import { searchVolumes } from "./search.ts";
import { unlistedPartitions } from "./table-faults.ts";

/** Of a disk that the others can do without, so much is searched. A NAS starts its data by then. */
const SPARE_DISK_SEARCH = 16 * GIB;

export class FollowUp {
  constructor(
    private readonly explorer: Explorer,
    private readonly assembler: Assembler,
  ) {}

  /** Assembles what waits. With `maySearch`, searches the sources that gave nothing. */
  async run(maySearch: boolean): Promise<void> {
    const { assembler } = this;
    await assembler.inquiry?.findDisplaced();
    await assembler.unlock();
    if (maySearch) await this.exploreFormerTables();
    await this.takeRemains((source) => this.isBarren(source));
    // The first search may find members for the pools; the second looks into what those made.
    if (maySearch) await this.searchBarrenDisks();
    if (maySearch) await assembler.inquiry?.scanForDisplaced();
    await assembler.assemble();
    await this.exploreShadowedTables();
    await this.takeRemains(() => true);
    if (maySearch) await this.searchBarrenDisks();
    await assembler.assemble();
  }

  private isBarren(source: string): boolean {
    const { discoveries, pools } = this.explorer;
    return (
      !pools.hasAnyOn(source) &&
      !discoveries.hasFilesystemOn(source) &&
      !discoveries.obstacles.some(({ sources }) => sources.includes(source))
    );
  }

  private async exploreFormerTables(): Promise<void> {
    for (const [disk, table] of [...this.explorer.leads.tables]) {
      if (!disk.sources.some((source) => this.isBarren(source))) continue;
      for (const { number, start, size } of unlistedPartitions(table)) {
        const step = `partition ${number} of an earlier GPT`;
        await this.explorer.exploreAt(disk, { start, size, step });
      }
    }
  }

  private async exploreShadowedTables(): Promise<void> {
    const { explorer } = this;
    for (const [disk, table] of explorer.leads.shadowed) {
      if (explorer.discoveries.hasFilesystemOn(disk.sources[0]!)) continue;
      await explorer.explorePartitions(disk, table, table.partitions);
    }
  }

  private async takeRemains(isDue: (source: string) => boolean): Promise<void> {
    const { explorer } = this;
    const isOpen = (source: string): boolean =>
      isDue(source) && !explorer.discoveries.hasFilesystemOn(source);
    const due = [...explorer.leads.formatted].filter(({ sources }) => sources.every(isOpen));
    for (const candidate of due) {
      for (const each of await remainsUnder(candidate)) {
        explorer.addFilesystem(each, each.superblock);
      }
    }
  }

  private async searchBarrenDisks(): Promise<void> {
    const { discoveries, leads, pools } = this.explorer;
    for (const [disk, known] of [...leads.searchable]) {
      if (!disk.sources.some((source) => this.isBarren(source))) continue;
      leads.searchable.delete(disk);
      const { size } = disk.device;
      const isSpare = pools.areEnough(size - SPARE_DISK_SEARCH) ?? hasWholeFilesystem(discoveries);
      if (isSpare) known.add(SPARE_DISK_SEARCH, size);
      await this.search(disk, known);
    }
  }

  private async search(disk: Candidate, known: IntervalSet): Promise<void> {
    const { discoveries, context } = this.explorer;
    const { volumes, blocksStart } = await searchVolumes(disk.device, known, context.task);
    for (const { start, size } of volumes) {
      const step = `a search (found at byte ${start})`;
      await this.explorer.exploreAt(disk, { start, size, step });
    }
    if (blocksStart === undefined || volumes.some(({ start }) => start === blocksStart)) return;
    if (volumes.length === 0) discoveries.unknown.push(this.likelyPlace(disk, blocksStart));
    else if (blocksStart > 0) {
      const name = displayName(disk.device.name);
      context.warn(`${name} also holds blocks of a btrfs that --offset ${blocksStart} would read`);
    }
  }

  /** A table, even an earlier one, knows the size too. */
  private likelyPlace(disk: Candidate, start: number): Candidate {
    const table = this.explorer.leads.tables.get(disk);
    const partitions = [...(table?.partitions ?? []), ...(table?.former?.partitions ?? [])];
    const size = partitions.find((each) => each.start === start)?.size ?? Infinity;
    const step = `a search (its blocks put its start at byte ${start})`;
    return { ...(start === 0 ? disk : stretchOf(disk, { start, size, step })), isLikely: true };
  }
}
