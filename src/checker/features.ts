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
  return namesOfFlags(fields.incompatFlags & DISPLACING, Incompat);
}

/** Those that a reader should be warned of. */
export function unfamiliarFeatures(superblock: Superblock): string[] {
  const { incompatFlags, flags } = superblock.fields;
  return [
    ...namesOfFlags(incompatFlags & EXPERIMENTAL, Incompat),
    ...namesOfFlags(flags & CONVERSIONS, SuperFlag),
    ...unknownFeatures(superblock),
  ];
}

/** Those that we cannot keep right while writing. */
export function unwritableFeatures(superblock: Superblock): string[] {
  const { incompatFlags, compatFlags } = superblock.fields;
  return [
    ...namesOfFlags(incompatFlags & Incompat.ZONED, Incompat),
    ...unfamiliarFeatures(superblock),
    ...unknownCompatibleFeatures(superblock),
    ...(compatFlags & SYNOLOGY.compatFlags ? [`${SYNOLOGY.name}'s extensions`] : []),
  ];
}

export function checkFeatures(superblock: Superblock, report: Report): void {
  const { incompatFlags, flags, compatFlags } = superblock.fields;
  for (const feature of unknownFeatures(superblock)) report("feature-unknown", { feature });
  for (const feature of unknownCompatibleFeatures(superblock)) {
    report("feature-unknown-compatible", { feature });
  }
  for (const feature of namesOfFlags(incompatFlags & EXPERIMENTAL, Incompat)) {
    report("feature-experimental", { feature });
  }
  for (const feature of namesOfFlags(flags & CONVERSIONS, SuperFlag)) {
    report("conversion-unfinished", { feature });
  }
  const count = bitsOf(compatFlags & SYNOLOGY.compatFlags).length;
  if (count > 0) report("vendor-mark", { vendor: SYNOLOGY.name, mark: "compat flag", count });

  if (!superblock.hasCompatRo(CompatRo.BLOCK_GROUP_TREE)) return;
  const lacking = [
    ...namesOfFlags(Incompat.NO_HOLES & ~incompatFlags, Incompat),
    ...namesOfFlags(CompatRo.FREE_SPACE_TREE_VALID & ~superblock.fields.compatRoFlags, CompatRo),
  ];
  for (const feature of lacking) {
    const expected = "set, as BLOCK_GROUP_TREE needs it";
    report("superblock-field", { field: `the feature ${feature}`, found: "clear", expected });
  }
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
    ...unknownBits("compat_ro", fields.compatRoFlags, CompatRo),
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
