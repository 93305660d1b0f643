import { createHash } from 'node:crypto';

export type Random = ReturnType<typeof seededRandom>;

/** Marsaglia's xorshift128. The seed is hashed, so that neighbouring seeds have nothing in common. */
export function seededRandom(seed: number | string) {
  const digest = createHash('md5').update(String(seed)).digest();
  let [x = 0, y = 0, z = 0, w = 0] = [0, 4, 8, 12].map((offset) => digest.readInt32LE(offset));
  function fraction() {
    const t = x ^ (x << 11);
    [x, y, z, w] = [y, z, w, w ^ (w >>> 19) ^ t ^ (t >>> 8)];
    return (w >>> 0) / 2 ** 32;
  }
  const between = (low: number, high: number) => low + Math.floor(fraction() * (high - low + 1));
  return {
    fraction,
    /** A whole number, both ends included. */
    between,
    chance: (probability = 0) => fraction() < probability,
    pick: <T>(choices: readonly T[]) => choices[between(0, choices.length - 1)] as T,
  };
}
