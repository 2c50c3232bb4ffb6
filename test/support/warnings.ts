/**
 * A stand-in for `process.emitWarning` that gives `onWarning` what the present test causes. The
 * count of a failure's repeats comes a minute late, and so during some other test.
 */
export function ownWarnings(onWarning) {
  return (warning, ...details) => {
    if (!/^This failure came /.test(warning.message)) onWarning(warning, ...details);
  };
}
