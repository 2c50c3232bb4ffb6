import { Packr } from 'msgpackr';

/** For stores that take bytes. Plain maps are msgpackr's fastest self-describing encoding. */
export const packr = new Packr({ useRecords: false });
