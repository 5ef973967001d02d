/** What all containers share: reading untrusted headers, and naming the layer when they fail. */
import { viewOf } from "../../base/bytes.ts";
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Field } from "../../ondisk/layout.ts";
import type { Device, Placement } from "../device.ts";

/** The unit in which most containers count, whatever the disk's own sector size. */
export const SECTOR = 512;

export type Warn = (message: string) => void;

/** A container cannot be opened. Others on the same disk still may be. */
export class LayerError extends StartError {}

/** Undefined if what `open` needs cannot be opened. */
export function unlessDamaged<Result>(open: () => Result): Result | undefined {
  try {
    return open();
  } catch (error) {
    if (error instanceof LayerError) return undefined;
    throw error;
  }
}

/** Undefined if the bytes cannot be read. The caller bounds `length`. */
export function bytesAt(device: Device, offset: number, length: number): Buffer | undefined {
  if (!(offset >= 0 && offset + length <= device.size)) return undefined;
  const bytes = Buffer.alloc(length);
  return device.read(bytes, offset) ? undefined : bytes;
}

export function structureAt<Value>(
  device: Device,
  offset: number,
  structure: Field<Value>,
): Value | undefined {
  const bytes = bytesAt(device, offset, structure.byteLength);
  return bytes && structure.read(viewOf(bytes), 0);
}

/** `magic` is Latin-1. */
export function hasMagic(device: Device, offset: number, magic: string): boolean {
  return bytesAt(device, offset, magic.length)?.toString("latin1") === magic;
}

/** One container on one device. */
export class Layer {
  private hasWarnedOfLoss = false;

  constructor(
    /** "qcow2 image" */
    readonly kind: string,
    readonly source: Device,
    private readonly onWarning: Warn,
  ) {}

  /** Of what the container holds. The article goes by sound: "an md RAID1". */
  get placement(): Placement {
    return { layer: `${/^(md|LVM)/.test(this.kind) ? "an" : "a"} ${this.kind}` };
  }

  /** The same container, where it goes on in another file. */
  on(source: Device): Layer {
    return new Layer(this.kind, source, this.onWarning);
  }

  /** `predicate` goes on from the layer's name: "is encrypted". */
  error(predicate: string): LayerError {
    return new LayerError(this.sentence(predicate));
  }

  damaged(reason: string): LayerError {
    return this.error(`is damaged: ${reason}`);
  }

  require(holds: boolean, reason: string): void {
    if (!holds) throw this.damaged(reason);
  }

  /** A table need not be read to know that it cannot be there. */
  requireWithin(offset: number, length: number, what: string): void {
    this.require(offset >= 0 && offset + length <= this.source.size, `${what} lies past the end`);
  }

  /** The caller bounds `length`. `what` names the bytes in an error: "its header". */
  bytes(offset: number, length: number, what: string): Buffer {
    this.requireWithin(offset, length, what);
    const bytes = bytesAt(this.source, offset, length);
    if (!bytes) throw this.damaged(`${what} gives a read error`);
    return bytes;
  }

  structure<Value>(offset: number, structure: Field<Value>, what: string): Value {
    return structure.read(viewOf(this.bytes(offset, structure.byteLength, what)), 0);
  }

  warn(predicate: string): void {
    this.onWarning(this.sentence(predicate));
  }

  /** For damage that shows only when it is read. Only the first is told: there may be millions. */
  warnOfLoss(reason: string): void {
    if (this.hasWarnedOfLoss) return;
    this.hasWarnedOfLoss = true;
    this.warn(`is damaged: ${reason}; what is lost counts as read errors`);
  }

  private sentence(predicate: string): string {
    return `${displayName(this.source.name)}: the ${this.kind} ${predicate}`;
  }
}
