/** From a logical address to its places on the devices, and back. */
import { roundDown } from "../base/numbers.ts";
import type { Logical, Physical } from "../ondisk/addresses.ts";
import { RESERVED_START } from "../ondisk/device-items.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../ondisk/superblock.ts";
import type { Route } from "../volume/address-space.ts";
import type { BlockPointer } from "../volume/block-pointer.ts";
import type { BlockFault } from "../volume/block-verifier.ts";
import { CheckedBlock } from "../volume/checked-block.ts";
import type { Chunk, DeviceAddress } from "../volume/chunk.ts";
import { describeFault } from "../volume/copy-failures.ts";
import { chunkOver, pointersOver, usersOf, type Users } from "./address-users.ts";
import { BackReferences } from "./back-references.ts";
import { addressesAt, extentsOn } from "./device-layout.ts";
import type { DeviceFacts } from "./devices.ts";
import type { Inspection } from "./inspection.ts";
import { typeOfChunk, type ChunkType } from "./space.ts";

export interface CopyFacts {
  /** For P and Q, the state is that of the bytes that are rebuilt with it. */
  readonly role: "mirror" | "P" | "Q";
  /** From 1. */
  readonly copy: number;
  readonly devid: number;
  readonly device: string | undefined;
  readonly physical: Physical;
  /** "unverified" if it can be read, and there is no checksum to hold it against. */
  readonly state: "verified" | "unverified" | "bad";
  readonly fault: string | undefined;
}

export interface AddressCopies {
  readonly logical: Logical;
  readonly type: ChunkType;
  readonly profile: string;
  /** What is verified: the tree block or the sector that the address lies in. */
  readonly unit: { readonly type: "block" | "sector"; logical: Logical; length: number };
  readonly copies: CopyFacts[];
}

export interface CopyLocation {
  readonly devid: number;
  readonly device: string | undefined;
  readonly physical: Physical;
  readonly role: "superblock" | "reserved" | "unallocated" | "outside" | "copy" | "parity";
  readonly type: ChunkType | undefined;
  readonly profile: string | undefined;
  /** The one that is stored there, or those that the parity protects. */
  readonly addresses: ({ readonly logical: Logical } & Users)[];
}

export function mapAddress(inspection: Inspection, address: Logical): AddressCopies {
  const { superblock, members, space } = inspection.volume;
  const chunk = chunkOver(inspection, address);
  const references = new BackReferences(inspection);
  const [pointer] = pointersOver(inspection, references, address, references.extentOver(address));
  const { nodeSize, sectorSize } = superblock;
  const unit = pointer
    ? ({ type: "block", logical: pointer.address, length: nodeSize } as const)
    : ({ type: "sector", logical: roundDown(address, sectorSize), length: sectorSize } as const);

  const copies = placesOf(chunk, address).map(({ role, spot, route }, index): CopyFacts => {
    const isRoute = ({ copy, without }: Route): boolean =>
      copy === route.copy && without === route.without;
    // A metadata dump has only the first copy.
    const outcome = space.routes(address).some(isRoute)
      ? verify(inspection, unit.logical, pointer, route)
      : "unverified";
    const fault = typeof outcome === "string" ? undefined : describeFault(outcome);
    const name = role === "mirror" ? `copy ${index + 1}` : `the rebuild from ${role}`;
    if (fault) inspection.note(`${name} of ${unit.type} ${unit.logical} ${fault}`);
    return {
      role,
      copy: index + 1,
      devid: spot.devid,
      device: members.get(spot.devid)?.device.name,
      physical: spot.offset,
      state: typeof outcome === "string" ? outcome : "bad",
      fault,
    };
  });
  return { logical: address, type: typeOfChunk(chunk), profile: chunk.profile.name, unit, copies };
}

/** The way to the bytes at an address by one of its copies. */
export function routeTo(inspection: Inspection, address: Logical, { copy }: CopyFacts): Route {
  return placesOf(chunkOver(inspection, address), address)[copy - 1]!.route;
}

export async function placementAt(
  inspection: Inspection,
  { devid, device, size }: DeviceFacts,
  physical: Physical,
): Promise<CopyLocation> {
  const extent = extentsOn(inspection.volume, devid).find(
    ({ start, end }) => start <= physical && physical < end,
  );
  // A chunk can span a superblock, and then leaves that part of itself unused.
  const isSuperblock =
    physical < size &&
    SUPERBLOCK_OFFSETS.some((start) => start <= physical && physical < start + SUPERBLOCK_SIZE);
  if (!extent || isSuperblock) {
    const unused = physical < RESERVED_START ? "reserved" : "unallocated";
    const role = isSuperblock ? "superblock" : physical < size ? unused : "outside";
    return { devid, device, physical, role, type: undefined, profile: undefined, addresses: [] };
  }
  const { role, addresses: row } = addressesAt(extent, physical);
  const addresses = [];
  for (const logical of row) addresses.push({ logical, ...(await usersOf(inspection, logical)) });
  const { chunk } = extent;
  const [type, profile] = [typeOfChunk(chunk), chunk.profile.name];
  return { devid, device, physical, role, type, profile, addresses };
}

function placesOf(
  chunk: Chunk,
  address: Logical,
): { role: CopyFacts["role"]; spot: DeviceAddress; route: Route }[] {
  const [p, q] = [chunk.dataStripes, chunk.dataStripes + 1];
  const mirrors = Array.from({ length: chunk.profile.copies }, (_, copy) => ({
    role: "mirror" as const,
    spot: chunk.locate(address, copy),
    route: { copy, allowsStale: true },
  }));
  const parity = (["P", "Q"] as const).slice(0, chunk.profile.parity).map((role) => ({
    role,
    spot: chunk.locateColumn(address, role === "P" ? p : q),
    route: { copy: 0, without: role === "P" ? q : p, allowsStale: true },
  }));
  return [...mirrors, ...parity];
}

function verify(
  { volume, checksums }: Inspection,
  address: Logical,
  pointer: BlockPointer | undefined,
  route: Route,
): "verified" | "unverified" | BlockFault {
  if (pointer) {
    const copy = volume.blocks.readCopy(pointer, route);
    return copy instanceof CheckedBlock ? "verified" : copy;
  }
  const sector = new Uint8Array(volume.superblock.sectorSize);
  const reason = volume.space.read(sector, address, route);
  if (reason) return { reason };
  const expected = { sums: new Uint8Array(volume.checksum.size), known: new Uint8Array(1) };
  checksums.fetch(address, 1, expected);
  if (!expected.known[0]) return "unverified";
  return volume.checksum.matches(sector, expected.sums, 0) ? "verified" : { reason: "checksum" };
}
