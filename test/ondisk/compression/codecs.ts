import { deflateSync } from "node:zlib";
import { Compression } from "../../../src/ondisk/compression/methods.ts";
import { SECTOR, zstd } from "./extents.ts";
import { framed, literalStream } from "./lzo-streams.ts";

const { ZLIB, LZO, ZSTD } = Compression;

function lzo(content: Buffer): Buffer {
  const streams = [];
  for (let at = 0; at < content.length; at += SECTOR) {
    streams.push(literalStream(content.subarray(at, at + SECTOR)));
  }
  const { extent } = framed(streams, SECTOR);
  return extent.subarray(0, extent.readUInt32LE(0));
}

export const CODECS = [
  ["zlib", ZLIB, deflateSync],
  ["LZO", LZO, lzo],
  ["zstd", ZSTD, zstd.streamed],
];
