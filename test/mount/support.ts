/** Speaks to a mount's session as the kernel does, with no FUSE. */
import { constants } from "node:os";
import { expect } from "vitest";
import { bytesOf } from "../../src/base/byte-string.ts";
import { viewOf } from "../../src/base/bytes.ts";
import { roundUp } from "../../src/base/numbers.ts";
import { Task } from "../../src/base/task.ts";
import { CAUSES } from "../../src/files/verdict.ts";
import { Inspection } from "../../src/inspect/inspection.ts";
import { MountedFiles, STATUS_XATTR } from "../../src/mount/mounted-files.ts";
import { Reporter } from "../../src/mount/reporter.ts";
import { Session } from "../../src/mount/session.ts";
import { spaceOf } from "../../src/mount/stat.ts";
import { fileExtent } from "../../src/ondisk/file-items.ts";
import { KeyType } from "../../src/ondisk/key.ts";
import { openSource } from "../../src/restore/source.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { devicesAt } from "../support/sample.ts";
import * as fuse from "../../src/mount/protocol.ts";

const { Opcode } = fuse;
export const ROOT = 1n;
export const PAGE = 4096;

/** Every long request is put aside at every chance. */
export class BusyTask extends Task {
  get due() {
    return true;
  }
}

/** `options` are those of opening, of the source and of the mount together. */
export async function clientOf(image, { task = new Task(), ...options } = {}) {
  const volume = await openVolume(devicesAt(image.paths), options, task);
  return new Client(volume, await openSource(volume, options, task), options, task);
}

/** Each call gives what the reply says, or the name of its errno. */
class Client {
  named = [];
  records = [];
  faults = [];
  replies = new Map();
  lastUnique = 0n;

  constructor(volume, source, { bestEffort }, task) {
    const witness = new Reporter(source.watch, {
      onNamed: ({ path, entry }) => this.named.push(`${entry.verdict.status} ${path}`),
      onRecord: (record) => this.records.push(record),
    });
    const files = new MountedFiles(source.namespace, { bestEffort, witness }, task);
    const space = spaceOf(new Inspection(volume, task));
    const served = { files, space, checksAccess: false, onFault: (each) => this.faults.push(each) };
    const send = (parts) => this.receive(Buffer.concat(parts));
    Object.assign(this, { volume, source, files, task, session: new Session({ send }, served) });
  }

  receive(reply) {
    const { length, error, unique } = fuse.outHeader.read(viewOf(reply), 0);
    if (length !== reply.length || this.replies.has(unique)) throw new Error("a bad reply");
    const errno = Object.keys(constants.errno).find(
      (name) => constants.errno[name] === -error >> 0,
    );
    this.replies.set(unique, errno ?? reply.subarray(fuse.outHeader.byteLength));
  }

  /** Gives the request's id. */
  send(opcode, nodeid, ...body) {
    const unique = ++this.lastUnique;
    const length = body.reduce((sum, part) => sum + part.length, fuse.inHeader.byteLength);
    const bytes = Buffer.concat([
      fuse.inHeader.encode({ length, opcode, unique, nodeid }),
      ...body,
    ]);
    this.session.take(bytes);
    // As the next request would.
    bytes.fill(0xff);
    return unique;
  }

  replyTo(unique) {
    while (!this.replies.has(unique) && this.session.resume()) this.task.report();
    const reply = this.replies.get(unique);
    this.replies.delete(unique);
    return reply;
  }

  call(opcode, nodeid, ...body) {
    return this.replyTo(this.send(opcode, nodeid, ...body));
  }

  decoded(layout, ...request) {
    const reply = this.call(...request);
    return typeof reply === "string" ? reply : layout.read(viewOf(reply), 0);
  }

  /** `{ nodeid, attr }` */
  lookup(path, from = ROOT) {
    let entry = { nodeid: from };
    for (const name of path.split("/").filter(Boolean)) {
      entry = this.decoded(fuse.entryOut, Opcode.LOOKUP, entry.nodeid, bytesOf(`${name}\0`));
      if (typeof entry === "string") break;
    }
    return entry;
  }

  nodeAt(path) {
    const entry = this.lookup(path);
    expect(entry, path).toBeTypeOf("object");
    return entry.nodeid;
  }

