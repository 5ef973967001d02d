/** The seeds that an environment variable names as "7" or "1-500", or else those of `quick`. */
export function seedsFrom(variable, quick) {
  const [first, last = first] = (process.env[variable] ?? quick).split("-").map(Number);
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}
