import { otherCases, testRepairOf } from "./catalogue.sweep.ts";

otherCases.forEach(testRepairOf);
