/** The items of the root tree, the quota tree and the UUID tree. */
import { viewOf } from "../base/bytes.ts";
import { CHECKSUM_TYPES } from "../ondisk/checksum.ts";
import { KeyType, ObjectId, UNTYPED } from "../ondisk/key.ts";
import {
  balanceArguments as filter,
  balanceItem,
  freeSpaceHeader as cache,
  LEGACY_ROOT_ITEM_SIZE,
  qgroupInfo as usage,
  qgroupLimit as limit,
  qgroupStatus as status,
  QgroupStatusFlag,
  RootFlag,
  rootItem as root,
  rootRef,
  rootRefs,
  uuidEntry,
} from "../ondisk/root-items.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { hex, keyBlank, signedDecimal, uuidBlank, worded } from "./blanks.ts";
import { namedRecords } from "./file-text.ts";
import { flagNames, unknownFlags } from "./flag-names.ts";
import { form } from "./form.ts";
import {
  printPlainName,
  single,
  type ItemPrinter,
  type ItemPrinters,
  type TextOptions,
} from "./item-printer.ts";
import { formatObjectId } from "./key-text.ts";
import type { TextBuffer } from "./text-buffer.ts";
import { time } from "./time-text.ts";

const rootFlags = worded(
  root.flags,
  (flags) => `0x${flags.toString(16)}(${flags & RootFlag.RDONLY ? "RDONLY" : "none"})`,
);

const ROOT = form`\
\t\tgeneration ${root.generation} root_dirid ${root.rootDirid} bytenr ${root.bytenr} \
byte_limit ${root.byteLimit} bytes_used ${root.bytesUsed}
\t\tlast_snapshot ${root.lastSnapshot} flags ${rootFlags} refs ${root.refs}
\t\tdrop_progress key ${keyBlank(root.dropProgress)} drop_level ${root.dropLevel}
\t\tlevel ${root.level} generation_v2 ${root.generationV2}
`;

const NEWER_ROOT_FIELDS = form`\
\t\tuuid ${uuidBlank(root.uuid)}
\t\tparent_uuid ${uuidBlank(root.parentUuid)}
\t\treceived_uuid ${uuidBlank(root.receivedUuid)}
\t\tctransid ${root.ctransid} otransid ${root.otransid} stransid ${root.stransid} \
rtransid ${root.rtransid}
\t\tctime ${time(root.ctime)}
\t\totime ${time(root.otime)}
\t\tstime ${time(root.stime)}
\t\trtime ${time(root.rtime)}
`;

function printRoot(out: TextBuffer, item: ItemView): void {
  // An old item ends before generation_v2, which then prints as zero.
  const size = item.size === LEGACY_ROOT_ITEM_SIZE ? root.byteLength : item.size;
  const view = viewOf(Buffer.concat([item.data()], size));
  ROOT.print(out, view, 0, size);
  if (size < root.uuid.start) return;
  // A kernel that does not know the newer fields leaves them stale, and generation_v2 with them.
  if (root.generation.read(view, 0) === root.generationV2.read(view, 0)) {
    NEWER_ROOT_FIELDS.print(out, view, 0, size);
  }
}

function rootRefPrinter(kind: string): ItemPrinter {
  const header = form`\t\troot ${kind} key dirid ${rootRef.dirid} sequence ${rootRef.sequence} name `;
  return namedRecords(rootRefs, header, printPlainName);
}

const CACHE_HEADER = form`\
\t\tlocation key ${keyBlank(cache.location)}
\t\tcache generation ${cache.generation} entries ${cache.entryCount} bitmaps ${cache.bitmapCount}
`;

function printUntyped(out: TextBuffer, { objectid, view, at, end }: ItemView): void {
  if (objectid === ObjectId.FREE_SPACE) CACHE_HEADER.print(out, view, at, end);
}

const BALANCE = form`\t\tbalance status flags ${balanceItem.flags}\n`;

const BALANCE_FILTER = form`\
\t\tprofiles ${filter.profiles} devid ${filter.devid} target ${filter.target} flags ${filter.flags}
\t\tusage_min ${filter.usageMin} usage_max ${filter.usageMax} \
pstart ${filter.physicalStart} pend ${filter.physicalEnd}
\t\tvstart ${filter.logicalStart} vend ${filter.logicalEnd} \
limit_min ${filter.limitMin} limit_max ${filter.limitMax}
\t\tstripes_min ${filter.stripesMin} stripes_max ${filter.stripesMax}
`;

