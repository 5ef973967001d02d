/** The items of the chunk tree, the device tree, and the trees that redirect addresses. */
import {
  chunkItem as chunk,
  chunkItemSize,
  chunkStripe,
  devExtent,
  devItem,
  devReplace as replace,
  devStats,
  raidStride,
  remapItem,
} from "../ondisk/device-items.ts";
import { KeyType, ObjectId } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { signedDecimal, uuidBlank, worded } from "./blanks.ts";
import { formatBlockGroupFlags } from "./flag-names.ts";
import { form, GIVEN } from "./form.ts";
import { single, type ItemPrinters } from "./item-printer.ts";
import type { TextBuffer } from "./text-buffer.ts";
import { wholeSeconds } from "./time-text.ts";

const DEVICE = form`\
\t\tdevid ${devItem.devid} total_bytes ${devItem.totalBytes} bytes_used ${devItem.bytesUsed}
\t\tio_align ${devItem.ioAlign} io_width ${devItem.ioWidth} sector_size ${devItem.sectorSize} \
type ${devItem.type}
\t\tgeneration ${devItem.generation} start_offset ${devItem.startOffset} \
dev_group ${devItem.devGroup}
\t\tseek_speed ${devItem.seekSpeed} bandwidth ${devItem.bandwidth}
\t\tuuid ${uuidBlank(devItem.uuid)}
\t\tfsid ${uuidBlank(devItem.fsid)}
`;

const CHUNK = form`\
\t\tlength ${chunk.length} owner ${chunk.owner} stripe_len ${chunk.stripeLength} \
type ${worded(chunk.type, formatBlockGroupFlags)}
\t\tio_align ${chunk.ioAlign} io_width ${chunk.ioWidth} sector_size ${chunk.sectorSize}
\t\tnum_stripes ${chunk.stripeCount} sub_stripes ${chunk.subStripes}
`;

const STRIPE = form`\
\t\t\tstripe ${GIVEN} devid ${chunkStripe.devid} offset ${chunkStripe.offset}
\t\t\tdev_uuid ${uuidBlank(chunkStripe.deviceUuid)}
`;

export function printChunk(
  out: TextBuffer,
  { view, at, end }: Pick<ItemView, "view" | "at" | "end">,
): void {
  CHUNK.print(out, view, at, end);
  for (let index = 0; at + chunkItemSize(index + 1) <= end; index++) {
    if (index === chunk.stripeCount.get(view, at)) return;
    STRIPE.print(out, view, at + chunkItemSize(index), end, index);
  }
}

const DEV_EXTENT = form`\
\t\tdev extent chunk_tree ${devExtent.chunkTree}
\t\tchunk_objectid ${devExtent.chunkObjectid} chunk_offset ${devExtent.chunkOffset} \
length ${devExtent.length}
\t\tchunk_tree_uuid ${uuidBlank(devExtent.chunkTreeUuid)}
`;

const STATS = form`\
\t\tdevice stats
\t\twrite_errs ${devStats.writeErrors} read_errs ${devStats.readErrors} \
flush_errs ${devStats.flushErrors} corruption_errs ${devStats.corruptionErrors} \
generation ${devStats.generationErrors}
`;

function printPersistent(out: TextBuffer, item: ItemView): void {
  const { objectid, offset } = item.key();
  const isStats = item.objectid === ObjectId.DEV_STATS;
  out.line(`\t\tpersistent item objectid ${isStats ? "DEV_STATS" : objectid} offset ${offset}`);
  if (!isStats) {
    out.line(`\t\tunknown persistent item objectid ${objectid}`);
    return;
  }
  STATS.print(out, item.view, item.at, item.end);
  const surplus = item.size - devStats.byteLength;
  if (surplus > 0) out.line(`\t\tunknown stats item bytes ${surplus}`);
}

const REPLACE_MODES = ["ALWAYS", "AVOID"];
const REPLACE_STATES = ["NEVER_STARTED", "STARTED", "FINISHED", "CANCELED", "SUSPENDED"];

function oneOf(names: readonly string[]): (value: bigint) => string {
  return (value) => names[Number(value)] ?? `unknown(${value})`;
}

/** btrfs-progs gives the start as the stop time too, and a dump must compare equal. JSON has both. */
const REPLACE = form`\
\t\tsrc devid ${signedDecimal(replace.sourceDevid)} cursor left ${replace.cursorLeft} \
cursor right ${replace.cursorRight} mode ${worded(replace.readFromSourceMode, oneOf(REPLACE_MODES))}
\t\tstate ${worded(replace.state, oneOf(REPLACE_STATES))} write errors ${replace.writeErrors} \
uncorrectable read errors ${replace.uncorrectableReadErrors}
\t\tstart time ${wholeSeconds(replace.timeStarted)}
\t\tstop time ${wholeSeconds(replace.timeStarted)}
`;

const STRIDE = form`\t\t\tstripe ${GIVEN} devid ${raidStride.devid} physical ${raidStride.physical}\n`;

function printRaidStripe(out: TextBuffer, { view, at, end, size }: ItemView): void {
  for (let index = 0; index < Math.floor(size / raidStride.byteLength); index++) {
    STRIDE.print(out, view, at + index * raidStride.byteLength, end, index);
  }
}

const printRemap = single(form`\t\taddress ${remapItem.address}\n`);

export const devicePrinters: ItemPrinters = {
  [KeyType.DEV_EXTENT]: single(DEV_EXTENT),
  [KeyType.DEV_ITEM]: single(DEVICE),
  [KeyType.CHUNK_ITEM]: printChunk,
  [KeyType.RAID_STRIPE]: printRaidStripe,
  [KeyType.REMAP]: printRemap,
  [KeyType.REMAP_BACKREF]: printRemap,
  [KeyType.PERSISTENT_ITEM]: printPersistent,
  [KeyType.DEV_REPLACE]: single(REPLACE),
};
