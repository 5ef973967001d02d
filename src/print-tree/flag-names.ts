import {
  BlockGroupFlag,
  CONTENT_MASK,
  PROFILE_MASK,
  profileOf,
  RemapFlag,
} from "../ondisk/device-items.ts";

export type FlagTable = Readonly<Record<string, number | bigint>>;

/** The names of the flags that are set, in the table's order. */
export function flagNames(flags: bigint, table: FlagTable): string[] {
  return Object.keys(table).filter((name) => flags & BigInt(table[name]!));
}

export function unknownFlags(flags: bigint, table: FlagTable): bigint {
  return Object.values(table).reduce<bigint>((left, flag) => left & ~BigInt(flag), flags);
}

/** "NODATASUM|NODATACOW|UNKNOWN: 0x1000". */
export function formatFlags(flags: bigint, table: FlagTable): string {
  const unknown = unknownFlags(flags, table);
  const rest = unknown ? [`UNKNOWN: 0x${unknown.toString(16)}`] : [];
  return [...flagNames(flags, table), ...rest].join("|");
}

/** "DATA|METADATA|single". */
export function formatBlockGroupFlags(flags: bigint): string {
  const { DATA, METADATA, SYSTEM } = BlockGroupFlag;
  const { METADATA_REMAP, REMAPPED } = RemapFlag;
  const content = flagNames(flags, { DATA, METADATA, SYSTEM, METADATA_REMAP });
  const rest = flags & ~BigInt(CONTENT_MASK | METADATA_REMAP | REMAPPED);
  const profile = rest & ~BigInt(PROFILE_MASK) ? undefined : profileOf(Number(rest));
  return [...content, profile?.name ?? `UNKNOWN.0x${rest.toString(16)}`].join("|");
}

/** The name under which a table of constants lists a value. */
export function nameIn(table: Readonly<Record<string, number>>, value: bigint): string | undefined {
  return Object.keys(table).find((name) => BigInt(table[name]!) === value);
}
