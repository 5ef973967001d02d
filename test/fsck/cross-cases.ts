/**
 * Damage that shows only when items are compared. Each case is a problem that it must provoke, a
 * story, the damage, and a sample if not `basic`.
 */
import { dataCases } from "./cases/data.ts";
import { deviceCases } from "./cases/devices.ts";
import { fileCases } from "./cases/files.ts";
import { spaceCases } from "./cases/space.ts";
import { subvolumeCases } from "./cases/subvolumes.ts";

export const crossCases = [
  ...deviceCases,
  ...fileCases,
  ...subvolumeCases,
  ...spaceCases,
  ...dataCases,
];
