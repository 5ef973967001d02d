/** What each request means, and what it is answered with. */
import { bytesOf, type ByteString } from "../base/byte-string.ts";
import { viewOf } from "../base/bytes.ts";
import { KIB } from "../base/numbers.ts";
import { Postponed, type Steps } from "../base/resumable.ts";
import type { Entry, ListedName } from "../files/namespace.ts";
import type { Field, ValueOf } from "../ondisk/layout.ts";
import type { MountedFiles } from "./mounted-files.ts";
import type { NodeId } from "./nodes.ts";
import {
  FOPEN_KEEP_CACHE,
  InitFlag,
  initIn,
  initOut,
  lseekIn,
  lseekOut,
  MAX_READ,
  MAX_READAHEAD,
  O_ACCMODE,
  Opcode,
  openIn,
  openOut,
  readIn,
  releaseIn,
  VERSION,
  Whence,
  WritingOpcode,
  xattrSize,
  type Errno,
} from "./protocol.ts";
import { attrReply, entryReply, Listing, statfsReply, statxReply, xattrReply } from "./replies.ts";
import type { Space } from "./stat.ts";

const SMALLEST_PAGE = 4 * KIB;
const NOTHING = new Uint8Array();
const WRITING: readonly number[] = Object.values(WritingOpcode);
/** A listing's offset is one more than the cookie before it, and these two come first. */
const DOTS = [".", ".."];
/** For a member whose inode could not be looked at. */
const UNKNOWN_STAT = { ino: 2n ** 32n - 1n, mode: 0 };

export type Reply = Uint8Array | Errno;

/** The request is shorter than its kind must be. */
export class MalformedRequest extends Error {}

export class Request {
  constructor(
    readonly opcode: number,
    readonly node: NodeId,
    private readonly body: Buffer,
  ) {}

  fields<Layout extends Field>(layout: Layout, at = 0): ValueOf<Layout> {
    if (at + layout.byteLength > this.body.length) throw new MalformedRequest();
    return layout.read(viewOf(this.body), at) as ValueOf<Layout>;
  }

  name(at = 0): ByteString {
    const end = this.body.indexOf(0, at);
    if (end < 0) throw new MalformedRequest();
    return this.body.toString("latin1", at, end);
  }
}

export interface Served {
  readonly files: MountedFiles;
  readonly space: Space;
  /** Whether the kernel is to judge access by owners, modes and ACLs. */
  readonly checksAccess: boolean;
  /** Hears of an exception, which costs one request or one name. To end the mount, it throws. */
  readonly onFault: (error: unknown) => void;
}

/** For all requests that have a reply. */
export function* answer(served: Served, request: Request): Steps<Reply> {
  for (;;) {
    try {
      return yield* attempt(served, request);
    } catch (error) {
      if (!(error instanceof Postponed)) throw error;
      yield* error.until.steps();
    }
  }
}

function* attempt(served: Served, request: Request): Steps<Reply> {
  const { files } = served;
  switch (request.opcode) {
    case Opcode.INIT:
      return negotiate(served, request);
    case Opcode.STATFS:
      return statfsReply(served.space);
    case Opcode.READ: {
      const { handle, offset, size } = request.fields(readIn);
      return size > MAX_READ ? "EINVAL" : files.read(Number(handle), Number(offset), size);
    }
    case Opcode.LSEEK: {
      const { handle, offset, whence } = request.fields(lseekIn);
      if (whence !== Whence.SEEK_DATA && whence !== Whence.SEEK_HOLE) return "EINVAL";
      const wanted = whence === Whence.SEEK_DATA ? "data" : "hole";
      const found = files.seek(Number(handle), Number(offset), wanted);
      return typeof found === "string" ? found : lseekOut.encode({ offset: found });
    }
    case Opcode.RELEASE:
      files.release(Number(request.fields(releaseIn).handle));
      return NOTHING;
    case Opcode.OPENDIR:
      return openOut.encode({});
    case Opcode.RELEASEDIR:
    case Opcode.DESTROY:
      return NOTHING;
    case Opcode.IOCTL:
      return "ENOTTY";
    case Opcode.GETATTR:
    case Opcode.STATX:
    case Opcode.LOOKUP:
    case Opcode.READDIR:
    case Opcode.READDIRPLUS:
    case Opcode.READLINK:
    case Opcode.OPEN:
    case Opcode.GETXATTR:
    case Opcode.LISTXATTR: {
      const entry = files.nodes.entryOf(request.node);
      return entry ? yield* answerAbout(served, request, entry) : "EIO";
    }
    default:
      // After ENOSYS the kernel asks no more, and does what is right for a filesystem like this.
      return WRITING.includes(request.opcode) ? "EROFS" : "ENOSYS";
  }
}

