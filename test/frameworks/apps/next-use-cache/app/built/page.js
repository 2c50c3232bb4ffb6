import { load } from '../../load.js';

export default async function Built() {
  return <p>{await load('built')}</p>;
}