  /** Each member is its dirent and `name`, and with `plus` also `nodeid` and `attr`. */
  list(node, { plus = true, size = PAGE, offset = 0n } = {}) {
    const members = [];
    for (;;) {
      const request = fuse.readIn.encode({ offset: members.at(-1)?.offset ?? offset, size });
      const reply = this.call(plus ? Opcode.READDIRPLUS : Opcode.READDIR, node, request);
      if (typeof reply === "string") return reply;
      if (reply.length === 0) return members;
      expect(reply.length).toBeLessThanOrEqual(size);
      for (let at = 0; at < reply.length;) {
        const entry = plus ? fuse.entryOut.read(viewOf(reply), at) : {};
        if (plus) at += fuse.entryOut.byteLength;
        const record = fuse.dirent.read(viewOf(reply), at);
        at += fuse.dirent.byteLength;
        const name = reply.toString("latin1", at, at + record.nameLength);
        members.push({ ...entry, ...record, name });
        at += roundUp(name.length, 8);
      }
    }
  }

  /** By path, every member at any depth. A directory that cannot be listed has `error`. */
  walk(node = ROOT, prefix = "", all = new Map()) {
    const members = this.list(node);
    if (typeof members === "string") {
      all.set(prefix.slice(0, -1), { ...all.get(prefix.slice(0, -1)), error: members });
      return all;
    }
    for (const member of members.slice(2).sort((a, b) => (a.name < b.name ? -1 : 1))) {
      all.set(prefix + member.name, member);
      if (typeOf(member) === "directory") this.walk(member.nodeid, `${prefix}${member.name}/`, all);
    }
    return all;
  }

  /** Calls `use` with `{ read, seek }`. */
  withFile(node, use) {
    const opened = this.decoded(fuse.openOut, Opcode.OPEN, node, fuse.openIn.encode({}));
    if (typeof opened === "string") return opened;
    const { handle } = opened;
    const read = (offset, size) =>
      this.call(Opcode.READ, node, fuse.readIn.encode({ handle, offset, size }));
    const seek = (offset, wanted) => {
      const request = fuse.lseekIn.encode({ handle, offset, whence: fuse.Whence[wanted] });
      const reply = this.decoded(fuse.lseekOut, Opcode.LSEEK, node, request);
      return typeof reply === "string" ? reply : Number(reply.offset);
    };
    const result = use({ read, seek });
    this.call(Opcode.RELEASE, node, fuse.releaseIn.encode({ handle }));
    return result;
  }

  /** Reads ahead, and page by page where that fails. `bad` has the offsets of the pages that did too. */
  contentOf({ nodeid, attr }, ahead = 32 * PAGE) {
    return this.withFile(nodeid, ({ read }) => {
      const bytes = Buffer.alloc(Number(attr.size));
      const bad = [];
      const take = (offset, size) => {
        const reply = read(offset, size);
        if (reply === "EIO") return false;
        if (reply.length !== Math.min(size, bytes.length - offset)) throw new Error("a short read");
        bytes.set(reply, offset);
        return true;
      };
      for (let start = 0; start < bytes.length; start += ahead) {
        const end = take(start, ahead) ? start : Math.min(start + ahead, bytes.length);
        for (let page = start; page < end; page += PAGE) if (!take(page, PAGE)) bad.push(page);
      }
      return { bytes, bad };
    });
  }

  xattr(node, name, size = 65536) {
    return this.call(Opcode.GETXATTR, node, fuse.xattrSize.encode({ size }), bytesOf(`${name}\0`));
  }

  xattrNames(node) {
    const reply = this.call(Opcode.LISTXATTR, node, fuse.xattrSize.encode({ size: 65536 }));
    return reply.toString("latin1").split("\0").slice(0, -1);
  }

  statusOf(node) {
    return String(this.xattr(node, STATUS_XATTR));
  }
}

const TYPES = {
  1: "fifo",
  2: "char",
  4: "directory",
  6: "block",
  8: "file",
  10: "symlink",
  12: "socket",
};

export function typeOf({ attr }) {
  return TYPES[attr.mode >> 12];
}

/** The offsets of the pages that the damaged ranges of a report's record touch. */
export function badPagesIn(record) {
  const pages = new Set();
  for (const { cause, ranges } of record?.findings ?? []) {
    for (const { start, end } of CAUSES[cause].status === "damaged" ? ranges : []) {
      for (let page = start - (start % PAGE); page < end; page += PAGE) pages.add(page);
    }
  }
  return [...pages].sort((a, b) => a - b);
}

/** Overwrites one sector of a file's first extent. */
export function spoil(image, path, sector) {
  const [{ view, at }] = image.itemsOf(path, KeyType.EXTENT_DATA);
  const address = fileExtent.diskBytenr.get(view, at) + sector * PAGE;
  return image.writeLogical(address, new Uint8Array(PAGE).fill(0x55));
}
