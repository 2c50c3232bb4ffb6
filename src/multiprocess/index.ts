export { openShared, type SharedOptions } from './open.ts';
