import { loadPackage } from "../../base/load-package.ts";
import { bindLibrary } from "../../base/system-library.ts";

/**
 * Decodes exactly one frame and returns the content's length, or undefined if the frame is bad or
 * the target too small. Nothing is allocated by a size that the frame states.
 */
export type FrameDecoder = (frame: Uint8Array, target: Uint8Array) => number | undefined;

/** The system's libzstd, where there is one and koffi can reach it. It is the faster decoder. */
export function loadSystemZstd(): FrameDecoder | undefined {
  return bindLibrary<FrameDecoder>({ name: "libzstd", version: 1 }, (declare) => {
    const context = declare("void *ZSTD_createDCtx()")();
    if (!context) return undefined;
    // The result is a size_t whose highest values are errors. Read as signed, those are negative.
    const decompress = declare(
      "intptr_t ZSTD_decompressDCtx(void *, void *, size_t, const void *, size_t)",
    );
    return (frame, target) => {
      const length = Number(decompress(context, target, target.length, frame, frame.length));
      return length < 0 ? undefined : length;
    };
  });
}

/** A std::vector of bytes in the WebAssembly heap. */
interface ByteVector {
  resize(length: number, fill: number): void;
}

interface Binding {
  VectorU8: new () => ByteVector;
  ZstdCodec: new () => { decompress(target: ByteVector, frame: ByteVector): number };
  toTypedArrayView(vector: ByteVector): Uint8Array;
}

interface BindingOptions {
  print(text: string): void;
  printErr(text: string): void;
  quit(status: number, error: unknown): void;
  instantiateWasm(imports: object, receive: (instance: object) => void): object;
}

type BindingFactory = (options: BindingOptions) => Binding;

/** Node's own typings leave this global out. */
declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: object };
};

/**
 * libzstd as WebAssembly, from zstd-codec. The package's front door starts asynchronously and
 * sizes its output by the frame's header, so this drives the binding behind it.
 */
export function loadBundledZstd(): FrameDecoder {
  const factory = loadPackage<BindingFactory>("zstd-codec/lib/zstd-codec-binding-wasm.js");
  const module = new WebAssembly.Module(embeddedCode(factory));
  let decode: FrameDecoder | undefined;
  return (frame, target) => {
    decode ??= instantiate(factory, module);
    try {
      return decode(frame, target);
    } catch {
      // An abort or a trap leaves the heap in any state, so the next frame gets a new instance.
      decode = undefined;
      return undefined;
    }
  };
}

/** The binding holds its WebAssembly as a data URL, and has no other way to hand it out. */
function embeddedCode(factory: BindingFactory): Uint8Array {
  const base64 = /;base64,(AGFzbQ[^"]+)"/.exec(factory.toString())?.[1];
  if (base64 === undefined) throw new Error("this version of zstd-codec embeds no WebAssembly");
  return Buffer.from(base64, "base64");
}

function instantiate(factory: BindingFactory, module: object): FrameDecoder {
  const binding = factory({
    // Left to itself, the binding writes to the console and ends the process.
    print: () => {},
    printErr: () => {},
    quit: (_status, error) => {
      throw error;
    },
    instantiateWasm: (imports, receive) => {
      const instance = new WebAssembly.Instance(module, imports);
      receive(instance);
      return instance.exports;
    },
  });
  const codec = new binding.ZstdCodec();
  const frameVector = new binding.VectorU8();
  const targetVector = new binding.VectorU8();

  return (frame, target) => {
    frameVector.resize(frame.length, 0);
    targetVector.resize(target.length, 0);
    binding.toTypedArrayView(frameVector).set(frame);
    const length = codec.decompress(targetVector, frameVector);
    if (length < 0) return undefined;
    target.set(binding.toTypedArrayView(targetVector).subarray(0, length));
    return length;
  };
}
