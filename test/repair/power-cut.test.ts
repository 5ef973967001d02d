import { TreeId } from "../../src/ondisk/key.ts";
import { loseRow } from "../support/damage.ts";
import { testCutsAroundSuperblocks } from "./power-cut.sweep.ts";

testCutsAroundSuperblocks([["the metadata is RAID5", "raid5", loseRow(TreeId.EXTENT)]]);
