/** Each device as a row of cells, with what lies in each and which are damaged. */
import { IntervalSet, type Interval } from "../../base/interval-set.ts";
import { roundDown, roundUp } from "../../base/numbers.ts";
import { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import { summaryOf, type Problem } from "../../checker/catalogue.ts";
import { findExtentOwners } from "../../files/extent-owners.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import { FileSet, type Finding } from "../../fsck/findings.ts";
import { extentsOn, type DeviceExtent } from "../../inspect/device-layout.ts";
import { devicesOf, type DeviceFacts } from "../../inspect/devices.ts";
import { Inspection, LookupError } from "../../inspect/inspection.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { BlockGroupFlag, STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import type { SalvagedVolume } from "../../salvage/open-volume.ts";
import type { CellKind, DevicePicture } from "../protocol.ts";
import { severityOf } from "./plain-words.ts";

const CELLS = 192;
const MOST_NAMED = 10;

/** Where one problem lies. It concerns every copy, unless it names a device. */
interface Harm {
  readonly finding: Finding;
  readonly problem: Problem;
  readonly addresses: IntervalSet;
  readonly isData: boolean;
}

/** What is wrong in a cell. */
export interface CellDamage {
  readonly summaries: string[];
  readonly blocks: Logical[];
  readonly files: FileSet;
}

export class DeviceMap {
  private readonly devices: DeviceFacts[];
  private readonly harms: Harm[];

  constructor(
    private readonly volume: SalvagedVolume,
    private readonly diagnosis: Diagnosis | undefined,
  ) {
    this.devices = devicesOf(new Inspection(volume, new Task()));
    this.harms = diagnosis ? harmsIn(diagnosis, volume.superblock.nodeSize) : [];
  }

  pictures(): DevicePicture[] {
    return this.devices.map(({ devid, state }) => {
      const device = this.volume.members.get(devid)?.device;
      const cells = this.cellsOf(devid);
      const damage = new IntervalSet(
        this.harmsOn(devid)
          .flatMap(({ addresses }) => [...addresses])
          .sort(([a], [b]) => a - b),
      );
      const isDamaged = (cell: Cell): boolean =>
        !cell.holding(damage).next().done || this.superblockFaultsIn(cell).length > 0;
      const kindOf = (cell: Cell): CellKind =>
        cell.start >= (device?.size ?? 0) && state !== "present" ? "absent" : cell.kind;
      const sources = device?.sources?.map((source) => displayName(source)).join(", ");
      return {
        devid,
        name: device && displayName(device.name),
        state,
        size: this.sizeOf(devid),
        layers: [...(sources ? [sources] : []), ...(device?.route ?? [])],
        cellSize: cells[0]!.end,
        cells: cells.map(kindOf),
        damaged: cells.flatMap((cell, number) => (isDamaged(cell) ? [number] : [])),
      };
    });
  }

  async damageIn(devid: number, number: number): Promise<CellDamage> {
    const isKnown = this.devices.some((device) => device.devid === devid);
    const cell = isKnown ? this.cellsOf(devid)[number] : undefined;
    if (!cell) throw new LookupError("there is no such place on a device");
    const problems = this.superblockFaultsIn(cell);
    const files = new FileSet();
    const searched = new IntervalSet();
    for (const { finding, problem, addresses, isData } of this.harmsOn(devid)) {
      const here = new IntervalSet(cell.holding(addresses));
      if (here.isEmpty) continue;
      problems.push(problem);
      // The check has named the files of a finding as a whole, which may reach beyond this cell.
      if (isData && here.total < addresses.total) for (const each of here) searched.add(...each);
      else for (const file of finding.files) files.add(file);
    }
    await findExtentOwners(this.volume, searched, new Task(), (owner) => files.add(owner));
    const blocks = new Set(problems.flatMap(({ place }) => place.block ?? []));
    const summaries = new Set(problems.map(summaryOf));
    return {
      summaries: [...summaries].slice(0, MOST_NAMED),
      blocks: [...blocks].slice(0, MOST_NAMED),
      files,
    };
  }

  private harmsOn(devid: number): Harm[] {
    return this.harms.filter(({ problem }) => (problem.place.device ?? devid) === devid);
  }

  private superblockFaultsIn({ devid, start, end }: Cell): Problem[] {
    const problems = this.diagnosis?.findings.map(({ problem }) => problem) ?? [];
    return problems.filter(
      ({ id, facts, place }) =>
        (id === "superblock-damaged" || id === "superblock-copy") &&
        place.device === devid &&
        Number(facts.offset) >= start &&
        Number(facts.offset) < end,
    );
  }

  private sizeOf(devid: number): number {
    const { size } = this.devices.find((device) => device.devid === devid)!;
    const end = extentsOn(this.volume, devid).at(-1)?.end ?? 0;
    return Math.max(size || (this.volume.members.get(devid)?.device.size ?? 0), end, 1);
  }

  private cellsOf(devid: number): Cell[] {
    const size = this.sizeOf(devid);
    const step = roundUp(size / CELLS, this.volume.superblock.sectorSize);
    const cells = Array.from(
      { length: Math.ceil(size / step) },
      (_, number) => new Cell(devid, number * step, (number + 1) * step),
    );
    for (const extent of extentsOn(this.volume, devid)) {
      const touched = cells.slice(Math.floor(extent.start / step), Math.ceil(extent.end / step));
      for (const cell of touched) cell.extents.push(extent);
    }
    return cells;
  }
}

/** A stretch of a device. */
class Cell {
  readonly extents: DeviceExtent[] = [];

  constructor(
    readonly devid: number,
    readonly start: number,
    readonly end: number,
  ) {}

  get kind(): CellKind {
    const flags = this.extents.reduce((all, { chunk }) => all | chunk.flags, 0);
    const hasMetadata = flags & (BlockGroupFlag.METADATA | BlockGroupFlag.SYSTEM);
    if (flags & BlockGroupFlag.DATA) return hasMetadata ? "both" : "data";
    return hasMetadata ? "metadata" : "free";
  }

  /** Those of the addresses that have a copy here. */
  *holding(addresses: IntervalSet): Generator<Interval> {
    for (const { chunk, start, end } of this.extents) {
      const [from, to] = [Math.max(start, this.start) - start, Math.min(end, this.end) - start];
      if (!chunk.profile.striped) {
        yield* addresses.within(chunk.start + from, chunk.start + to);
        continue;
      }
      const firstRow = chunk.start + roundDown(from, STRIPE_LENGTH) * chunk.dataStripes;
      const pastRows = chunk.start + roundUp(to, STRIPE_LENGTH) * chunk.dataStripes;
      for (const [first, past] of addresses.within(firstRow, pastRows)) {
        for (let address = first, next; address < past; address = next) {
          next = Math.min(past, address + chunk.contiguousFrom(address));
          for (let copy = 0; copy < chunk.profile.copies; copy++) {
            const { devid, offset } = chunk.locate(address, copy);
            const low = Math.max(address, address + this.start - offset);
            const high = Math.min(next, address + this.end - offset);
            if (devid === this.devid && low < high) yield [low, high];
          }
        }
      }
    }
  }
}

function harmsIn({ findings, dataAtStake }: Diagnosis, nodeSize: number): Harm[] {
  return findings.flatMap((finding) => {
    if (severityOf(finding) === "note") return [];
    const data = dataAtStake.get(finding);
    const { problem: cause, consequences } = finding;
    // What follows from a bad block lies in sound ones.
    const inBlocks = cause.place.block === undefined ? consequences : [cause];
    const blocks = inBlocks.flatMap((problem) => {
      const { block } = problem.place;
      if (block === undefined) return [];
      const addresses = new IntervalSet([[block, block + nodeSize]]);
      return [{ finding, problem, addresses, isData: false }];
    });
    return data ? [{ finding, problem: cause, addresses: data, isData: true }, ...blocks] : blocks;
  });
}
