/** Whether the tests run at full size, as `npm run torture` and `VOLUME=full npm test` have them. */
export const isFullVolume = process.env.VOLUME === 'full';

/** A size or count: `quick` in `npm test`, and `full` at full volume. */
export const volume = (quick, full) => (isFullVolume ? full : quick);

/** One side of a matrix: all of `cases` at full volume, and otherwise the one whose `turn` it is. */
export const inTurn = (cases, turn) =>
  volume([cases[(turn + Number(process.env.SEED ?? 1) - 1) % cases.length]], cases);

/** All of `cases` at full volume, and otherwise one in `stride`. The seed chooses which. */
export const oneIn = (stride, cases) =>
  cases.filter((_, turn) => inTurn([...Array(stride).keys()], turn).includes(0));
