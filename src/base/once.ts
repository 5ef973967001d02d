/** Works a value out on the first call, and keeps it. */
export function once<Value>(compute: () => Value): () => Value {
  let kept: { value: Value } | undefined;
  return () => (kept ??= { value: compute() }).value;
}

/** The value for a key, which is worked out and kept if the map lacks it. */
export function remembered<Key, Value>(
  map: Map<Key, Value>,
  key: Key,
  compute: () => Value,
): Value {
  if (!map.has(key)) map.set(key, compute());
  return map.get(key)!;
}
