/** What a superblock's feature bits mean for us: each that we do not wholly follow, by name. */
import { CompatRo, Incompat, SuperFlag, type Superblock } from "../ondisk/superblock.ts";
import type { Report } from "./catalogue.ts";
import { bitsOf } from "./rules/flag-set.ts";
import { SYNOLOGY } from "./vendor-marks.ts";

type FlagNames = Readonly<Record<string, bigint>>;

/** With these, data need not lie where its chunk says. */
const DISPLACING = Incompat.RAID_STRIPE_TREE | Incompat.REMAP_TREE;
/** Only kernels built with experimental features mount these. */
const EXPERIMENTAL = DISPLACING | Incompat.EXTENT_TREE_V2;
/** The fscrypt patches take this bit. No released kernel has them, so it is no part of `Incompat`. */
const PROPOSED: FlagNames = { encryption: 1n << 15n };
const FREE_SPACE_TREE = CompatRo.FREE_SPACE_TREE | CompatRo.FREE_SPACE_TREE_VALID;

const CONVERSIONS =
  SuperFlag.CHANGING_FSID |
  SuperFlag.CHANGING_FSID_V2 |
  SuperFlag.CHANGING_BG_TREE |
  SuperFlag.CHANGING_DATA_CSUM |
  SuperFlag.CHANGING_META_CSUM;

/** Those that may change what any byte means, so that even a right checksum proves nothing. */
export function opaqueFeatures({ fields }: Superblock): string[] {
  return [
    ...namesOfFlags(fields.incompatFlags, PROPOSED),
    ...unknownBits("incompat", fields.incompatFlags, { ...Incompat, ...PROPOSED }),
  ];
}

/** Those under which only a checksum shows that data was read from the right place. */
export function displacingFeatures({ fields }: Superblock): string[] {
  return incompatNames(fields.incompatFlags & DISPLACING);
}

/** Those under which space is accounted for in ways that we do not follow. */
export function otherAccounting({ fields }: Superblock): string[] {
  return incompatNames(fields.incompatFlags & (Incompat.EXTENT_TREE_V2 | Incompat.REMAP_TREE));
}

/** Those that a reader should be warned of. */
export function unfamiliarFeatures(superblock: Superblock): string[] {
  const { incompatFlags, flags } = superblock.fields;
  return [
    ...incompatNames(incompatFlags & EXPERIMENTAL),
    ...namesOfFlags(flags & CONVERSIONS, SuperFlag),
    ...unknownFeatures(superblock),
  ];
}

/** Those that we cannot keep right while writing. */
export function unwritableFeatures(superblock: Superblock): string[] {
  const { incompatFlags } = superblock.fields;
  return [
    ...incompatNames(incompatFlags & Incompat.ZONED),
    ...unfamiliarFeatures(superblock),
    ...unknownCompatibleFeatures(superblock),
    ...(vendorFlagCount(superblock) > 0 ? [`${SYNOLOGY.name}'s extensions`] : []),
  ];
}

export function checkFeatures(superblock: Superblock, report: Report): void {
  const { incompatFlags, flags, compatRoFlags } = superblock.fields;
  for (const feature of unknownFeatures(superblock)) report("feature-unknown", { feature });
  for (const feature of unknownCompatibleFeatures(superblock)) {
    report("feature-unknown-compatible", { feature });
  }
  for (const feature of incompatNames(incompatFlags & EXPERIMENTAL)) {
    report("feature-experimental", { feature });
  }
  for (const feature of namesOfFlags(flags & CONVERSIONS, SuperFlag)) {
    report("conversion-unfinished", { feature });
  }
  const count = vendorFlagCount(superblock);
  if (count > 0) report("vendor-mark", { vendor: SYNOLOGY.name, mark: "compat flag", count });

  if (!superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE)) return;
  const lacking = [
    ...incompatNames(Incompat.NO_HOLES & ~incompatFlags),
    ...namesOfFlags(FREE_SPACE_TREE & ~compatRoFlags, CompatRo),
  ];
  for (const feature of lacking) {
    const expected = "set, as BLOCK_GROUP_TREE needs it";
    report("superblock-field", { field: `the feature ${feature}`, found: "clear", expected });
  }
}

export function incompatNames(flags: bigint): string[] {
  return namesOfFlags(flags, Incompat);
}

function vendorFlagCount({ fields: { compatFlags, compatRoFlags } }: Superblock): number {
  return [compatFlags & SYNOLOGY.compatFlags, compatRoFlags & SYNOLOGY.compatRoFlags].flatMap(
    bitsOf,
  ).length;
}

function unknownFeatures(superblock: Superblock): string[] {
  return [
    ...opaqueFeatures(superblock),
    ...unknownBits("superblock flag", superblock.fields.flags, SuperFlag),
  ];
}

/** Those that a kernel may ignore, at least while it only reads. */
function unknownCompatibleFeatures({ fields }: Superblock): string[] {
  return [
    ...unknownBits("compat_ro", fields.compatRoFlags & ~SYNOLOGY.compatRoFlags, CompatRo),
    ...unknownBits("compat", fields.compatFlags & ~SYNOLOGY.compatFlags, {}),
  ];
}

function unknownBits(field: string, flags: bigint, known: FlagNames): string[] {
  const unknown = Object.values(known).reduce((rest, flag) => rest & ~flag, flags);
  return bitsOf(unknown).map((bit) => `${field} bit ${bit}`);
}

function namesOfFlags(flags: bigint, names: FlagNames): string[] {
  return Object.keys(names).filter((name) => flags & names[name]!);
}
