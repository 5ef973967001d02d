import type { U64 } from "../../ondisk/layout.ts";

/** The bits that a 64-bit field may hold, split so that a field is tested without a BigInt. */
export class FlagSet {
  readonly known: bigint;
  private readonly unknownLow: number;
  private readonly unknownHigh: number;

  constructor(
    /** What to call one of them: "inode flag". */
    readonly name: string,
    flags: readonly (number | bigint)[],
    readonly vendor = 0n,
  ) {
    this.known = flags.reduce<bigint>((all, flag) => all | BigInt(flag), 0n);
    this.unknownLow = Number(BigInt.asIntN(32, ~this.known));
    this.unknownHigh = Number(BigInt.asIntN(32, ~this.known >> 32n));
  }

  covers(field: U64, view: DataView, at: number): boolean {
    const low = field.low(view, at) & this.unknownLow;
    return (low | (field.high(view, at) & this.unknownHigh)) === 0;
  }
}

/** The numbers of the bits that are set. */
export function bitsOf(flags: bigint): number[] {
  return [...flags.toString(2)].reverse().flatMap((digit, bit) => (digit === "1" ? [bit] : []));
}
