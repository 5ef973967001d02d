import { mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { KIB } from "../../src/base/numbers.ts";
import { pairMapfiles } from "../../src/devices/mapfile-pairs.ts";
import { readMapfile } from "../../src/devices/mapfile.ts";
import { toolTest } from "../support/oracles.ts";
import { scratchFolder } from "../support/scratch.ts";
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

test("a copy that ends before its disk does is unread from there on", async () => {
  const mapfiles = [mapfileOf("0 0x100000 +\n0x100000 0x100000 ?")];
  const { device } = await find(fileOf(volume().subarray(0, 0x100000)), { mapfiles });
  expect([device.size, device.read(Buffer.alloc(1), 0x1fffff)]).toEqual([0x200000, "io-error"]);
});

/** `maps` has each mapfile's command line, if any. Gives each device's mapfile, by its number from 1. */
function paired(devices, maps, words = Object.keys(maps)) {
  const home = process.cwd();
  process.chdir(scratchFolder());
  onTestFinished(() => process.chdir(home));
  const write = (path, text) => {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  };
  for (const device of devices) write(device, Buffer.alloc(device.includes("small") ? 0 : 1));
  Object.entries(maps).forEach(([path, command], index) => {
    const header = command ? `# Command line: ddrescue ${command}\r\n` : "";
    write(path, `${header}0 + 1\n0 1 +\n${index > 0 ? `1 ${index} -` : ""}`);
  });
  const warnings = [];
  const pairs = pairMapfiles(devices, words, (text) => warnings.push(text));
  return { numbers: devices.map((device) => pairs.get(device)?.end ?? 0), warnings };
}

const TWO = ["a.img", "b.img"];

test.for([
  ["DEVICE=MAP", TWO, { m: "" }, [0, 1], ["./b.img=m"]],
  ["DEVICE=MAP against the header", TWO, { m: "/dev/sdb a.img m" }, [0, 1], ["b.img=m"]],
  ["names with equals signs", ["a=1", "b=2"], { "m=3": "" }, [0, 1], ["b=2=m=3"]],
  ["the header", TWO, { m: "--sparse /dev/sdb b.img m" }, [0, 1]],
  ["headers in the other order", TWO, { m: "x b.img m", n: "y a.img n" }, [2, 1]],
  ["options with values", TWO, { m: "-dr 3 -m a.img --size 1G a.img b.img m -c 8" }, [0, 1]],
  ["names with spaces", ["a 1.img", "b 2.img"], { m: "/dev/sdb b 2.img my map" }, [0, 1]],
  ["a copy that was moved", TWO, { m: "/dev/sdb /mnt/usb/b.img /mnt/usb/m" }, [0, 1]],
  ["a copy that was compressed", ["a.img", "b.img.zst"], { m: "/dev/sdb b.img m" }, [0, 1]],
  ["the mapfile's folder", ["a/disk", "b/disk"], { "b/m": "/dev/sdb disk m" }, [0, 1]],
  ["the only device left", TWO, { m: "x b.img m", n: "" }, [2, 1]],
  ["the only device", ["a.img"], { m: "/dev/sdb renamed m" }, [1]],
  ["position, with one for each", TWO, { m: "x renamed m", n: "" }, [1, 2]],
])("mapfiles are paired by %s", ([, devices, maps, numbers, words]) => {
  expect(paired(devices, maps, words)).toEqual({ numbers, warnings: [] });
});

test("a mapfile that only its position places is warned of", () => {
  expect(paired(TWO, { m: "" })).toEqual({
    numbers: [1, 0],
    warnings: [expect.stringContaining("taken for the mapfile of a.img")],
  });
});

test.for([
  [TWO, { m: "/dev/sdb c.img m" }, /names the copy c.img.*--mapfile DEVICE=m$/],
  [TWO, { "b.map": "" }, /position says a.img, and its name b.img/],
  [["small.img", "b.img"], { m: "" }, /position says small.img, and its size b.img/],
  [[...TWO, "c.img"], { m: "", n: "x a.img n" }, /a.img, at its position, has another/],
  [TWO, { m: "x a.img m", n: "y a.img n" }, /m and n are both mapfiles of a.img/],
  [TWO, { m: "" }, /nor is what precedes its "=" one of the devices/, ["c.img=m"]],
])("a position that is contradicted decides nothing (%$)", ([devices, maps, message, words]) => {
  expect(() => paired(devices, maps, words)).toThrow(message);
});
