/** The send stream's format: a header, then commands, each a checksummed row of attributes. */
import type { ByteString } from "../base/byte-string.ts";
import { viewOf } from "../base/bytes.ts";
import { KIB, MIB } from "../base/numbers.ts";
import type { Timestamp } from "../base/platform.ts";
import { crc32c, rawCrc32c } from "../ondisk/crc32c.ts";
import { timespec } from "../ondisk/file-items.ts";
import { bytes, layout, u16, u32, u64 } from "../ondisk/layout.ts";

export type Protocol = 1 | 2;

export const STREAM_MAGIC = "btrfs-stream\0";
export const streamHeader = layout({ magic: bytes(STREAM_MAGIC.length), version: u32 });
/** The length is that of the attributes. */
export const commandHeader = layout({ length: u32, type: u16, checksum: u32 });
export const attributeHeader = layout({ type: u16, length: u16 });
const integer = u64.placedAt(0);

export const SendCommand = {
  SUBVOL: 1,
  SNAPSHOT: 2,
  MKFILE: 3,
  MKDIR: 4,
  MKNOD: 5,
  MKFIFO: 6,
  MKSOCK: 7,
  SYMLINK: 8,
  RENAME: 9,
  LINK: 10,
  UNLINK: 11,
  RMDIR: 12,
  SET_XATTR: 13,
  REMOVE_XATTR: 14,
  WRITE: 15,
  CLONE: 16,
  TRUNCATE: 17,
  CHMOD: 18,
  CHOWN: 19,
  UTIMES: 20,
  END: 21,
  // Protocol 2
  FALLOCATE: 23,
  ENCODED_WRITE: 25,
} as const;

export const SendAttribute = {
  UUID: 1,
  CTRANSID: 2,
  INO: 3,
  SIZE: 4,
  MODE: 5,
  UID: 6,
  GID: 7,
  RDEV: 8,
  CTIME: 9,
  MTIME: 10,
  ATIME: 11,
  OTIME: 12,
  XATTR_NAME: 13,
  XATTR_DATA: 14,
  PATH: 15,
  PATH_TO: 16,
  PATH_LINK: 17,
  FILE_OFFSET: 18,
  DATA: 19,
  CLONE_UUID: 20,
  CLONE_CTRANSID: 21,
  CLONE_PATH: 22,
  CLONE_OFFSET: 23,
  CLONE_LEN: 24,
  // Protocol 2
  FALLOCATE_MODE: 25,
  UNENCODED_FILE_LEN: 27,
  UNENCODED_LEN: 28,
  UNENCODED_OFFSET: 29,
  COMPRESSION: 30,
  ENCRYPTION: 31,
} as const;

/** By protocol. */
const LONGEST_WRITE = { 1: 48 * KIB, 2: 128 * KIB };
export const LONGEST_V1_COMMAND = 64 * KIB;
/** More than a compressed extent or an extended attribute takes, with its path. */
const LONGEST_COMMAND = 192 * KIB;
const BUFFER_SIZE = MIB;
/** A shorter one is not worth a window on the buffer. */
const LONG_COMMAND = 4096;
const MOST_NANOSECONDS = 999_999_999;

/** `stream.begin(SendCommand.CHMOD, path).u64(SendAttribute.MODE, mode).end()` */
export class StreamWriter {
  private readonly buffer = Buffer.allocUnsafeSlow(BUFFER_SIZE);
  private readonly view = viewOf(this.buffer);
  private commandAt = 0;
  private used = streamHeader.byteLength;

  /** `output` must be done with the bytes when it returns. */
  constructor(
    readonly protocol: Protocol,
    private readonly output: (bytes: Uint8Array) => void,
  ) {
    streamHeader.write(this.view, 0, { magic: Buffer.from(STREAM_MAGIC), version: protocol });
  }

  begin(type: number, path?: ByteString): this {
    if (this.used + LONGEST_COMMAND > BUFFER_SIZE) this.flush();
    this.commandAt = this.used;
    this.used += commandHeader.byteLength;
    commandHeader.type.write(this.view, this.commandAt, type);
    return path === undefined ? this : this.text(SendAttribute.PATH, path);
  }

  text(type: number, value: ByteString): this {
    const at = this.room(type, value.length);
    for (let index = 0; index < value.length; index++) {
      this.buffer[at + index] = value.charCodeAt(index);
    }
    return this;
  }

  bytes(type: number, value: Uint8Array): this {
    this.buffer.set(value, this.room(type, value.length));
    return this;
  }

  u32(type: number, value: number): this {
    this.view.setUint32(this.room(type, 4), value, true);
    return this;
  }

  u64(type: number, value: number | bigint): this {
    integer.write(this.view, this.room(type, integer.byteLength), value);
    return this;
  }

  /** A damaged time must not make the receiver stop. */
  time(type: number, { seconds, nanoseconds }: Timestamp): this {
    const at = this.room(type, timespec.byteLength);
    timespec.seconds.write(this.view, at, seconds);
    timespec.nanoseconds.write(this.view, at, Math.min(nanoseconds, MOST_NANOSECONDS));
    return this;
  }

  /** It comes last, since in protocol 2 it has no length, and takes the rest of the command. */
  data(value: Uint8Array): this {
    if (this.protocol === 1) return this.bytes(SendAttribute.DATA, value);
    attributeHeader.type.write(this.view, this.used, SendAttribute.DATA);
    this.used += attributeHeader.type.byteLength;
    this.buffer.set(value, this.used);
    this.used += value.length;
    return this;
  }

  end(): void {
    const { view, commandAt, used } = this;
    const length = used - commandAt - commandHeader.byteLength;
    commandHeader.checksum.write(view, commandAt, 0);
    commandHeader.length.write(view, commandAt, length);
    // The CRC starts from zero, and is not inverted at the end.
    const checksum =
      length < LONG_COMMAND
        ? rawCrc32c(0, view, commandAt, used)
        : ~crc32c(this.buffer.subarray(commandAt, used), 0);
    commandHeader.checksum.write(view, commandAt, checksum);
  }

  /** As many WRITE commands as it takes. */
  write(path: ByteString, offset: number, data: Uint8Array): void {
    const longest = LONGEST_WRITE[this.protocol];
    for (let done = 0; done < data.length; done += longest) {
      this.begin(SendCommand.WRITE, path)
        .u64(SendAttribute.FILE_OFFSET, offset + done)
        .data(data.length > longest ? data.subarray(done, done + longest) : data)
        .end();
    }
  }

  finish(): void {
    this.begin(SendCommand.END).end();
    this.flush();
  }

  private flush(): void {
    this.output(this.buffer.subarray(0, this.used));
    this.used = 0;
  }

  /** Adds an attribute, and gives the place of its value. */
  private room(type: number, length: number): number {
    attributeHeader.type.write(this.view, this.used, type);
    attributeHeader.length.write(this.view, this.used, length);
    this.used += attributeHeader.byteLength + length;
    return this.used - length;
  }
}
