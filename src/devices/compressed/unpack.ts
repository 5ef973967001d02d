/** A compressed image cannot be read out of order, so it is unpacked to a temporary file first. */
import { tmpdir } from "node:os";
import { KIB, MIB } from "../../base/numbers.ts";
import { errorCode } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { displayName, formatSize } from "../../base/wording.ts";
import { bytesAt, type Layer } from "../container/layer.ts";
import { FileDevice } from "../host/file-device.ts";
import type { CompressedFormat } from "./decoders.ts";
import { SparseFile } from "./sparse-file.ts";

const PIECE_SIZE = 256 * KIB;
/** Left to the rest of the machine. It is looked at each time that half as much is written. */
const SPARE_SPACE = 64 * MIB;
/** No one of the formats gets beyond 1 to 32,768, even on zeros. Only streams within streams do. */
export const MAX_EXPANSION = 40_000;

/** How many more bytes may be unpacked, by all layers together. */
export interface Allowance {
  bytes: number;
}

/** What precedes damage in the stream is kept, with a warning. */
export async function unpack(
  layer: Layer,
  compression: CompressedFormat,
  allowance: Allowance,
  task: Task,
): Promise<FileDevice> {
  let file: SparseFile | undefined;
  try {
    file = new SparseFile(tmpdir());
    await fill(file, layer, compression, allowance, task);
    file.finish();
    return new FileDevice(layer.source.name, file.descriptor, layer.placement);
  } catch (error) {
    file?.discard();
    const isOfHost = error instanceof Error && "syscall" in error;
    throw isOfHost ? noRoom(layer, `writing there fails with ${errorCode(error)}`) : error;
  }
}

async function fill(
  file: SparseFile,
  layer: Layer,
  compression: CompressedFormat,
  allowance: Allowance,
  task: Task,
): Promise<void> {
  const { source } = layer;
  const free = file.freeSpace;
  // What a stream stores is hardly ever larger than the parts of its content that are not zeros.
  if (free < source.size + SPARE_SPACE) throw noRoom(layer, `only ${formatSize(free)} are free`);
  let fault: string | undefined;

  function* input(): Generator<Uint8Array> {
    for (let offset = 0; offset < source.size; offset += PIECE_SIZE) {
      const piece = bytesAt(source, offset, Math.min(PIECE_SIZE, source.size - offset));
      if (!piece) return void (fault = `byte ${offset} gives a read error`);
      task.advance(piece.length);
      yield piece;
    }
  }

  // A generator of its own keeps the decoder's errors apart from those of the loop below.
  async function* output(): AsyncGenerator<Uint8Array> {
    try {
      yield* compression.decode(input());
    } catch (error) {
      fault ??= error instanceof Error ? error.message : String(error);
    }
  }

  task.begin(`Unpacking ${displayName(source.name)}`, source.size);
  let nextLook = 0;
  for await (const piece of output()) {
    allowance.bytes -= piece.length;
    if (allowance.bytes < 0) throw layer.error("expands further than any disk image does");
    if (file.stored >= nextLook) {
      if (file.freeSpace < SPARE_SPACE) throw noRoom(layer, `${formatSize(free)} are too little`);
      nextLook = file.stored + SPARE_SPACE / 2;
    }
    file.append(piece);
    if (task.due) await task.pause();
  }
  if (fault === undefined) return;
  if (file.size === 0) {
    throw layer.error(`cannot be unpacked: ${fault}; try ${compression.name} -d`);
  }
  layer.warn(`breaks off after ${formatSize(file.size)}: ${fault}; going on with that much`);
}

function noRoom(layer: Layer, reason: string): Error {
  return layer.error(
    `cannot be unpacked in ${displayName(tmpdir())}: ${reason}; set ${process.platform === "win32" ? "TEMP" : "TMPDIR"} to a folder with room`,
  );
}
