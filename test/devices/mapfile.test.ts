import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { KIB } from "../../src/base/numbers.ts";
import { readMapfile } from "../../src/devices/mapfile.ts";
import { toolTest } from "../support/oracles.ts";
import { convert, fileOf, find, refusal, volume } from "./support/disks.ts";

const MAPFILE = `# Mapfile. Created by GNU ddrescue version 1.27
# current_pos  current_status  current_pass
0x00120000     ?               1
#      pos        size  status
0x00000000  0x00100000  +
0x00100000  0x00000200  -
0x00100200  0x00001E00  /
0x00102000  0x0001E000  +
0x00120000  0x00010000  *
0x00130000  0x000D0000  ?
`;

const mapfileOf = (text) => fileOf(Buffer.from(text));

test.for([
  ["as ddrescue writes it", MAPFILE],
  ["with CRLF and a BOM", `\ufeff${MAPFILE.replaceAll("\n", "\r\n")}`],
  ["in UTF-16", Buffer.from(`\ufeff${MAPFILE}`, "utf16le")],
  ["in decimal", MAPFILE.replace(/0x\w+/g, Number)],
  ["in octal", MAPFILE.replace(/0x\w+/g, (hex) => `0${Number(hex).toString(8)}`)],
  ["with comments, tabs and blank lines", MAPFILE.replaceAll("+\n", "+\t# good\n\n ")],
  ["from before passes were counted", MAPFILE.replace(/\? +1/, "+")],
  ["without a status line", MAPFILE.replace(/^0x.*\n/m, "")],
])("a mapfile reads %s", ([, text]) => {
  const { rescued, end } = readMapfile(mapfileOf(text));
  expect([...rescued, end]).toEqual([[0, 0x100000], [0x102000, 0x120000], 0x200000]);
});

test.for([
  [
    MAPFILE.replace("0x00000200", "0x0000020g"),
    /^line 6 of the ddrescue mapfile .* is not a position/,
  ],
  [MAPFILE.replace("0x00000200", "0xFFFFFFFFFFFFFFFF"), /^line 6 .* is not a position/],
  [MAPFILE.replace("/", "!"), /^line 7 .* is not a position/],
  [MAPFILE.replace("0x00102000", "0x00101000"), /^line 8 .* overlaps the block before it/],
  ["# nothing\n0 +\n", /lists no blocks/],
])("a bad mapfile is refused (%$)", async ([text, message]) => {
  expect(await refusal(fileOf(volume()), { mapfiles: [mapfileOf(text)] })).toMatch(message);
});

async function expectMapped(path, text = MAPFILE) {
  const { device, notice } = await find(path, { mapfiles: [mapfileOf(text)] });
  const results = [0xff000, 0xff001, 0x101fff, 0x102000, 0x1ff000].map((offset) =>
    device.read(Buffer.alloc(4 * KIB), offset),
  );
  expect(results).toEqual([undefined, "io-error", "io-error", undefined, "io-error"]);
  expect(notice).toContain("mapfile (904.0 KiB unread)");
  expect(device.placement).toEqual({ layer: "a ddrescue mapfile" });
}

test("what is unread or unlisted gives read errors, also in a compressed copy", async () => {
  for (const path of [fileOf(volume()), fileOf(gzipSync(volume()))]) {
    await expectMapped(path);
    await expectMapped(path, MAPFILE.replace(/.*\?\n$/, ""));
  }
});

toolTest(["qemu-img"])("the mapfile of a copy that was converted goes with the disk", async () => {
  await expectMapped(convert(fileOf(volume()), "qcow2"));
});

test("the mapfile of a larger disk gets a warning, and one too many is refused", async () => {
  const [path, mapfile] = [fileOf(volume()), mapfileOf("0 0x300000 +")];
  expect((await find(path, { mapfiles: [mapfile] })).warnings[0]).toMatch(/is it the right one/);
  expect(await refusal(path, { mapfiles: [mapfile, mapfile] })).toMatch(/too many for 1 device/);
});
