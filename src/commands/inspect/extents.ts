/** How a file is stored: extents and encoded-read. */
import { bufferOf } from "../../base/bytes.ts";
import { absolutePath, Browser } from "../../inspect/browser.ts";
import { readEncoded } from "../../inspect/encoded-read.ts";
import { extentFactsOf } from "../../inspect/file-extents.ts";
import { print, printBytes, say } from "../terminal/terminal.ts";
import { parseNumber, pathLast } from "./operands.ts";
import { defineQuery } from "./query.ts";

/** The widths are fixed, so that the list can stream. A negative one keeps to the left. */
const COLUMNS = {
  Offset: 13,
  Length: 11,
  Type: -8,
  Logical: 15,
  Stored: 10,
  Skip: 10,
  Compression: -11,
  Shared: -6,
  Checksum: 0,
};

export const extents = defineQuery({
  name: "extents",
  operands: pathLast,
  summary: "List a file's extents, with compression, sharing and checksum state",
  options: {},
  examples: [["disk.img /vm/root.qcow2", "See which parts of a file are damaged"]],

  ask(inspection, path) {
    const browser = new Browser(inspection);
    const file = browser.resolveFile(path);
    const { number: inode, size } = file.inode;
    const identity = { path: absolutePath(file), subvolume: file.subvolume.id, inode };
    return { ...identity, size, extents: extentFactsOf(browser, file) };
  },

  print(answer) {
    printRow(Object.keys(COLUMNS));
    for (const each of answer.extents) {
      const { offset, length, type, logical, storedLength, skip, algorithm, checksum } = each;
      const shared = each.shared === undefined ? "?" : each.shared ? "yes" : "no";
      const stored =
        type === "hole" ? [] : [logical, storedLength, skip, algorithm, shared, checksum];
      printRow([offset, length, type, ...stored]);
    }
  },
});

export const encodedRead = defineQuery({
  name: "encoded-read",
  operands: pathLast,
  summary: "Print an extent's bytes as stored, and on stderr how to decode them",
  options: {
    offset: { type: "string", default: "0", requiresArg: true, describe: "Where in the file" },
  },
  examples: [["--offset 128K disk.img /var/log/big > extent.zst", "Save a compressed extent"]],

  ask(inspection, path, flags) {
    const browser = new Browser(inspection);
    const offset = parseNumber(flags.offset, "--offset");
    const { bytes, ...encoding } = readEncoded(browser, browser.resolveFile(path), offset);
    return { offset, ...encoding, data: bufferOf(bytes).toString("base64") };
  },

  print({ len, unencodedLen, unencodedOffset, compression, algorithm, data }) {
    printBytes(Buffer.from(data, "base64"));
    say(
      `len ${len} unencoded_len ${unencodedLen} unencoded_offset ${unencodedOffset} ` +
        `compression ${compression} (${algorithm})`,
    );
  },
});

function printRow(cells: readonly (string | number | undefined)[]): void {
  const padded = Object.values(COLUMNS).map((width, index) => {
    const text = String(cells[index] ?? "-");
    return width < 0 ? text.padEnd(-width) : text.padStart(width);
  });
  print(padded.join(" "));
}
