import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { KIB } from "../../../src/base/numbers.ts";
import { noise, type Random } from "./extents.ts";

const END_MARKER = [0x11, 0, 0];

function withLength(opcode: number, mask: number, length: number): number[] {
  if (length <= mask) return [opcode | length];
  const zeros = Math.floor((length - mask - 1) / 255);
  return [opcode, ...Array(zeros).fill(0), length - mask - 255 * zeros];
}

export function literalStream(content: Uint8Array): Buffer {
  return Buffer.from([...withLength(0, 15, content.length - 3), ...content, ...END_MARKER]);
}

/** A valid stream of every kind of instruction, which decodes to `size` bytes (at least 16). */
export function randomStream(size: number, random: Random): Buffer {
  const bytes: number[] = [];
  let length = 0;
  let literals = 0;
  const addLiterals = (count: number) => {
    bytes.push(...noise(count, random));
    length += count;
    literals = count;
  };
  const addMatch = (count: number, trailing: number) => {
    const back = (most: number) => random(Math.min(random(3) === 0 ? 6 : most, length));
    const word = (distance: number) => [
      ((distance << 2) & 0xff) | trailing,
      (distance >> 6) & 0xff,
    ];
    if (count === 2) {
      const distance = back(1024);
      bytes.push(((distance & 3) << 2) | trailing, distance >> 2);
    } else if (count === 3 && literals > 3 && length > 3072) {
      bytes.push((random(4) << 2) | trailing, random(256));
    } else if (count <= 8 && random(2) === 0) {
      const distance = back(2048);
      bytes.push(((count - 1) << 5) | ((distance & 7) << 2) | trailing, distance >> 3);
    } else if (length > 16385 && random(2) === 0) {
      const distance = 1 + random(Math.min(32767, length - 16384));
      bytes.push(...withLength(0x10 | ((distance >> 14) << 3), 7, count - 2), ...word(distance));
    } else {
      bytes.push(...withLength(0x20, 31, count - 2), ...word(back(16384)));
    }
    length += count;
    addLiterals(trailing);
  };

  const opening = 1 + random(8);
  bytes.push(17 + opening);
  addLiterals(opening);
  // The oracle refuses a two-byte match straight after the opening run, though liblzo2 takes it.
  addMatch(3, random(4));
  while (size - length > 700) {
    const extra = random(random(20) === 0 ? 600 : 8);
    if (literals === 0 && random(2) === 0) {
      bytes.push(...withLength(0, 15, 1 + extra));
      addLiterals(4 + extra);
    } else {
      addMatch((literals >= 1 && literals <= 3 ? 2 : 3) + extra, random(4));
    }
  }
  addMatch(size - length, 0);
  return Buffer.from([...bytes, ...END_MARKER]);
}

/** Frames streams as btrfs does, and says where each one's length is stored. */
export function framed(streams: Buffer[], sectorSize: number) {
  const extent = Buffer.alloc(256 * KIB);
  let at = 4;
  const offsets = streams.map((stream) => {
    const offset = at;
    extent.writeUInt32LE(stream.length, at);
    at += 4 + stream.copy(extent, at + 4);
    if (sectorSize - (at % sectorSize) < 4) at += sectorSize - (at % sectorSize);
    return offset;
  });
  extent.writeUInt32LE(at, 0);
  return { extent: extent.subarray(0, Math.ceil(at / sectorSize) * sectorSize), offsets };
}

// lzo-wasm's own loader runs in browsers only. These are its minified export names.
const path = createRequire(import.meta.url).resolve("lzo-wasm/lzo-wasm.wasm");
const module = new WebAssembly.Module(readFileSync(path));
const memory = new WebAssembly.Memory({ initial: 512, maximum: 512, shared: true });
const refuse = () => {
  throw new Error("lzo-wasm refused the stream");
};
const imports = WebAssembly.Module.imports(module).map(({ name, kind }) => [
  name,
  kind === "memory" ? memory : refuse,
]);
const instance = new WebAssembly.Instance(module, { a: Object.fromEntries(imports) });
const { s: decode, t: malloc, v: free } = instance.exports;

/** What FFmpeg's decoder, by way of lzo-wasm, makes of a stream. */
export function oracle(stream: Buffer, size: number): Buffer {
  const heap = new Uint8Array(memory.buffer);
  const input = malloc(stream.length + 16);
  heap.set(stream, input);
  const output = decode(input, stream.length, size);
  const content = Buffer.from(heap.subarray(output, output + size));
  free(input);
  free(output);
  return content;
}
