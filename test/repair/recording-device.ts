/** Devices whose writes stay in memory, and a record of them from which to stage power cuts. */
const SECTOR = 512;

/** An image as it is after some writes. The file itself is only read. */
export class MemoryDevice {
  constructor(base, writes = []) {
    Object.assign(this, { base, writes, name: base.name, size: base.size });
    this.placement = base.placement;
  }

  read(target, offset) {
    const failure = this.base.read(target, offset);
    for (const { bytes, offset: start } of this.writes) {
      if (start >= offset + target.length || start + bytes.length <= offset) continue;
      const piece = bytes.subarray(Math.max(offset - start, 0), offset + target.length - start);
      target.set(piece, Math.max(start - offset, 0));
    }
    return failure;
  }

  write(bytes, offset) {
    this.writes.push({ bytes: new Uint8Array(bytes), offset });
  }

  flush() {}

  close() {}

  /** Whether every byte is again that of the file. */
  get isPristine() {
    return this.writes.every(({ bytes, offset }) => {
      const [original, present] = [this.base, this].map((device) => {
        const content = Buffer.alloc(bytes.length);
        device.read(content, offset);
        return content;
      });
      return original.equals(present);
    });
  }
}

export class Recording {
  /** `{ devid, bytes, offset }` for a write, and `{ devid }` for a flush. */
  events = [];

  /** `start` maps devids to MemoryDevices, which are left as they are. Event `failAt` fails. */
  constructor(start, failAt) {
    this.start = start;
    this.targets = this.devicesAfter([]);
    for (const [devid, device] of this.targets) {
      const record = (event) => {
        if (this.events.push({ devid, ...event }) - 1 !== failAt) return;
        throw Object.assign(new Error("the disk failed"), { code: "EIO" });
      };
      const write = device.write.bind(device);
      device.flush = () => record({});
      device.write = (bytes, offset) => {
        record({ bytes, offset });
        write(bytes, offset);
      };
    }
  }

  /**
   * What the disks can hold when the power fails after `count` events. Each write since its
   * device's last flush has arrived, or not, or with some of its sectors.
   */
  *outcomesAfter(count, random) {
    const past = this.events.slice(0, count);
    const isFlushed = (write, index) =>
      past.slice(index).some(({ devid, bytes }) => !bytes && devid === write.devid);
    const writes = (wanted) =>
      past.filter((event, index) => event.bytes && isFlushed(event, index) === wanted);
    const [flushed, pending] = [writes(true), writes(false)];
    const some = (pieces) => pieces.filter(() => random.oneIn(2));
    yield this.devicesAfter([...flushed, ...pending]);
    if (pending.length === 0) return;
    yield this.devicesAfter([...flushed, ...some(pending)]);
    yield this.devicesAfter([...flushed, ...some(pending.flatMap(sectorsOf))]);
  }

  devicesAfter(writes) {
    return new Map(
      Array.from(this.start, ([devid, device]) => {
        const own = writes.filter((write) => write.devid === devid);
        return [devid, new MemoryDevice(device.base, [...device.writes, ...own])];
      }),
    );
  }
}

function sectorsOf({ devid, bytes, offset }) {
  return Array.from({ length: bytes.length / SECTOR }, (_, index) => ({
    devid,
    bytes: bytes.subarray(index * SECTOR, (index + 1) * SECTOR),
    offset: offset + index * SECTOR,
  }));
}