function printTemporary(out: TextBuffer, item: ItemView): void {
  const { view, at, end } = item;
  const { objectid, offset } = item.key();
  out.line(`\t\ttemporary item objectid ${formatObjectId(objectid)} offset ${offset}`);
  if (item.objectid === ObjectId.CSUM_CHANGE) {
    const name = CHECKSUM_TYPES[item.offset]?.name;
    out.line(name ? `\t\ttarget csum type ${name} (${offset})` : `\t\tunknown csum type ${offset}`);
    return;
  }
  if (item.objectid !== ObjectId.BALANCE) {
    out.line(`\t\tunknown temporary item objectid ${objectid}`);
    return;
  }
  BALANCE.print(out, view, at, end);
  for (const kind of ["data", "metadata", "system"] as const) {
    out.line(`\t\t${kind.toUpperCase()}`);
    BALANCE_FILTER.print(out, view, at + balanceItem[kind].start, end);
  }
}

const statusFlags = worded(status.flags, (flags) => {
  const { ON, SIMPLE_MODE, SCANNING, INCONSISTENT } = QgroupStatusFlag;
  const names = flagNames(flags, { SIMPLE_MODE, SCANNING, INCONSISTENT });
  const unknown = unknownFlags(flags, { ON, SIMPLE_MODE, SCANNING, INCONSISTENT });
  if (unknown) names.push(`UNKNOWN(0x${unknown.toString(16)})`);
  return [flags & BigInt(ON) ? "ON" : "OFF", ...names].join("|");
});

const STATUS = form`\
\t\tversion ${status.version} generation ${status.generation} flags ${statusFlags} \
scan ${status.rescan}`;

const SIMPLE_STATUS = form` enable_gen ${status.enableGeneration}`;

function printQuotaStatus(
  out: TextBuffer,
  { view, at, end, size }: ItemView,
  options: TextOptions,
): void {
  if (size < status.enableGeneration.start) return;
  STATUS.print(out, view, at, end);
  // The feature outlasts the mode: it stays when full quotas follow.
  if (options.simpleQuotas) SIMPLE_STATUS.print(out, view, at, end);
  out.line();
}

const USAGE = form`\
\t\tgeneration ${usage.generation}
\t\treferenced ${usage.referenced} referenced_compressed ${usage.referencedCompressed}
\t\texclusive ${usage.exclusive} exclusive_compressed ${usage.exclusiveCompressed}
`;

const LIMIT = form`\
\t\tflags ${hex(limit.flags)}
\t\tmax_referenced ${signedDecimal(limit.maxReferenced)} \
max_exclusive ${signedDecimal(limit.maxExclusive)}
\t\trsv_referenced ${signedDecimal(limit.reservedReferenced)} \
rsv_exclusive ${signedDecimal(limit.reservedExclusive)}
`;

const UUID_ENTRY = form`\t\tsubvol_id ${uuidEntry.subvolume}\n`;

function printUuidEntries(out: TextBuffer, { view, at, end }: ItemView): void {
  for (let next = at; next < end; next += uuidEntry.byteLength) {
    UUID_ENTRY.print(out, view, next, end);
  }
}

export const rootPrinters: ItemPrinters = {
  [UNTYPED]: printUntyped,
  [KeyType.ROOT_ITEM]: printRoot,
  [KeyType.ROOT_REF]: rootRefPrinter("ref"),
  [KeyType.ROOT_BACKREF]: rootRefPrinter("backref"),
  [KeyType.QGROUP_STATUS]: printQuotaStatus,
  [KeyType.QGROUP_INFO]: single(USAGE),
  [KeyType.QGROUP_LIMIT]: single(LIMIT),
  [KeyType.TEMPORARY_ITEM]: printTemporary,
  [KeyType.UUID_KEY_SUBVOL]: printUuidEntries,
  [KeyType.UUID_KEY_RECEIVED_SUBVOL]: printUuidEntries,
};
