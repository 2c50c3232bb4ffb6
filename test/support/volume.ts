/** Whether the tests run at full size, as `npm run torture` and `VOLUME=full npm test` have them. */
export const isFullVolume = process.env.VOLUME === 'full';

/** A size or count: `quick` in `npm test`, and `full` at full volume. */
export const volume = (quick, full) => (isFullVolume ? full : quick);
