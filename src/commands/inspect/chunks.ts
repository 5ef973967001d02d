/** list-chunks and min-dev-size. */
import { displayName } from "../../base/wording.ts";
import { extentsOn, smallestSize } from "../../inspect/device-layout.ts";
import { devicesOf, deviceWithId, type DeviceFacts } from "../../inspect/devices.ts";
import type { ChunkType } from "../../inspect/space.ts";
import { stripeFactsOf, type StripeFacts } from "../../inspect/stripes.ts";
import { paint, print } from "../terminal/terminal.ts";
import { devicesOnly, parseNumber } from "./operands.ts";
import { defineQuery } from "./query.ts";
import { printTable, RULE, sortedBy } from "./table.ts";
import { sizeFormat, twoDecimals, unitOptions, type SizeFormat } from "./units.ts";

const MAP_COLUMNS = 64;
const MAP_ROWS = 4;
const PROFILE_ORDER = "single DUP RAID0 RAID1 RAID1C3 RAID1C4 RAID10 RAID5 RAID6".split(" ");
const UNALLOCATED = ".";
const MAP_STYLES: Record<ChunkType, { letter: string; colour: (text: string) => string }> = {
  Data: { letter: "D", colour: paint.green },
  Metadata: { letter: "M", colour: paint.blue },
  System: { letter: "S", colour: paint.red },
  "Data+Metadata": { letter: "X", colour: paint.cyan },
  Unknown: { letter: "U", colour: paint.yellow },
};

export const listChunks = defineQuery({
  name: "list-chunks",
  operands: devicesOnly,
  summary: "List the chunks on each device, or draw them",
  options: {
    map: { type: "boolean", describe: "Draw each device, by chunk type and fill" },
    sort: {
      type: "string",
      isSigned: true,
      requiresArg: true,
      describe: "By devid, pstart, lstart, usage, length, type or profile; --sort=-usage reverses",
    },
    ...unitOptions,
  },
  examples: [
    ["--sort=usage disk.img", "List the emptiest chunks first"],
    ["--map a.img b.img", "Draw both devices"],
  ],

  ask(inspection, _, flags) {
    const devices = devicesOf(inspection);
    const stripes = sortedBy(stripeFactsOf(inspection, devices), flags.sort, {
      devid: (each) => each.devid,
      pstart: (each) => each.physical,
      lstart: (each) => each.logical,
      usage: fillOf,
      length: (each) => each.length,
      type: (each) => each.type,
      profile: (each) => PROFILE_ORDER.indexOf(each.profile),
    });
    return { devices, stripes };
  },

  print({ devices, stripes }, flags) {
    const size = sizeFormat(flags);
    if (!flags.map) return printStripes(stripes, size);
    for (const device of devices) printMap(device, stripes, size);
    const legend = [...new Set(stripes.map(({ type }) => type))].map((type) => {
      const { letter, colour } = MAP_STYLES[type];
      return `${colour(letter)} ${type}`;
    });
    print(`${legend.join("  ")}  ${UNALLOCATED} unallocated`);
    print(
      "A chunk has capitals for the part of it that is in use, and small letters for the rest.",
    );
  },
});

export const minDevSize = defineQuery({
  name: "min-dev-size",
  operands: devicesOnly,
  summary: "Say how far a device can be shrunk",
  options: { id: { type: "string", default: "1", requiresArg: true, describe: "The device's id" } },
  examples: [["--id 2 a.img b.img", "Ask about the second device"]],

  ask(inspection, _, flags) {
    const { devid } = deviceWithId(inspection, parseNumber(flags.id, "--id"));
    return { devid, size: smallestSize(extentsOn(inspection.volume, devid)) };
  },

  print: ({ size }) => print(`${size} bytes (${sizeFormat({})(size)})`),
});

function fillOf({ used, chunkLength }: StripeFacts): number {
  return Math.min((used ?? 0) / chunkLength, 1);
}

function printStripes(stripes: readonly StripeFacts[], size: SizeFormat): void {
  const headings = "Devid PNumber Type/profile PStart Length PEnd LNumber LStart Usage%".split(" ");
  const rows = stripes.map((each) => [
    String(each.devid),
    String(each.physicalNumber),
    `${each.type}/${each.profile}`,
    size(each.physical),
    size(each.length),
    size(each.physical + each.length),
    String(each.logicalNumber),
    size(each.logical),
    each.used === undefined ? "?" : twoDecimals(100 * fillOf(each)),
  ]);
  printTable([headings, RULE, ...rows], "r");
}

function printMap(device: DeviceFacts, stripes: readonly StripeFacts[], size: SizeFormat): void {
  const own = stripes.filter(({ devid }) => devid === device.devid);
  const extent = own.reduce((end, each) => Math.max(end, each.physical + each.length), device.size);
  const cells = new Array<string>(MAP_COLUMNS * MAP_ROWS).fill(UNALLOCATED);
  const cellSize = Math.ceil(extent / cells.length) || 1;
  // Every chunk gets a cell, and the small ones are drawn last, so that none of their kinds vanish.
  for (const stripe of own.toSorted((a, b) => b.length - a.length)) {
    const first = Math.min(Math.round(stripe.physical / cellSize), cells.length - 1);
    const end = Math.max(Math.round((stripe.physical + stripe.length) / cellSize), first + 1);
    const { letter, colour } = MAP_STYLES[stripe.type];
    // Any use at all shows, except in a chunk of one cell, which goes by what most of it is.
    const filled = (end - first > 1 ? Math.ceil : Math.round)((end - first) * fillOf(stripe));
    cells.fill(colour(letter.toLowerCase()), first, end);
    cells.fill(colour(letter), first, first + filled);
  }
  const name = displayName(device.device ?? "missing");
  print(`Device ${device.devid} (${name}): ${size(extent)}, ${size(cellSize)} in each cell`);
  for (let first = 0; first < cells.length; first += MAP_COLUMNS) {
    const row = cells.slice(first, first + MAP_COLUMNS).join("");
    print(`${size(first * cellSize).padStart(12)} ${row}`);
  }
  print();
}
