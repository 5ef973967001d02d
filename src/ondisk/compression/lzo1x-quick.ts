/**
 * Decodes sound LZO1X over twice as fast as lzo1x.ts, which describes the format. It copies
 * whole vectors into room to spare and looks at the bounds afterwards, so all that it can say of a
 * damaged stream is that it is one.
 */
import { KIB } from "../../base/numbers.ts";
import { once } from "../../base/once.ts";
import {
  assembleIfPossible,
  bits128,
  bits16,
  bits8,
  doWhile,
  returns,
  select,
  when,
  whileTrue,
  type Code,
  type Value,
  type WasmFunction,
} from "../../base/wasm.ts";
import type { Segment } from "./lzo-segments.ts";
import {
  DISTANCE_AFTER_RUN,
  FAR_DISTANCE,
  FAR_MATCH,
  MAX_TRAILING_LITERALS,
  MIDDLE_MATCH,
  NEAR_MATCH,
  OPENING_RUN_BIAS,
} from "./lzo1x.ts";
import { MAX_COMPRESSED_EXTENT_SIZE } from "./methods.ts";

const VECTOR = 16;
const DAMAGED = -1;
/** The input comes first. A run that leaves it is no longer than the output, so it stays in memory. */
const OUTPUT_AT = MAX_COMPRESSED_EXTENT_SIZE;
const MEMORY_SIZE = OUTPUT_AT + MAX_COMPRESSED_EXTENT_SIZE + KIB;

/** Gives the length of the output. `read` and `write` only grow, so a late look misses nothing. */
const decode: WasmFunction = (variable, read, inputEnd, outputStart, outputEnd) => {
  const [write, opcode, operand] = [variable(), variable(), variable()];
  const [count, distance, literals, stop] = [variable(), variable(), variable(), variable()];
  const refuseIf = (condition: Value): Code => when(condition, returns(DAMAGED));
  const copyVector = (from: Value, offset = 0): Code =>
    bits128.store(write, bits128.load(from, offset), offset);

  const readCount = (mask: number, least: number): Code => [
    count.set(opcode.and(mask)),
    read.increase(1),
    when(count.equals(0), [
      whileTrue(bits8.load(read).equals(0), [
        count.increase(255),
        read.increase(1),
        refuseIf(read.above(inputEnd)),
      ]),
      count.increase(bits8.load(read).add(mask)),
      read.increase(1),
      refuseIf(write.add(count).above(outputEnd)),
    ]),
    count.increase(least),
  ];
  const copyRun = [
    stop.set(write.add(count)),
    doWhile([copyVector(read), read.increase(VECTOR), write.increase(VECTOR)], write.below(stop)),
    read.set(read.sub(write.sub(stop))),
    write.set(stop),
    literals.set(count),
  ];

  const readByteOperand = (nearest: Value, shift: number): Code => [
    distance.set(nearest.add(bits8.load(read, 1).shiftLeft(shift))),
    literals.set(opcode.and(MAX_TRAILING_LITERALS)),
    read.increase(2),
  ];
  const readWordOperand = [
    operand.set(bits16.load(read)),
    distance.set(operand.shiftRight(2)),
    literals.set(operand.and(MAX_TRAILING_LITERALS)),
    read.increase(2),
  ];
  const nearMatch = [
    count.set(opcode.shiftRight(5).add(1)),
    readByteOperand(opcode.shiftRight(2).and(7).add(1), 3),
  ];
  const middleMatch = [readCount(31, 2), readWordOperand, distance.increase(1)];
  const farMatch = [
    readCount(7, 2),
    readWordOperand,
    distance.increase(opcode.and(8).shiftLeft(11)),
    when(distance.equals(0), [
      refuseIf(write.above(outputEnd)),
      returns(select(read.equals(inputEnd), write.sub(outputStart), DAMAGED)),
    ]),
    distance.increase(FAR_DISTANCE),
  ];
  const shortMatch = when(
    literals.above(MAX_TRAILING_LITERALS),
    [count.set(3), readByteOperand(opcode.shiftRight(2).add(DISTANCE_AFTER_RUN), 2)],
    [count.set(2), readByteOperand(opcode.shiftRight(2).add(1), 2)],
  );

  // A match that overlaps itself repeats, so once it is there twice, twice the distance will do.
  const copyStep = [
    copyVector(write.sub(distance)),
    when(
      distance.below(VECTOR),
      [write.increase(distance), distance.increase(distance)],
      write.increase(VECTOR),
    ),
  ];
  const copyMatch = [
    refuseIf(distance.above(write.sub(outputStart))),
    stop.set(write.add(count)),
    when(
      distance.atLeast(count).and(count.below(2 * VECTOR)),
      [copyVector(write.sub(distance)), copyVector(write.sub(distance), VECTOR)],
      doWhile(copyStep, write.below(stop)),
    ),
    write.set(stop),
  ];

  const step = [
    opcode.set(bits8.load(read)),
    when(opcode.below(FAR_MATCH).and(literals.equals(0)), [
      readCount(15, 3),
      copyRun,
      opcode.set(bits8.load(read)),
    ]),
    when(
      opcode.atLeast(MIDDLE_MATCH),
      when(opcode.atLeast(NEAR_MATCH), nearMatch, middleMatch),
      when(opcode.atLeast(FAR_MATCH), farMatch, shortMatch),
    ),
    copyMatch,
    copyVector(read),
    read.increase(literals),
    write.increase(literals),
  ];
  return [
    write.set(outputStart),
    when(bits8.load(read).above(OPENING_RUN_BIAS), [
      count.set(bits8.load(read).sub(OPENING_RUN_BIAS)),
      read.increase(1),
      copyRun,
    ]),
    whileTrue(read.below(inputEnd), [step, refuseIf(write.above(outputEnd))]),
    returns(DAMAGED),
  ];
};

/** The length of the content, if the segments are sound and all but the last fill their sectors. */
export type QuickLzo = (
  input: Uint8Array,
  segments: readonly Segment[],
  target: Uint8Array,
  sectorSize: number,
) => number | undefined;

export const quickLzo = once((): QuickLzo | undefined => {
  const module = assembleIfPossible(MEMORY_SIZE, { decode });
  if (!module) return undefined;
  const { memory, functions } = module;
  return (input, segments, target, sectorSize) => {
    memory.set(input);
    let at = OUTPUT_AT;
    for (const { sector, start, end } of segments) {
      if (at !== OUTPUT_AT + sector * sectorSize) return undefined;
      const length = functions.decode(start, end, at, at + sectorSize);
      if (length === DAMAGED) return undefined;
      at += length;
    }
    target.set(memory.subarray(OUTPUT_AT, at));
    return at - OUTPUT_AT;
  };
});
