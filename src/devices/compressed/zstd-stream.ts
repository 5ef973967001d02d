/**
 * libzstd's streaming decoder, from zstddec. The package's own loop takes no notice of errors and
 * never ends on a damaged stream, so this drives the WebAssembly behind it.
 */
import { KIB } from "../../base/numbers.ts";
import { layout, u32 } from "../../ondisk/layout.ts";

const BUFFER_SIZE = 256 * KIB;
const WINDOW_TOO_LARGE = -16;

/** ZSTD_inBuffer and ZSTD_outBuffer. */
const cursor = layout({ address: u32, size: u32, position: u32 });

interface Libzstd {
  readonly memory: { readonly buffer: ArrayBuffer };
  malloc(size: number): number;
  free(address: number): void;
  ZSTD_createDCtx(): number;
  ZSTD_freeDCtx(context: number): void;
  /** Negative for an error, and 0 at the end of a frame. */
  ZSTD_decompressStream(context: number, output: number, input: number): number;
}

let loading: Promise<Libzstd> | undefined;

async function loadLibzstd(): Promise<Libzstd> {
  const { ZSTDDecoder } = await import("zstddec/stream");
  const decoder = new ZSTDDecoder();
  const adopt = decoder._init;
  let library: Libzstd | undefined;
  decoder._init = (loaded: { instance: { exports: unknown } }) => {
    adopt(loaded);
    library = loaded.instance.exports as Libzstd;
  };
  await decoder.init();
  if (!library) throw new Error("zstddec does not hand out its WebAssembly");
  return library;
}

export async function* decodeZstd(pieces: Iterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const zstd = await (loading ??= loadLibzstd());
  const context = zstd.ZSTD_createDCtx();
  const input = zstd.malloc(2 * (cursor.byteLength + BUFFER_SIZE));
  const output = input + cursor.byteLength;
  const inputBytes = output + cursor.byteLength;
  const outputBytes = inputBytes + BUFFER_SIZE;
  // The memory moves when it grows, so no view of it is kept.
  const heap = (): DataView => new DataView(zstd.memory.buffer);
  try {
    let status = 0;
    for (const piece of slices(pieces)) {
      new Uint8Array(zstd.memory.buffer).set(piece, inputBytes);
      cursor.write(heap(), input, { address: inputBytes, size: piece.length, position: 0 });
      // The decoder holds a frame's last byte back until it has handed out all of the content.
      while (cursor.position.get(heap(), input) < piece.length) {
        cursor.write(heap(), output, { address: outputBytes, size: BUFFER_SIZE, position: 0 });
        status = zstd.ZSTD_decompressStream(context, output, input);
        if (status === WINDOW_TOO_LARGE) throw new Error("its window is larger than 128 MiB");
        if (status < 0) throw new Error("it is damaged");
        yield new Uint8Array(zstd.memory.buffer, outputBytes, cursor.position.get(heap(), output));
      }
    }
    if (status !== 0) throw new Error("it is cut short");
  } finally {
    zstd.free(input);
    zstd.ZSTD_freeDCtx(context);
  }
}

function* slices(pieces: Iterable<Uint8Array>): Generator<Uint8Array> {
  for (const piece of pieces) {
    for (let at = 0; at < piece.length; at += BUFFER_SIZE) {
      yield piece.subarray(at, at + BUFFER_SIZE);
    }
  }
}
