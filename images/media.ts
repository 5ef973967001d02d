/** Pictures and sound that a browser can show, made from a seed. */
import { deflateSync } from "node:zlib";
import { crc32 } from "../src/devices/container/crc32.ts";
import { Random } from "./content.ts";

type Colour = readonly [red: number, green: number, blue: number];

const [WIDTH, HEIGHT] = [720, 480];
const RIDGES = 5;
const SUN_RADIUS = 38;
const SAMPLE_RATE = 44_100;
const WAVE_HEADER_SIZE = 44;

/** The zenith, the horizon and the nearest hills. */
const LIGHTS: readonly (readonly [Colour, Colour, Colour])[] = [
  [
    [52, 84, 150],
    [252, 196, 140],
    [30, 42, 72],
  ],
  [
    [84, 160, 214],
    [224, 240, 236],
    [26, 78, 62],
  ],
  [
    [88, 62, 128],
    [248, 158, 128],
    [44, 28, 62],
  ],
];

/** A PNG of hills under a low sun. */
export function landscape(seed: number): Buffer {
  const random = new Random(seed);
  const [zenith, horizon, near] = LIGHTS[seed % LIGHTS.length]!;
  const sun = [random.between(160, WIDTH - 160), random.between(130, 180)] as const;
  const ridges = Array.from({ length: RIDGES }, (_, rank) => {
    const phases = [1, 2, 5, 11].map((waves) => [waves, random.between(0, 628) / 100] as const);
    const swing = (x: number): number =>
      phases.reduce((sum, [waves, phase]) => sum + Math.sin((waves * x) / 130 + phase) / waves, 0);
    return Array.from({ length: WIDTH }, (_, x) => 230 + 50 * rank + 26 * swing(x));
  });

  const stride = 1 + 3 * WIDTH;
  const rows = Buffer.alloc(HEIGHT * stride);
  for (let y = 0; y < HEIGHT; y++) {
    for (let x = 0; x < WIDTH; x++) {
      const sky = mix(zenith, horizon, y / 260);
      let colour = mix(sky, [255, 248, 226], SUN_RADIUS - Math.hypot(x - sun[0], y - sun[1]));
      ridges.forEach((ridge, rank) => {
        colour = mix(colour, mix(horizon, near, (rank + 1.6) / (RIDGES + 0.6)), y - ridge[x]!);
      });
      rows.set(colour, y * stride + 1 + 3 * x);
    }
  }
  const header = Buffer.concat([bigEndian(WIDTH), bigEndian(HEIGHT), Buffer.of(8, 2, 0, 0, 0)]);
  return Buffer.concat([
    Buffer.from("\x89PNG\r\n\x1a\n", "latin1"),
    pngChunk("IHDR", header),
    pngChunk("IDAT", deflateSync(rows)),
    pngChunk("IEND", Buffer.alloc(0)),
  ]);
}

/** For 16-bit mono, in a file of this size. */
export function waveHeader(fileSize: number): Buffer {
  const header = Buffer.alloc(WAVE_HEADER_SIZE);
  header.write("RIFF....WAVEfmt \x10\0\0\0\x01\0\x01\0........\x02\0\x10\0data", "latin1");
  header.writeUInt32LE(fileSize - 8, 4);
  header.writeUInt32LE(SAMPLE_RATE, 24);
  header.writeUInt32LE(2 * SAMPLE_RATE, 28);
  header.writeUInt32LE(fileSize - WAVE_HEADER_SIZE, 40);
  return header;
}

/** A second of 441 Hz. */
export function tone(): Uint8Array {
  const level = (_: unknown, at: number): number => 8000 * Math.sin((2 * Math.PI * at) / 100);
  return new Uint8Array(Int16Array.from({ length: SAMPLE_RATE }, level).buffer);
}

function mix(from: Colour, to: Colour, share: number): Colour {
  const part = Math.min(Math.max(share, 0), 1);
  const channel = (index: 0 | 1 | 2): number => from[index] + (to[index] - from[index]) * part;
  return [channel(0), channel(1), channel(2)];
}

function pngChunk(type: string, data: Buffer): Buffer {
  const body = Buffer.concat([Buffer.from(type), data]);
  return Buffer.concat([bigEndian(data.length), body, bigEndian(crc32(body))]);
}

function bigEndian(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value >>> 0);
  return bytes;
}
