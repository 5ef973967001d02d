/** Streaming decoders for whole images. Each throws where its stream is damaged or cut short. */
import { createGunzip } from "node:zlib";
import { loadPackage } from "../../base/load-package.ts";
import { MIB } from "../../base/numbers.ts";
import { explainLackOfWasm } from "../../base/process-limits.ts";
import { bytesAt } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { decodeZstd } from "./zstd-stream.ts";

export interface CompressedFormat {
  /** Also the name of its usual program. */
  readonly name: string;
  /** Of the first bytes, in hex. */
  readonly magic: RegExp;
  /** Each piece of the output is valid until the next is asked for. */
  decode(input: Iterable<Uint8Array>): AsyncIterable<Uint8Array>;
}

const LONGEST_MAGIC = 6;

const COMPRESSIONS: readonly CompressedFormat[] = [
  { name: "gzip", magic: /^1f8b08/, decode: decodeGzip },
  { name: "xz", magic: /^fd377a585a00/, decode: decodeXz },
  // pzstd opens with a skippable frame.
  { name: "zstd", magic: /^(28b52ffd|5.2a4d18)/, decode: decodeZstd },
];

export function compressionOf(device: Device): CompressedFormat | undefined {
  const opening = bytesAt(device, 0, LONGEST_MAGIC)?.toString("hex") ?? "";
  return COMPRESSIONS.find(({ magic }) => magic.test(opening));
}

async function* decodeGzip(input: Iterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const { pipeline } = await import("node:stream");
  // An error reaches the reader through the last stream, so the callback has nothing to do.
  yield* pipeline(input, createGunzip({ chunkSize: MIB }), () => {});
}

async function* decodeXz(input: Iterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const { XzReadableStream } = loadPackage<typeof import("xz-decompress")>("xz-decompress");
  const pieces = input[Symbol.iterator]();
  const compressed = new ReadableStream<Uint8Array>({
    pull(controller) {
      const next = pieces.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
  });
  try {
    yield* new XzReadableStream(compressed);
  } catch (error) {
    // Of a bad stream, the package tells only a number.
    const guess = "it is damaged, cut short, or uses SHA-256 or a filter other than LZMA2";
    throw new Error(explainLackOfWasm(error) ?? guess, { cause: error });
  }
}