function* answerAbout(served: Served, request: Request, entry: Entry): Steps<Reply> {
  const { files } = served;
  switch (request.opcode) {
    case Opcode.GETATTR:
      return attrReply(files.stat(entry));
    case Opcode.STATX:
      return statxReply(files.stat(entry));
    case Opcode.LOOKUP: {
      const named = yield* files.lookup(request.node, entry, request.name());
      return typeof named === "string" ? named : entryReply(named);
    }
    case Opcode.READLINK:
      return files.readlink(entry);
    case Opcode.OPEN: {
      const handle = request.fields(openIn).flags & O_ACCMODE ? "EROFS" : yield* files.open(entry);
      if (typeof handle === "string") return handle;
      return openOut.encode({ handle, flags: FOPEN_KEEP_CACHE });
    }
    case Opcode.GETXATTR: {
      const { size } = request.fields(xattrSize);
      const value = yield* files.xattr(entry, request.name(xattrSize.byteLength));
      return typeof value === "string" ? value : xattrReply(value, size);
    }
    case Opcode.LISTXATTR: {
      const names = files.xattrNames(entry).map((name) => `${name}\0`);
      return xattrReply(bytesOf(names.join("")), request.fields(xattrSize).size);
    }
    default:
      return yield* list(served, request, entry);
  }
}

function negotiate({ checksAccess }: Served, request: Request): Reply {
  const { major, minor, flags } = request.fields(initIn);
  // A kernel with a later major version asks again in ours.
  if (major < VERSION.major || (major === VERSION.major && minor < VERSION.oldestMinor)) {
    return "EPROTO";
  }
  const { ASYNC_READ, DO_READDIRPLUS, PARALLEL_DIROPS, MAX_PAGES, POSIX_ACL } = InitFlag;
  const wanted = ASYNC_READ | DO_READDIRPLUS | PARALLEL_DIROPS | MAX_PAGES;
  return initOut.encode({
    major: VERSION.major,
    minor: VERSION.minor,
    maxReadahead: MAX_READAHEAD,
    flags: flags & (checksAccess ? wanted | POSIX_ACL : wanted),
    maxWrite: SMALLEST_PAGE,
    timeGranularity: 1,
    maxPages: MAX_READ / SMALLEST_PAGE,
  });
}

function* list(served: Served, request: Request, directory: Entry): Steps<Reply> {
  const { files } = served;
  const { offset, size } = request.fields(readIn);
  const start = Number(offset);
  const members = yield* files.list(directory, start > DOTS.length ? start - 1 : 0);
  if (typeof members === "string") return members;

  const isPlus = request.opcode === Opcode.READDIRPLUS;
  const listing = new Listing(size, isPlus);
  // An empty answer would be taken for the end.
  const full = (): Reply => (listing.bytes.length > 0 ? listing.bytes : "EINVAL");
  for (let index = start; index < DOTS.length; index++) {
    if (!listing.hasRoomFor(DOTS[index]!)) return full();
    const entry = index === 0 ? directory : files.nodes.parentOf(request.node);
    listing.add(DOTS[index]!, index + 1, files.stat(entry));
  }
  const add = (member: ListedName): void => {
    const named = isPlus ? files.give(request.node, directory, member) : undefined;
    const stat = named?.stat ?? files.statMember(directory, member);
    listing.add(member.name, member.cookie + 1, stat, named);
  };
  for (const member of members) {
    if (!listing.hasRoomFor(member.name)) return full();
    try {
      add(member);
    } catch (error) {
      if (error instanceof Postponed) throw error;
      served.onFault(error);
      listing.add(member.name, member.cookie + 1, UNKNOWN_STAT);
    }
  }
  return listing.bytes;
}
