/** For one address, the state of each copy. With the flags of btrfs-map-logical, that tool's lines. */
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { mapAddress, type AddressCopies } from "../../inspect/copies.ts";
import { partsOf, type RangePart } from "../../inspect/logical-range.ts";
import { print, say } from "../terminal/terminal.ts";
import { numberFirst, parseNumber } from "./operands.ts";
import { defineQuery } from "./query.ts";

const value = { type: "string", requiresArg: true } as const;
const address = numberFirst("LOGICAL");

export const mapLogical = defineQuery({
  name: "map-logical",
  operands: {
    usage: address.usage,
    split: (words, flags) =>
      typeof flags.logical === "string"
        ? [words, parseNumber(flags.logical, "--logical")]
        : address.split(words, flags),
  },
  summary: "Locate each copy of a logical address, and verify or save it",
  options: {
    logical: { ...value, alias: "l", describe: "In place of LOGICAL; prints as btrfs-map-logical" },
    bytes: { ...value, alias: "b", describe: "The length of the range (default: one tree block)" },
    output: { ...value, alias: "o", describe: "Save the range's bytes in this file (- is stdout)" },
    copy: { ...value, alias: "c", describe: "The copy to save, from 1 (default: a good one)" },
  },
  examples: [
    ["0x1d20000 a.img b.img", "See which mirror of a block is the bad one"],
    ["-l 0x1d20000 -c 2 -o block.bin a.img b.img", "Save the second mirror of that block"],
  ],

  async outputs({ output }, inputs, isJson) {
    if (output === undefined) return [];
    if (isStdout(output) && isJson) throw new StartError("the bytes and the JSON both need stdout");
    return [(await import("./range-output.ts")).checkedOutput(output, inputs)];
  },

  async ask(inspection, logical, flags): Promise<AddressCopies | { parts: RangePart[] }> {
    if ((flags.logical ?? flags.bytes ?? flags.output ?? flags.copy) === undefined) {
      return mapAddress(inspection, logical);
    }
    const copy = parseNumber(flags.copy ?? "0", "--copy") || undefined;
    const length =
      parseNumber(flags.bytes ?? "0", "--bytes") || inspection.volume.superblock.nodeSize;
    const parts = await partsOf(inspection, logical, logical + length);
    if (flags.output !== undefined) {
      const { saveRange } = await import("./range-output.ts");
      await saveRange(inspection, parts, copy, isStdout(flags.output) ? "-" : flags.output);
    }
    return { parts };
  },

  print(answer, { output }) {
    if (!("parts" in answer)) return printCopies(answer);
    const show = isStdout(output) ? say : print;
    const lines = answer.parts
      .flatMap(({ extent, logical, copies }) =>
        copies.map((each) => ({ ...each, extent, logical })),
      )
      .sort((a, b) => a.extent - b.extent || a.copy - b.copy);
    for (const { copy, logical, physical, device } of lines) {
      const name = displayName(device ?? "missing");
      show(`mirror ${copy} logical ${logical} physical ${physical} device ${name}`);
    }
  },
});

function isStdout(path: string | undefined): boolean {
  return path === "-" || path === "/dev/stdout";
}

function printCopies({ logical, copies }: AddressCopies): void {
  for (const { role, copy, physical, device, devid, state, fault } of copies) {
    const name = role === "mirror" ? `mirror ${copy}` : `parity ${role}`;
    const where = `physical ${physical} devid ${devid} device ${displayName(device ?? "missing")}`;
    const verdict = fault ?? (state === "verified" ? "verifies" : "has no checksum");
    print(
      `${name} logical ${logical} ${where}: ${role === "mirror" ? "" : "a rebuild "}${verdict}`,
    );
  }
}
